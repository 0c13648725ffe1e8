//! `doctor`: checks the whole path, from each agent's settings to each destination.

mod daemon;
mod delivery;
mod prices;

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;

use super::client::Client;
use super::output::{json, say};
use crate::agents::settings::{AgentSettings, Finding, Severity, is_installed};
use crate::agents::{self, Agent};
use crate::config::Config;
use crate::config::paths::APP;
use crate::export::{self, Probe};
use crate::server::receive::PROBE_PATH;
pub use daemon::{OWNER_CHECK, check_before_setup};

const EXAMPLES: &str = "\
Run it in the folder and the shell where you run your agent.

Example:
  gemini-otel-interceptor doctor --json";

/// Check each step from each agent to your collector, and say how to fix what fails
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Doctor {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Doctor {
    pub async fn run(self, config: Result<Config>) -> Result<ExitCode> {
        let findings = match config {
            Ok(config) => check_everything(&config).await?,
            Err(error) => vec![Finding::failure("config", format!("{error:#}"), "correct that setting")],
        };
        let is_healthy = findings.iter().all(|finding| finding.severity != Severity::Failure);
        if self.json {
            json(&serde_json::json!({"ok": is_healthy, "checks": findings}))?;
        } else {
            for finding in &findings {
                print(finding);
            }
        }
        Ok(if is_healthy { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}

fn print(finding: &Finding) {
    let mark = match finding.severity {
        Severity::Ok => "ok  ",
        Severity::Warning => "warn",
        Severity::Failure => "FAIL",
    };
    say(format_args!("{mark}  {}", finding.detail));
    if let Some(fix) = &finding.fix {
        say(format_args!("      fix: {fix}"));
    }
}

async fn check_everything(config: &Config) -> Result<Vec<Finding>> {
    let mut findings = Vec::new();
    for stray in config.stray_variables() {
        findings.push(Finding::warning("config", stray, "rename or unset it"));
    }

    let client = Client::new(config)?;
    let answer = client.status().await;
    let mut status = answer.as_ref().ok().and_then(Option::as_ref);
    if let Some(failure) = daemon::owner(config, status) {
        findings.push(failure);
        // What another user's daemon says is no evidence about this user's telemetry.
        status = None;
    } else {
        findings.push(daemon::answers(config, &answer));
    }

    let folder = std::env::current_dir().unwrap_or_default();
    for agent in agents_to_check(config, &folder) {
        findings.extend(agent.check(&[], &folder, config));
    }
    if let Some(status) = status {
        findings.extend(daemon::evidence(config, status));
    }

    // The daemon's own settings are those that count, and they may not be this shell's.
    let probes = match status {
        Some(_) => client.post(PROBE_PATH, Vec::new()).await,
        None => probe_from_here(config).await,
    };
    match &probes {
        Ok(probes) => findings.extend(delivery::destinations(probes)),
        Err(error) => {
            let fix = format!("see `{APP} config show`");
            findings.push(Finding::failure("destination", format!("{error:#}"), fix));
        }
    }
    if let Some(status) = status {
        findings.extend(delivery::backlog(status, &probes.unwrap_or_default()));
    }
    findings.extend(daemon::piling_up(config, status));
    findings.push(prices::check(config).await);
    Ok(findings)
}

/// Those that are on. The default agent is on unasked, so beside others it counts only if it is installed.
fn agents_to_check(config: &Config, folder: &Path) -> Vec<&'static dyn AgentSettings> {
    let mut on: Vec<_> = agents::turned_on(&config.settings).collect();
    if on.len() > 1 {
        on.retain(|agent| !agents::is_default(*agent) || is_installed(*agent, folder, &config.env));
    }
    on.into_iter().filter_map(Agent::settings).collect()
}

async fn probe_from_here(config: &Config) -> Result<Vec<Probe>> {
    Ok(export::probe(&config.routes()?).await)
}
