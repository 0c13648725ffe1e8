//! Connects an agent to the daemon. Only `gemini` knows the agent's own settings.

mod file;
mod gemini;
mod replaced;
mod saving;

use anyhow::{Context, Result, bail};

use super::doctor::{Check, Level, OWNER_CHECK, daemon_checks};
use super::output::{complain, say};
use super::service;
use crate::cli::service::manager::{Manager, own_program};
use crate::config::{Config, Origin, paths};
use gemini::Gemini;
use saving::Saving;

const EXAMPLES: &str = "\
Examples:
  gemini-otel-interceptor setup --dry-run
  gemini-otel-interceptor setup --forward-base https://otel.example.com
  gemini-otel-interceptor setup --project --no-service";

/// Point Gemini CLI here, add its hooks, save the given settings, and start the service
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Setup {
    /// Edit .gemini/settings.json in this folder, and not the user's
    #[arg(long)]
    project: bool,
    /// Leave the service alone
    #[arg(long)]
    no_service: bool,
    /// Show the change, and make none
    #[arg(long)]
    dry_run: bool,
    /// Put back what was there; without --project, remove the service too
    #[arg(long)]
    undo: bool,
}

impl Setup {
    pub async fn run(self, config: Config) -> Result<()> {
        let gemini = Gemini::read(&config, self.project)?;
        if self.undo { self.disconnect(&gemini, &config) } else { self.connect(&gemini, config).await }
    }

    /// Whatever can be refused is refused before the first file changes.
    async fn connect(&self, gemini: &Gemini, mut config: Config) -> Result<()> {
        let previous = gemini.previous(&config).with_context(|| gemini.left_alone())?;
        gemini.hand_over(&previous, &mut config)?;
        config.routes()?;
        let daemon = daemon_checks(&config).await;
        refuse_another_users_daemon(&daemon)?;
        let saving = Saving::prepare(&mut config, !self.no_service)?;
        let hook = hook_words(&config, saving.is_some())?;
        let text = gemini.connected_text(&previous, &hook, &config).with_context(|| gemini.left_alone())?;
        if !self.dry_run {
            gemini.ensure_can_write(&text).with_context(|| gemini.left_alone())?;
        }

        match &saving {
            Some(saving) if self.dry_run => saving.show(&config),
            Some(saving) => saving.apply(&config)?,
            None => {}
        }
        gemini.connect(&text, &config, self.dry_run).with_context(|| gemini.left_alone())?;
        for check in gemini.checks(&text, &config).iter().chain(&daemon) {
            if check.level != Level::Ok {
                warn(&check.detail, check.fix.as_deref().unwrap_or_default());
            }
        }
        self.start_service(&config, saving.is_some()).await
    }

    async fn start_service(&self, config: &Config, has_new_settings: bool) -> Result<()> {
        if self.no_service {
            if has_new_settings && !self.dry_run {
                say("A daemon that is running takes the saved settings when it is restarted.");
            }
        } else if self.dry_run {
            say(format_args!("Would install the service {}.", Manager::NATIVE.file(&config.env).display()));
        } else if !has_new_settings && service::is_up_to_date(config) {
            say("The service is running already.");
        } else {
            service::install(config).await.context("Gemini is set up, but the service is not")?;
        }
        Ok(())
    }

    fn disconnect(&self, gemini: &Gemini, config: &Config) -> Result<()> {
        gemini.disconnect(self.dry_run).with_context(|| gemini.left_alone())?;
        // Other projects may still use the service.
        if self.no_service || self.project {
            return Ok(());
        }
        if self.dry_run {
            say(format_args!("Would remove the service {}.", Manager::NATIVE.file(&config.env).display()));
            return Ok(());
        }
        service::uninstall(config)
    }
}

fn warn(detail: &str, fix: &str) {
    complain(format_args!("warning: {detail}\n  fix: {fix}"));
}

fn refuse_another_users_daemon(checks: &[Check]) -> Result<()> {
    match checks.iter().find(|check| check.name == OWNER_CHECK) {
        Some(check) => {
            bail!("nothing is changed: {}; {}", check.detail, check.fix.as_deref().unwrap_or_default())
        }
        None => Ok(()),
    }
}

/// An agent runs hooks with most of the environment taken away, so the words say how to find the daemon.
fn hook_words(config: &Config, writes_config_file: bool) -> Result<Vec<String>> {
    let mut words = vec![own_program(&config.env)?, "hook".to_owned()];
    let has_file = writes_config_file || config.file.exists();
    let is_usual_file =
        config.file == paths::config_file(&config.env) && config.env.get("XDG_CONFIG_HOME").is_none();
    if has_file && !is_usual_file {
        words.extend(["--config".to_owned(), config.file.display().to_string()]);
    }
    let address = [("host", config.settings.host.to_string()), ("port", config.settings.port.to_string())];
    for (name, value) in address {
        if matches!(config.origin(name), Origin::Flag(_) | Origin::Variable(_)) {
            words.extend([format!("--{name}"), value]);
        }
    }
    Ok(words)
}
