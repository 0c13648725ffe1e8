//! What Claude Code's settings files and the shell's variables come to. A file wins over the shell.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use reqwest::Url;
use serde_json::{Value, json};

use super::variables::{
    ENABLE, ENDPOINT, LOGS_ENDPOINT, LOGS_EXPORTER, LOGS_PROTOCOL, NO_EXPORTER, OTLP, PROTOCOL,
};
use crate::agents::settings::{FileText, json, json_hooks};
use crate::config::{Env, paths};
use crate::text::file::TextFile;

const MANAGED_FOLDER: &str =
    if cfg!(target_os = "macos") { "/Library/Application Support/ClaudeCode" } else { "/etc/claude-code" };

pub fn user_file(env: &Env) -> PathBuf {
    let folder = env.get("CLAUDE_CONFIG_DIR").map_or_else(|| paths::home(env).join(".claude"), PathBuf::from);
    folder.join("settings.json")
}

/// A variable that is set, and the file or the shell that set it.
pub struct Variable {
    pub name: &'static str,
    pub value: String,
    pub origin: String,
}

pub struct Effective<'a> {
    /// The strongest first.
    files: Vec<(PathBuf, Value)>,
    shell: &'a Env,
    /// Why each of the files that it cannot read is ignored.
    pub unreadable: Vec<anyhow::Error>,
}

impl<'a> Effective<'a> {
    /// The user's file over the shell, which is all that an edit of that file can replace.
    pub fn of_user(file: FileText<'_>, shell: &'a Env) -> Result<Self> {
        let files = vec![(file.path.to_owned(), json::parse_value(file.text)?)];
        Ok(Self { files, shell, unreadable: Vec::new() })
    }

    pub fn in_folder(folder: &Path, drafts: &[FileText<'_>], shell: &'a Env) -> Self {
        let user_file = user_file(shell);
        let mut project_files =
            vec![folder.join(".claude/settings.local.json"), folder.join(".claude/settings.json")];
        // In the home folder the project's file is the user's.
        let real_path = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
        project_files.retain(|path| real_path(path) != real_path(&user_file));

        let mut claude = Self { files: Vec::new(), shell, unreadable: Vec::new() };
        for path in [managed_files(), project_files.clone(), vec![user_file]].concat() {
            match read(&path, drafts).with_context(|| format!("Claude Code ignores {}", path.display())) {
                Ok(settings) if project_files.contains(&path) => {
                    claude.files.push((path, of_project(settings)))
                }
                Ok(settings) => claude.files.push((path, settings)),
                Err(error) => claude.unreadable.push(error),
            }
        }
        claude
    }

    /// `None` if it is unset or empty.
    pub fn variable(&self, name: &'static str) -> Option<Variable> {
        let in_file = self.files.iter().find_map(|(path, settings)| {
            let value = settings["env"].get(name)?;
            let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            Some((text, path.display().to_string()))
        });
        let in_shell = || Some((self.shell.get(name)?.to_owned(), "the environment".to_owned()));
        let (value, origin) = in_file.or_else(in_shell)?;
        let value = value.trim().to_owned();
        (!value.is_empty()).then_some(Variable { name, value, origin })
    }

    pub fn is_on(&self, name: &'static str) -> bool {
        self.variable(name).is_some_and(|variable| variable.is_on())
    }

    pub fn logs_endpoint(&self) -> Option<Variable> {
        self.variable(LOGS_ENDPOINT).or_else(|| self.variable(ENDPOINT))
    }

    pub fn logs_protocol(&self) -> Option<Variable> {
        self.variable(LOGS_PROTOCOL).or_else(|| self.variable(PROTOCOL))
    }

    pub fn exports_otlp(&self, exporter: &'static str) -> bool {
        self.is_on(ENABLE) && self.variable(exporter).is_some_and(|exporter| exporter.lists(OTLP))
    }

    /// The value of a key, and the file that gives it.
    pub fn setting(&self, key: &str) -> Option<(&Value, &Path)> {
        self.files.iter().find_map(|(path, settings)| Some((settings.get(key)?, path.as_path())))
    }

    /// The command of our hook for an event. The hooks of all files add up.
    pub fn own_hook(&self, event: &str) -> Option<&str> {
        self.files.iter().find_map(|(_, settings)| json_hooks::own_command(settings, event))
    }
}

impl Variable {
    pub fn is_on(&self) -> bool {
        matches!(self.value.to_lowercase().as_str(), "1" | "true" | "yes" | "on")
    }

    pub fn lists(&self, item: &str) -> bool {
        self.value.split(',').any(|listed| listed.trim() == item)
    }

    pub fn url(&self) -> Option<Url> {
        Url::parse(&self.value).ok().filter(|url| matches!(url.scheme(), "http" | "https"))
    }
}

/// An administrator's files, the strongest first.
fn managed_files() -> Vec<PathBuf> {
    let folder = Path::new(MANAGED_FOLDER);
    let drop_ins = fs::read_dir(folder.join("managed-settings.d")).into_iter().flatten().flatten();
    let mut files: Vec<PathBuf> = drop_ins.map(|entry| entry.path()).collect();
    files.retain(|path| path.extension().is_some_and(|extension| extension == "json"));
    files.sort_by(|one, other| other.cmp(one));
    files.push(folder.join("managed-settings.json"));
    files
}

/// It takes a byte-order mark, but no comments. A missing or empty file is null.
fn read(path: &Path, drafts: &[FileText<'_>]) -> Result<Value> {
    let text = match drafts.iter().find(|draft| draft.path == path) {
        Some(draft) => draft.text.to_owned(),
        None if path.exists() => TextFile::read(path)?.text,
        None => String::new(),
    };
    if text.trim().is_empty() {
        return Ok(Value::Null);
    }
    let has_comments = || json::parse(&text).is_ok();
    serde_json::from_str(&text)
        .map_err(|error| if has_comments() { anyhow::anyhow!("it has comments") } else { error.into() })
}

/// All that a project can do to telemetry is to turn an exporter off.
fn of_project(mut settings: Value) -> Value {
    if let Some(env) = settings.get_mut("env") {
        let turns_logs_off = env[LOGS_EXPORTER] == NO_EXPORTER;
        *env = if turns_logs_off { json!({LOGS_EXPORTER: NO_EXPORTER}) } else { Value::Null };
    }
    settings
}
