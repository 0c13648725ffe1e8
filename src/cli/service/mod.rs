//! `service`: runs the daemon as a systemd or launchd user service.

mod definition;
pub mod manager;
pub mod program;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use serde_json::json;

use super::client::Client;
use super::output::{json, say};
use crate::config::Config;
use crate::server::status::VERSION;
use manager::Manager;
use program::Program;

pub const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor service install --forward-base https://otel.example.com
  gemini-otel-interceptor service print launchd";

/// A new service has ten seconds to answer.
const START_POLLS: u32 = 100;
const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Subcommand)]
pub enum Service {
    /// Install and start or restart it, with the settings of this command line and environment
    Install,
    /// Stop and remove it; the data stays
    Uninstall,
    /// Say whether it is installed and running; exits 1 if it is not running
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print the unit or the plist that `install` writes
    Print { manager: Option<Manager> },
}

impl Service {
    pub async fn run(self, config: Config) -> Result<ExitCode> {
        match self {
            Self::Install => install(&config).await?,
            Self::Uninstall => uninstall(&config)?,
            Self::Print { manager } => say(manager.unwrap_or(Manager::NATIVE).text(&config)?.trim_end()),
            Self::Status { json } => return status(&config, json),
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Whether it runs this release, as `install` would set it up.
pub async fn is_up_to_date(config: &Config) -> bool {
    let manager = Manager::NATIVE;
    let Ok(installed) = std::fs::read_to_string(manager.file(&config.env)) else { return false };
    let Ok(client) = Client::new(config) else { return false };
    let is_this_release = matches!(client.status().await, Ok(Some(status)) if status.version == VERSION);
    is_this_release && manager.text(config).is_ok_and(|wanted| wanted == installed) && manager.is_running()
}

pub async fn install(config: &Config) -> Result<()> {
    config.routes()?;
    let manager = Manager::find()?;
    let client = Client::new(config)?;
    let url = config.settings.local_url();
    let is_taken = !manager.is_running() && !matches!(client.status().await, Ok(None));
    ensure!(
        !is_taken,
        "something listens at {url} already, and is not the service; stop it, and run this again"
    );
    Program::own(&config.env)?.put_in_place()?;
    manager.install(config)?;
    for _ in 0..START_POLLS {
        if let Ok(Some(_)) = client.status().await {
            say(format_args!(
                "The service is running at {url}, from {}.",
                manager.file(&config.env).display()
            ));
            return Ok(());
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
    bail!("the service is installed, but does not answer at {url}; see why with `{}`", manager.log_hint())
}

pub fn uninstall(config: &Config) -> Result<()> {
    if Manager::NATIVE.uninstall(&config.env)? {
        say("The service is removed, and its data is kept.");
    } else {
        say("The service is not installed.");
    }
    Ok(())
}

fn status(config: &Config, as_json: bool) -> Result<ExitCode> {
    let manager = Manager::find();
    let file = Manager::NATIVE.file(&config.env);
    let installed = file.exists();
    let running = manager.as_ref().is_ok_and(|manager| manager.is_running());
    if as_json {
        json(&json!({"manager": manager.ok(), "file": file, "installed": installed, "running": running}))?;
    } else if installed || running {
        let state = if running { "running" } else { "installed, but not running" };
        say(format_args!(
            "The service is {state}.\n  file: {}\n  log:  {}",
            file.display(),
            manager?.log_hint()
        ));
    } else {
        manager?;
        say("The service is not installed. Run `gemini-otel-interceptor service install`.");
    }
    Ok(if running { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
