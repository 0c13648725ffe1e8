//! Gemini CLI's own settings: where they are, and what they come to.

mod checks;
mod edit;
mod effective;
mod network;
mod previous;
mod trust;
mod variables;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::agents::settings::{
    AgentSettings, Destination, FileText, Finding, ManualSetup, Scope, hook_command,
};
use crate::config::{Config, Env, paths};
use effective::Effective;
use previous::Previous;

const CORRECT_THE_FILE: &str = "correct it, and run this again";
const SYSTEM_FILE: &str = if cfg!(target_os = "macos") {
    "/Library/Application Support/GeminiCli/settings.json"
} else {
    "/etc/gemini-cli/settings.json"
};

/// Gemini keeps its telemetry settings and its hooks in one `settings.json`.
pub struct SettingsFile;

impl AgentSettings for SettingsFile {
    fn display_name(&self) -> &'static str {
        "Gemini"
    }

    fn files(&self, scope: Scope, folder: &Path, env: &Env) -> Vec<PathBuf> {
        match scope {
            Scope::User => vec![user_file(env)],
            Scope::Project => vec![project_file(folder)],
        }
    }

    fn replaced_destination(
        &self,
        file: FileText<'_>,
        folder: &Path,
        config: &Config,
    ) -> Result<Option<Destination>> {
        Ok(Previous::read(file, folder, config)?.destination)
    }

    fn connect(&self, file: FileText<'_>, hook: &[String], folder: &Path, config: &Config) -> Result<String> {
        let previous = Previous::read(file, folder, config)?;
        let endpoint = previous.own_endpoint.unwrap_or_else(|| config.settings.local_url());
        let connection = edit::Connection {
            endpoint: &endpoint,
            hook_command: &hook_command::harmless(hook)?,
            sets_protocol: !previous.has_protocol,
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
        match checks::in_folder(config, folder, drafts) {
            Ok(findings) => findings,
            Err(error) => {
                vec![Finding::failure("gemini.settings", format!("{error:#}"), "correct that file")]
            }
        }
    }

    fn hazards(&self, folder: &Path, env: &Env) -> Vec<Finding> {
        match Effective::trusted(env, folder, &[]) {
            Ok(gemini) => checks::harmful_hooks(&gemini),
            // Gemini runs no hook from settings that it cannot read.
            Err(_) => Vec::new(),
        }
    }

    fn manual_setup(&self, url: &str) -> ManualSetup {
        let telemetry =
            format!(r#""enabled": true, "target": "local", "otlpProtocol": "http", "otlpEndpoint": "{url}""#);
        ManualSetup { file: "~/.gemini/settings.json", text: format!(r#"{{"telemetry": {{{telemetry}}}}}"#) }
    }
}

fn home(env: &Env) -> PathBuf {
    env.get("GEMINI_CLI_HOME").map_or_else(|| paths::home(env), PathBuf::from)
}

fn system_file(env: &Env) -> PathBuf {
    PathBuf::from(env.get("GEMINI_CLI_SYSTEM_SETTINGS_PATH").unwrap_or(SYSTEM_FILE))
}

fn defaults_file(env: &Env) -> PathBuf {
    match env.get("GEMINI_CLI_SYSTEM_DEFAULTS_PATH") {
        Some(path) => PathBuf::from(path),
        None => system_file(env).with_file_name("system-defaults.json"),
    }
}

fn user_file(env: &Env) -> PathBuf {
    project_file(&home(env))
}

fn project_file(folder: &Path) -> PathBuf {
    folder.join(".gemini/settings.json")
}
