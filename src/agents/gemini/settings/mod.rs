//! Gemini CLI's own settings: where they are, and what they come to.

mod checks;
mod sandbox;
mod trust;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::family::settings::{CheckNames, Cli, Effective, Previous, edit};
use crate::agents::settings::{AgentSettings, Destination, FileText, Finding, ManualSetup, Scope};
use crate::config::{Config, Env, paths};

const RUN_SETUP: &str = "run `gemini-otel-interceptor setup`";
const CLI: Cli = Cli {
    name: "Gemini",
    variable_prefix: "GEMINI",
    reads_marked_utf8: false,
    hook_events: &super::hook::EVENTS,
    run_setup: RUN_SETUP,
    unknown_endpoint: "Gemini's telemetry.otlpEndpoint is replaced; it was not a URL, or named a variable that is not set here",
    check_names: CheckNames {
        enabled: "gemini.enabled",
        endpoint: "gemini.endpoint",
        sdk: "gemini.sdk",
        outfile: "gemini.outfile",
        protocol: "gemini.protocol",
        proxy: "gemini.proxy",
        hooks: "gemini.hooks",
    },
};
const GOOGLE_CLOUD: Destination = Destination::Other {
    warning: "Gemini was set to send to Google Cloud (target gcp), which gets nothing after this change",
    fix: "run an OpenTelemetry Collector with the googlecloud exporter and give setup its address as \
          --forward-base, or go back with `setup --undo`",
};
const SYSTEM_FILE: &str = if cfg!(target_os = "macos") {
    "/Library/Application Support/GeminiCli/settings.json"
} else {
    "/etc/gemini-cli/settings.json"
};

/// Gemini keeps its telemetry settings and its hooks in one `settings.json`.
pub struct SettingsFile;

impl AgentSettings for SettingsFile {
    fn display_name(&self) -> &'static str {
        CLI.name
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
        let gemini = hidden_by(file, folder, &config.env)?;
        let is_gcp = gemini.telemetry("target", &[]).is_some_and(|found| found.text() == "gcp");
        let uses_collector = gemini.telemetry("useCollector", &[]).is_some_and(|found| found.is_on());
        if is_gcp && !uses_collector {
            return Ok(Some(GOOGLE_CLOUD));
        }
        Ok(Previous::of(&gemini, file, config).destination)
    }

    fn connect(&self, file: FileText<'_>, hook: &[String], folder: &Path, config: &Config) -> Result<String> {
        Previous::of(&hidden_by(file, folder, &config.env)?, file, config).connect(&CLI, file, hook, config)
    }

    fn is_connected(&self, file: FileText<'_>) -> bool {
        edit::is_connected(&CLI, file.text)
    }

    fn disconnect(&self, file: FileText<'_>, backup: &str) -> Result<String> {
        edit::disconnect(&CLI, file.text, backup).context(edit::CORRECT_THE_FILE)
    }

    fn check(&self, drafts: &[FileText<'_>], folder: &Path, config: &Config) -> Vec<Finding> {
        match checks::in_folder(config, folder, drafts) {
            Ok(findings) => findings,
            Err(error) => {
                vec![Finding::failure("gemini.settings", format!("{error:#}"), "correct that file")]
            }
        }
    }

    fn logged_text(&self, drafts: &[FileText<'_>], folder: &Path, config: &Config) -> Option<String> {
        let sentence = if trusted(&config.env, folder, drafts).ok()?.logs_prompts() {
            "Gemini logs prompts, answers, and tools' arguments and results. \
             Set telemetry.logPrompts to false to keep them out of the traces."
        } else {
            "Gemini's telemetry.logPrompts is off, so the traces hold no prompts or answers."
        };
        Some(sentence.to_owned())
    }

    fn hazards(&self, folder: &Path, env: &Env) -> Vec<Finding> {
        match trusted(env, folder, &[]) {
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

/// The settings as in a folder that Gemini trusts.
fn trusted(env: &Env, folder: &Path, drafts: &[FileText<'_>]) -> Result<Effective> {
    let paths = [system_file(env), project_file(folder), user_file(env), defaults_file(env)];
    Ok(with_dot_env(Effective::of_files(&CLI, env, &paths, drafts)?, folder, env))
}

/// In an untrusted folder Gemini ignores the project's file, and takes only API keys from a `.env`.
fn untrusted(env: &Env, drafts: &[FileText<'_>]) -> Result<Effective> {
    Effective::of_files(&CLI, env, &[system_file(env), user_file(env), defaults_file(env)], drafts)
}

/// The settings that an edit of this file hides: its own, and those of the weaker files.
fn hidden_by(file: FileText<'_>, folder: &Path, env: &Env) -> Result<Effective> {
    let paths = [file.path.to_owned(), user_file(env), defaults_file(env)];
    Ok(with_dot_env(Effective::of_files(&CLI, env, &paths, &[file])?, folder, env))
}

fn with_dot_env(mut gemini: Effective, folder: &Path, env: &Env) -> Effective {
    let ignores_local = gemini.setting("/advanced/ignoreLocalEnv").is_some_and(|found| found.is_on());
    if let Some(path) = nearest_dot_env(folder, &home(env), ignores_local) {
        gemini.load_dot_env(&path);
    }
    gemini
}

/// Gemini loads the nearest `.env` file, and no other. `ignores_local` is `advanced.ignoreLocalEnv`.
fn nearest_dot_env(folder: &Path, home: &Path, ignores_local: bool) -> Option<PathBuf> {
    let mut candidates = Vec::new();
    for place in folder.ancestors().chain([home]) {
        candidates.push(place.join(".gemini/.env"));
        if !ignores_local || place == home {
            candidates.push(place.join(".env"));
        }
    }
    candidates.into_iter().find(|path| path.is_file())
}

pub(super) fn home(env: &Env) -> PathBuf {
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
