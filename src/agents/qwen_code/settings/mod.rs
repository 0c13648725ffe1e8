//! Qwen Code's own settings. They have the shape of Gemini's, under other names.

mod checks;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::agents::gemini::family::settings::{CheckNames, Cli, Effective, Previous, edit};
use crate::agents::settings::{AgentSettings, Destination, FileText, Finding, ManualSetup, Scope};
use crate::config::{Config, Env, paths};

const CLI: Cli = Cli {
    name: "Qwen Code",
    variable_prefix: "QWEN",
    reads_marked_utf8: true,
    hook_events: &super::hook::EVENTS,
    run_setup: "run `gemini-otel-interceptor setup qwen-code`",
    unknown_endpoint: "Qwen Code's telemetry.otlpEndpoint is replaced; it was not a URL, or named a variable that is not set here",
    check_names: CheckNames {
        enabled: "qwen.enabled",
        endpoint: "qwen.endpoint",
        sdk: "qwen.sdk",
        outfile: "qwen.outfile",
        protocol: "qwen.protocol",
        proxy: "qwen.proxy",
        hooks: "qwen.hooks",
    },
};
const SYSTEM_FILE: &str = if cfg!(target_os = "macos") {
    "/Library/Application Support/QwenCode/settings.json"
} else {
    "/etc/qwen-code/settings.json"
};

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
        Ok(previous(file, folder, config)?.destination)
    }

    fn connect(&self, file: FileText<'_>, hook: &[String], folder: &Path, config: &Config) -> Result<String> {
        previous(file, folder, config)?.connect(&CLI, file, hook, config)
    }

    fn is_connected(&self, file: FileText<'_>) -> bool {
        edit::is_connected(&CLI, file.text)
    }

    fn disconnect(&self, file: FileText<'_>, backup: &str) -> Result<String> {
        edit::disconnect(&CLI, file.text, backup).context(edit::CORRECT_THE_FILE)
    }

    fn check(&self, drafts: &[FileText<'_>], folder: &Path, config: &Config) -> Vec<Finding> {
        match in_folder(drafts, folder, &config.env) {
            Ok(qwen) => checks::all(&qwen, folder, config),
            Err(error) => vec![Finding::failure("qwen.settings", format!("{error:#}"), "correct that file")],
        }
    }

    fn logged_text(&self, drafts: &[FileText<'_>], folder: &Path, config: &Config) -> Option<String> {
        let sentence = if in_folder(drafts, folder, &config.env).ok()?.logs_prompts() {
            "Qwen Code logs prompts, answers, and tools' arguments and results. \
             Set telemetry.logPrompts to false to keep them out of the traces."
        } else {
            "Qwen Code's telemetry.logPrompts is off, so the traces hold no prompts or answers. \
             Its logs still hold tools' arguments and errors, and subagents' results."
        };
        Some(sentence.to_owned())
    }

    /// Every hook that `setup` has written for it is harmless.
    fn hazards(&self, _folder: &Path, _: &Env) -> Vec<Finding> {
        Vec::new()
    }

    fn manual_setup(&self, url: &str) -> ManualSetup {
        let telemetry = format!(r#""enabled": true, "otlpProtocol": "http", "otlpEndpoint": "{url}""#);
        ManualSetup { file: "~/.qwen/settings.json", text: format!(r#"{{"telemetry": {{{telemetry}}}}}"#) }
    }
}

fn in_folder(drafts: &[FileText<'_>], folder: &Path, env: &Env) -> Result<Effective> {
    read(&[system_file(env), project_file(folder), user_file(env), defaults_file(env)], drafts, folder, env)
}

fn previous(file: FileText<'_>, folder: &Path, config: &Config) -> Result<Previous> {
    let env = &config.env;
    let hidden = read(&[file.path.to_owned(), user_file(env), defaults_file(env)], &[file], folder, env)?;
    Ok(Previous::of(&hidden, file, config))
}

/// It loads the nearest `.env` of the project, and then the user's.
fn read(files: &[PathBuf], drafts: &[FileText<'_>], folder: &Path, env: &Env) -> Result<Effective> {
    let mut qwen = Effective::of_files(&CLI, env, files, drafts)?;
    let home = paths::home(env);
    let places = folder.ancestors().take_while(|place| *place != home);
    let nearest =
        places.flat_map(|place| [place.join(".qwen/.env"), place.join(".env")]).find(|path| path.is_file());
    let users = [user_folder(env).join(".env"), home.join(".qwen/.env"), home.join(".env")];
    for path in nearest.iter().chain(&users) {
        qwen.load_dot_env(path);
    }
    Ok(qwen)
}

fn user_folder(env: &Env) -> PathBuf {
    let named = Path::new(env.get("QWEN_HOME").unwrap_or("~/.qwen"));
    named.strip_prefix("~").map_or_else(|_| named.to_owned(), |rest| paths::home(env).join(rest))
}

fn system_file(env: &Env) -> PathBuf {
    PathBuf::from(env.get("QWEN_CODE_SYSTEM_SETTINGS_PATH").unwrap_or(SYSTEM_FILE))
}

fn defaults_file(env: &Env) -> PathBuf {
    match env.get("QWEN_CODE_SYSTEM_DEFAULTS_PATH") {
        Some(path) => PathBuf::from(path),
        None => system_file(env).with_file_name("system-defaults.json"),
    }
}

fn user_file(env: &Env) -> PathBuf {
    user_folder(env).join("settings.json")
}

fn project_file(folder: &Path) -> PathBuf {
    folder.join(".qwen/settings.json")
}
