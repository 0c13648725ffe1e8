//! Codex's own settings: `config.toml`, and `hooks.json` for those who keep their hooks there.

mod checks;
mod edit;
mod exporter;
mod hooks;
mod toml_text;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::agents::settings::{AgentSettings, Destination, FileText, Finding, ManualSetup, Scope};
use crate::config::{Config, Env, paths};
use edit::Connection;
use exporter::Exporter;
use toml_text::parse_value;

const CONFIG_FILE: &str = "config.toml";
const HOOKS_FILE: &str = "hooks.json";
/// An administrator's defaults, which the user's file is merged into.
const SYSTEM_FILE: &str = "/etc/codex/config.toml";
const CORRECT_THE_FILE: &str = "correct it, and run this again";

pub struct SettingsFiles;

impl AgentSettings for SettingsFiles {
    fn display_name(&self) -> &'static str {
        "Codex"
    }

    /// Codex ignores `otel` in a project's settings.
    fn files(&self, scope: Scope, _: &Path, env: &Env) -> Vec<PathBuf> {
        if scope == Scope::Project {
            return Vec::new();
        }
        let config_file = config_file(env);
        let hooks_file = hooks_in_json(&config_file).map(|_| config_file.with_file_name(HOOKS_FILE));
        [config_file].into_iter().chain(hooks_file).collect()
    }

    fn replaced_destination(
        &self,
        file: FileText<'_>,
        _: &Path,
        config: &Config,
    ) -> Result<Option<Destination>> {
        if is_hooks_file(file) {
            return Ok(None);
        }
        let settings = parse_value(file.text).context(CORRECT_THE_FILE)?;
        let exporter = Exporter::of(&settings).or_else(system_exporter);
        let exporter = exporter.filter(|exporter| !exporter.url().is_some_and(|url| config.is_own(&url)));
        Ok(exporter.map(|exporter| exporter.destination(self.is_connected(file))))
    }

    fn connect(&self, file: FileText<'_>, hook: &[String], _: &Path, config: &Config) -> Result<String> {
        let command = hooks::command(hook)?;
        if is_hooks_file(file) {
            return hooks::add_to_json(file.text, &command).context(CORRECT_THE_FILE);
        }
        let exporter = Exporter::of(&parse_value(file.text).context(CORRECT_THE_FILE)?);
        if let Some(system) = system_exporter() {
            system.ensure_replaceable()?;
        }
        let is_here_already = exporter.is_some_and(|exporter| exporter.leads_here(config));
        let connection = Connection {
            endpoint: (!is_here_already).then(|| format!("{}/v1/logs", config.settings.local_url())),
            authorization: config.settings.auth_token.as_ref().map(|token| format!("Bearer {}", token.0)),
            hook_command: hooks_in_json(file.path).is_none().then_some(command),
            may_log_text: system_exporter().is_none(),
        };
        edit::connect(file.text, &connection).context(CORRECT_THE_FILE)
    }

    fn is_connected(&self, file: FileText<'_>) -> bool {
        if is_hooks_file(file) {
            return hooks::has_own(&serde_json::from_str(file.text).unwrap_or_default());
        }
        let mut places = parse_value(file.text).ok().into_iter().chain(hooks_in_json(file.path));
        places.any(|settings| hooks::has_own(&settings))
    }

    fn disconnect(&self, file: FileText<'_>, backup: &str) -> Result<String> {
        let undo = if is_hooks_file(file) { hooks::remove_from_json } else { edit::disconnect };
        undo(file.text, backup).context(CORRECT_THE_FILE)
    }

    fn check(&self, drafts: &[FileText<'_>], _: &Path, config: &Config) -> Vec<Finding> {
        match checks::Codex::read(drafts, &config.env) {
            Ok(codex) => codex.findings(config),
            Err(error) => vec![Finding::failure("codex.settings", format!("{error:#}"), "correct that file")],
        }
    }

    fn logged_text(&self, drafts: &[FileText<'_>], _: &Path, config: &Config) -> Option<String> {
        Some(checks::Codex::read(drafts, &config.env).ok()?.logged_text())
    }

    /// No release of ours has written a hook for Codex that could harm it.
    fn hazards(&self, _: &Path, _: &Env) -> Vec<Finding> {
        Vec::new()
    }

    fn manual_setup(&self, url: &str) -> ManualSetup {
        let exporter = format!(r#"{{ otlp-http = {{ endpoint = "{url}/v1/logs", protocol = "binary" }} }}"#);
        ManualSetup { file: "~/.codex/config.toml", text: format!("[otel]\nexporter = {exporter}") }
    }
}

fn config_file(env: &Env) -> PathBuf {
    env.get("CODEX_HOME").map_or_else(|| paths::home(env).join(".codex"), PathBuf::from).join(CONFIG_FILE)
}

fn is_hooks_file(file: FileText<'_>) -> bool {
    file.path.ends_with(HOOKS_FILE)
}

/// The `hooks.json` beside a `config.toml`, if it has hooks. Codex warns at each start if both do.
fn hooks_in_json(config_file: &Path) -> Option<serde_json::Value> {
    let text = fs::read(config_file.with_file_name(HOOKS_FILE)).ok()?;
    serde_json::from_slice(&text).ok().filter(hooks::has_any)
}

fn system_exporter() -> Option<Exporter> {
    Exporter::of(&parse_value(&fs::read_to_string(SYSTEM_FILE).ok()?).ok()?)
}
