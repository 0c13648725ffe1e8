//! What the CLI's settings files and variables come to.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use reqwest::Url;
use serde_json::Value;

use super::Cli;
use super::variables::Variables;
use crate::agents::settings::{FileText, hook_command, json, json_hooks};
use crate::config::Env;
use crate::text::file::TextFile;

/// A setting's value, and the file or variable that gave it.
pub struct Found {
    pub value: Value,
    pub origin: String,
}

/// The settings of a CLI that is started in one folder with one environment.
pub struct Effective {
    pub cli: &'static Cli,
    /// The strongest first.
    files: Vec<(PathBuf, Value)>,
    variables: Variables,
}

impl Effective {
    pub fn of_files(
        cli: &'static Cli,
        env: &Env,
        paths: &[PathBuf],
        drafts: &[FileText<'_>],
    ) -> Result<Self> {
        let mut files = Vec::new();
        for path in paths {
            let settings = match drafts.iter().find(|draft| is_same_file(draft.path, path)) {
                Some(draft) => json::parse_value(draft.text),
                None if path.exists() => read_file(cli, path),
                None => continue,
            };
            let settings =
                settings.with_context(|| format!("{} cannot read {}", cli.name, path.display()))?;
            files.push((path.clone(), settings));
        }
        Ok(Self { cli, files, variables: Variables::of(env) })
    }

    pub fn load_dot_env(&mut self, path: &Path) {
        self.variables.load_dot_env(path);
    }

    /// A key of `telemetry`, unless the CLI's variable that ends in `suffix` overrides it.
    pub fn option(&self, key: &str, suffix: &str) -> Option<Found> {
        self.telemetry(key, &[&self.variable_name(suffix)])
    }

    pub fn variable_name(&self, suffix: &str) -> String {
        format!("{}_TELEMETRY_{suffix}", self.cli.variable_prefix)
    }

    /// A key of `telemetry`, which these variables override.
    pub fn telemetry(&self, key: &str, variables: &[&str]) -> Option<Found> {
        let overriding = variables.iter().find_map(|name| self.variable(name));
        overriding.or_else(|| self.setting(&format!("/telemetry/{key}")))
    }

    pub fn endpoint(&self) -> Option<Found> {
        self.telemetry("otlpEndpoint", &[&self.variable_name("OTLP_ENDPOINT"), "OTEL_EXPORTER_OTLP_ENDPOINT"])
    }

    /// Prompts are logged unless they are turned off.
    pub fn logs_prompts(&self) -> bool {
        self.option("logPrompts", "LOG_PROMPTS").is_none_or(|found| found.is_on())
    }

    pub fn protocol(&self) -> Option<Found> {
        self.option("otlpProtocol", "OTLP_PROTOCOL")
    }

    pub fn variable(&self, name: &str) -> Option<Found> {
        self.variables.get(name)
    }

    /// With its variables expanded.
    pub fn setting(&self, pointer: &str) -> Option<Found> {
        let mut found = self.as_written(pointer)?;
        self.variables.expand(&mut found.value);
        Some(found)
    }

    pub fn as_written(&self, pointer: &str) -> Option<Found> {
        self.files.iter().find_map(|(path, settings)| {
            let value = settings.pointer(pointer).filter(|value| !value.is_null())?;
            Some(Found { value: value.clone(), origin: path.display().to_string() })
        })
    }

    /// The command of our hook for an event. The hooks of all files add up.
    pub fn own_hook(&self, event: &str) -> Option<&str> {
        self.files.iter().find_map(|(_, settings)| json_hooks::own_command(settings, event))
    }

    /// The files with a hook of ours that would make the CLI loop if our program were removed.
    pub fn files_with_harmful_hooks(&self) -> Vec<&Path> {
        let mut found = Vec::new();
        for (path, settings) in &self.files {
            let mut commands =
                self.cli.hook_events.iter().filter_map(|event| json_hooks::own_command(settings, event));
            if commands.any(|command| !hook_command::is_harmless(command)) {
                found.push(path.as_path());
            }
        }
        found.dedup();
        found
    }
}

impl Found {
    pub fn is_on(&self) -> bool {
        self.value == true || self.value == "true" || self.value == "1"
    }

    pub fn text(&self) -> &str {
        self.value.as_str().unwrap_or_default()
    }

    /// The CLI takes the quotes off an endpoint.
    pub fn url(&self) -> Option<Url> {
        Url::parse(self.text().trim_matches(['"', '\''])).ok().filter(Url::has_host)
    }
}

fn read_file(cli: &Cli, path: &Path) -> Result<Value> {
    let file = TextFile::read(path)?;
    let is_readable = file.is_plain || (cli.reads_marked_utf8 && std::fs::read_to_string(path).is_ok());
    ensure!(is_readable, "it has a byte-order mark; save it as plain UTF-8");
    json::parse_value(&file.text)
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    match (one.canonicalize(), other.canonicalize()) {
        (Ok(one), Ok(other)) => one == other,
        _ => one == other,
    }
}
