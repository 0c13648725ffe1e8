//! Checks the whole path, from Gemini's settings to each destination.

mod daemon;
mod delivery;
mod gemini;

use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

use super::client::Client;
use super::output::{json, say};
use crate::config::Config;
use crate::config::paths::APP;
use crate::export::{self, Probe};
use crate::server::receive::PROBE_PATH;
pub use daemon::{OWNER_CHECK, daemon_checks};
pub use gemini::harmful_hooks;

/// Check the whole path, and give the fix for each failure
#[derive(clap::Args)]
#[command(
    after_help = "Run it in the folder and the shell where you run Gemini.\n\nExample:\n  gemini-otel-interceptor doctor --json"
)]
pub struct Doctor {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    Warn,
    Fail,
}

#[derive(Serialize)]
pub struct Check {
    pub name: &'static str,
    pub level: Level,
    pub detail: String,
    pub fix: Option<String>,
}

impl Check {
    fn ok(name: &'static str, detail: impl ToString) -> Self {
        Self { name, level: Level::Ok, detail: detail.to_string(), fix: None }
    }

    fn warn(name: &'static str, detail: impl ToString, fix: impl ToString) -> Self {
        Self { level: Level::Warn, fix: Some(fix.to_string()), ..Self::ok(name, detail) }
    }

    fn fail(name: &'static str, detail: impl ToString, fix: impl ToString) -> Self {
        Self { level: Level::Fail, ..Self::warn(name, detail, fix) }
    }
}

impl Doctor {
    pub async fn run(self, config: Result<Config>) -> Result<ExitCode> {
        let checks = match config {
            Ok(config) => all_checks(&config).await?,
            Err(error) => vec![Check::fail("config", format!("{error:#}"), "mend that setting")],
        };
        let is_healthy = checks.iter().all(|check| check.level != Level::Fail);
        if self.json {
            json(&serde_json::json!({"ok": is_healthy, "checks": checks}))?;
        }
        for Check { level, detail, fix, .. } in checks.iter().filter(|_| !self.json) {
            let mark = ["ok  ", "warn", "FAIL"][*level as usize];
            say(format_args!(
                "{mark}  {detail}{}",
                fix.as_ref().map(|fix| format!("\n      fix: {fix}")).unwrap_or_default()
            ));
        }
        Ok(if is_healthy { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}

async fn all_checks(config: &Config) -> Result<Vec<Check>> {
    let mut checks: Vec<_> =
        config.stray_variables().map(|stray| Check::warn("config", stray, "rename or unset it")).collect();
    let client = Client::new(config)?;
    let answer = client.status().await;
    let mut status = answer.as_ref().ok().and_then(Option::as_ref);
    match daemon::owner(config, status) {
        Some(failure) => {
            checks.push(failure);
            // What another user's daemon says is no evidence about this user's telemetry.
            status = None;
        }
        None => checks.push(daemon::answers(config, &answer)),
    }
    checks.extend(gemini::checks(config));
    if let Some(status) = status {
        checks.extend(daemon::evidence(config, status));
    }

    // The daemon's own settings are those that count, and they may not be this shell's.
    let probes = match status {
        Some(_) => client.post(PROBE_PATH, Vec::new()).await,
        None => probe_from_here(config).await,
    };
    match &probes {
        Ok(probes) if probes.is_empty() => checks.push(Check::ok("destination", "nothing is forwarded")),
        Ok(probes) => checks.extend(delivery::destinations(probes)),
        Err(error) => {
            checks.push(Check::fail("destination", format!("{error:#}"), format!("see `{APP} config show`")))
        }
    }
    if let Some(status) = status {
        checks.extend(delivery::backlog(status, &probes.unwrap_or_default()));
    }
    checks.extend(daemon::piling_up(config, status));
    Ok(checks)
}

async fn probe_from_here(config: &Config) -> Result<Vec<Probe>> {
    Ok(export::probe(&config.routes()?).await)
}
