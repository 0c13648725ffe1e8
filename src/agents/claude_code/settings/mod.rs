//! Claude Code's own settings: variables in the `env` of a `settings.json`, and the hooks beside them.

mod checks;
mod edit;
mod effective;
mod plan;
mod release;
mod variables;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::agents::settings::{
    AgentSettings, Destination, FileText, Finding, ManualSetup, Scope, hook_command,
};
use crate::config::{Config, Env};
use effective::{Effective, user_file};

const CORRECT_THE_FILE: &str = "correct it, and run this again";

pub struct SettingsFile;

impl AgentSettings for SettingsFile {
    fn display_name(&self) -> &'static str {
        "Claude Code"
    }

    fn files(&self, scope: Scope, _: &Path, env: &Env) -> Vec<PathBuf> {
        match scope {
            Scope::User => vec![user_file(env)],
            // A project's settings cannot turn telemetry on.
            Scope::Project => Vec::new(),
        }
    }

    fn replaced_destination(
        &self,
        file: FileText<'_>,
        _: &Path,
        config: &Config,
    ) -> Result<Option<Destination>> {
        let claude = Effective::of_user(file, &config.env).context(CORRECT_THE_FILE)?;
        Ok(plan::replaced_destination(&claude, config))
    }

    fn connect(&self, file: FileText<'_>, hook: &[String], _: &Path, config: &Config) -> Result<String> {
        let claude = Effective::of_user(file, &config.env).context(CORRECT_THE_FILE)?;
        let connection = edit::Connection {
            variables: plan::variables(&claude, config),
            events: release::hook_events(&config.env),
            hook_command: &hook_command::harmless(hook)?,
        };
        edit::connect(file.text, &connection).context(CORRECT_THE_FILE)
    }

    fn is_connected(&self, file: FileText<'_>) -> bool {
        edit::is_connected(file.text)
    }

    fn disconnect(&self, file: FileText<'_>, backup: &str) -> Result<String> {
        edit::disconnect(file.text, backup).context(CORRECT_THE_FILE)
    }

    fn check(&self, drafts: &[FileText<'_>], folder: &Path, config: &Config) -> Vec<Finding> {
        checks::all(&Effective::in_folder(folder, drafts, &config.env), config)
    }

    fn logged_text(&self, drafts: &[FileText<'_>], folder: &Path, config: &Config) -> Option<String> {
        Some(checks::logged_text(&Effective::in_folder(folder, drafts, &config.env), &config.env))
    }

    /// Every hook that `setup` writes for it is harmless.
    fn hazards(&self, _: &Path, _: &Env) -> Vec<Finding> {
        Vec::new()
    }

    fn manual_setup(&self, url: &str) -> ManualSetup {
        use variables::{DEFAULT_PROTOCOL, ENABLE, ENDPOINT, LOGS_EXPORTER, OTLP, PROTOCOL};
        let env =
            serde_json::json!({ENABLE: "1", LOGS_EXPORTER: OTLP, PROTOCOL: DEFAULT_PROTOCOL, ENDPOINT: url});
        ManualSetup { file: "~/.claude/settings.json", text: format!(r#"{{"env": {env}}}"#) }
    }
}
