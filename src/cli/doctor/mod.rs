//! Checks the whole path, from Gemini's settings to each destination.

mod gemini;

use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

use super::client::Client;
use super::output::{json, say};
use crate::config::Config;
use crate::config::paths::APP;
use crate::export::{self, Probe};
use crate::format::{self, plural};
use crate::otlp::Signal;
use crate::receive::PROBE_PATH;
use crate::status::{Lane, State, Status};
pub use gemini::{checks as gemini_checks, harmful_hooks};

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
    name: &'static str,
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
    let (client, url) = (Client::new(config)?, config.settings.local_url());
    let status = client.status().await;
    checks.push(match &status {
        Ok(Some(status)) if status.version == env!("CARGO_PKG_VERSION") => {
            Check::ok("daemon", format!("the daemon answers at {url}"))
        }
        Ok(Some(status)) => Check::warn(
            "daemon",
            format!("the daemon at {url} is release {}", status.version),
            format!("restart it: `{APP} service install`"),
        ),
        Ok(None) => Check::fail(
            "daemon",
            format!("no daemon answers at {url}"),
            format!("run `{APP} service install`, or `{APP}` in a terminal"),
        ),
        Err(error) => Check::fail("daemon", error, "check the host, port and auth_token in `config show`"),
    });
    checks.extend(gemini_checks(config));
    // The daemon's own settings are those that count, and they may not be this shell's.
    let probes = match (&status, config.routes()) {
        (Ok(Some(_)), _) => client.post(PROBE_PATH, Vec::new()).await,
        (_, Ok(routes)) => Ok(export::probe(&routes).await),
        (_, Err(error)) => Err(error),
    };
    match probes {
        Ok(probes) if probes.is_empty() => checks.push(Check::ok("destination", "nothing is forwarded")),
        Ok(probes) => checks.extend(destinations(&probes)),
        Err(error) => {
            checks.push(Check::fail("destination", format!("{error:#}"), format!("see `{APP} config show`")))
        }
    }
    checks.extend(status.ok().flatten().iter().flat_map(backlog));
    Ok(checks)
}

fn destinations(probes: &[Probe]) -> Vec<Check> {
    let check = |Probe { name, signal, endpoint, state, message, is_implied }: &Probe| match state {
        State::Ok => Check::ok("destination", format!("{endpoint} takes {signal}")),
        State::Unreachable if *is_implied => Check::warn(
            "destination",
            "no collector is at the default address, so data waits on disk",
            "start one, set forward_base to yours, or set it to \"none\" to keep everything local",
        ),
        State::Unreachable => Check::fail(
            "destination",
            format!("cannot reach {endpoint}: {message}"),
            format!("start it, or mend the address and protocol of destination {name}"),
        ),
        State::Unsupported if *signal != Signal::Traces => {
            Check::ok("destination", format!("{endpoint} takes no {signal}, as is usual for a trace backend"))
        }
        _ => Check::fail(
            "destination",
            format!("{endpoint} refuses {signal}: {message}"),
            format!("check the path, protocol and headers of destination {name}"),
        ),
    };
    let mut checks: Vec<_> = probes.iter().map(check).collect();
    checks.dedup_by(|next, earlier| next.detail == earlier.detail);
    checks
}

fn backlog(status: &Status) -> Vec<Check> {
    let of_lane = |lane: &Lane| {
        let (name, signal) = (&lane.name, lane.signal);
        let resend = format!("once it is mended, `{APP} resend --since 7d` sends the traces again");
        match (lane.health.state, &lane.health.last_error) {
            (State::Refusing, Some(error)) => Some(Check::fail(
                "drops",
                format!("{name} refused the latest {signal}: {}", error.message),
                resend,
            )),
            (State::Removed, _) => Some(Check::warn(
                "backlog",
                format!(
                    "{} of {signal} wait for {name}, which is no longer set",
                    plural(lane.tally.waiting, "record")
                ),
                "set it again, or let them expire",
            )),
            _ => (lane.lost() > 0).then(|| {
                Check::warn("drops", format!("{signal} for {name} were dropped: {}", lane.drops()), resend)
            }),
        }
    };
    let mut checks: Vec<_> = status.lanes().filter_map(of_lane).collect();
    let (waiting, size) = (plural(status.waiting(), "record"), format::bytes(status.backlog_bytes));
    let cap = status.settings.get("backlog_max_mb").and_then(|cap| cap.as_u64()).unwrap_or(u64::MAX);
    checks.push(match &status.store_error {
        Some(error) => Check::fail("store", error, "free some disk space; the daemon recovers by itself"),
        None if status.backlog_bytes >> 19 >= cap => Check::warn(
            "backlog",
            format!("the backlog is over half full: {waiting}, {size}"),
            "bring the collector back, or raise backlog_max_mb",
        ),
        None => Check::ok("backlog", format!("the backlog holds {waiting}, {size}")),
    });
    checks
}
