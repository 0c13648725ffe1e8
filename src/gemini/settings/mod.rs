//! Gemini CLI's own settings: where they are, and what they come to.

pub mod edit;
pub mod hook_command;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use jsonc_parser::ParseOptions;
use jsonc_parser::cst::CstRootNode;
use serde_json::Value;

use crate::config::{Env, paths};
use crate::gemini::hook::EVENTS;
use crate::text_file::TextFile;

/// The name of our entries among the user's hooks.
pub const HOOK_NAME: &str = paths::APP;
const SYSTEM_FILE: &str = if cfg!(target_os = "macos") {
    "/Library/Application Support/GeminiCli/settings.json"
} else {
    "/etc/gemini-cli/settings.json"
};

/// What Gemini itself can read: JSON with comments.
const DIALECT: ParseOptions = ParseOptions {
    allow_comments: true,
    allow_trailing_commas: false,
    allow_loose_object_property_names: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

fn home(env: &Env) -> PathBuf {
    env.get("GEMINI_CLI_HOME").map_or_else(|| paths::home(env), PathBuf::from)
}

pub fn user_file(env: &Env) -> PathBuf {
    project_file(&home(env))
}

pub fn project_file(folder: &Path) -> PathBuf {
    folder.join(".gemini/settings.json")
}

fn parse(text: &str) -> Result<CstRootNode> {
    CstRootNode::parse(text, &DIALECT).map_err(|error| anyhow!("{error}"))
}

fn value_of(root: &CstRootNode) -> Value {
    root.to_serde_value().unwrap_or_default()
}

/// A setting's value, and the file or variable that gave it.
pub struct Found {
    pub value: Value,
    pub origin: String,
}

/// The settings of a CLI that is started in one folder with one environment.
pub struct Effective {
    /// The strongest first.
    files: Vec<(PathBuf, Value)>,
    variables: Vec<(String, Env)>,
}

impl Effective {
    pub fn read(env: &Env, folder: &Path) -> Result<Self> {
        let system = PathBuf::from(env.get("GEMINI_CLI_SYSTEM_SETTINGS_PATH").unwrap_or(SYSTEM_FILE));
        let defaults = env
            .get("GEMINI_CLI_SYSTEM_DEFAULTS_PATH")
            .map_or(system.with_file_name("system-defaults.json"), PathBuf::from);
        let read = |path: &Path| {
            let file = TextFile::read(path)?;
            ensure!(file.is_plain, "it has a byte-order mark; save it as plain UTF-8");
            Ok(value_of(&parse(&file.text)?))
        };
        let mut files = Vec::new();
        for path in
            [system, project_file(folder), user_file(env), defaults].into_iter().filter(|path| path.exists())
        {
            files.push((
                path.clone(),
                read(&path).with_context(|| format!("Gemini cannot read {}", path.display()))?,
            ));
        }
        let variables =
            [("the environment".to_owned(), env.clone())].into_iter().chain(dot_env(folder, &home(env)));
        Ok(Self { files, variables: variables.collect() })
    }

    /// A key of `telemetry`, which these variables override.
    pub fn telemetry(&self, key: &str, variables: &[&str]) -> Option<Found> {
        variables
            .iter()
            .find_map(|name| self.variable(name))
            .or_else(|| self.setting(&format!("/telemetry/{key}")))
    }

    pub fn variable(&self, name: &str) -> Option<Found> {
        let found = |(place, env): &(String, Env)| {
            Some(Found { value: env.get(name)?.into(), origin: format!("{name} in {place}") })
        };
        self.variables.iter().find_map(found)
    }

    pub fn setting(&self, pointer: &str) -> Option<Found> {
        let found = |(path, json): &(PathBuf, Value)| {
            Some(Found { value: json.pointer(pointer)?.clone(), origin: path.display().to_string() })
        };
        self.files.iter().filter_map(found).find(|found| !found.value.is_null())
    }

    /// The command of our hook for an event. The hooks of all files add up.
    pub fn own_hook(&self, event: &str) -> Option<&str> {
        self.files.iter().find_map(|(_, json)| own_hook(json, event))
    }

    /// The files with a hook of ours that would make Gemini loop if our program were removed.
    pub fn files_with_harmful_hooks(&self) -> Vec<&Path> {
        let mut found = Vec::new();
        for (path, json) in &self.files {
            let mut commands = EVENTS.iter().filter_map(|event| own_hook(json, event));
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
}

fn own_hook<'a>(settings: &'a Value, event: &str) -> Option<&'a str> {
    let mut hooks =
        settings["hooks"][event].as_array()?.iter().filter_map(|group| group["hooks"].as_array()).flatten();
    hooks.find(|hook| hook["name"] == HOOK_NAME)?["command"].as_str()
}

/// Gemini loads the nearest `.env` file, and no other.
fn dot_env(folder: &Path, home: &Path) -> Option<(String, Env)> {
    let mut candidates = folder
        .ancestors()
        .chain([home])
        .flat_map(|folder| [folder.join(".gemini/.env"), folder.join(".env")]);
    let path = candidates.find(|path| path.is_file())?;
    let assignment = |line: &str| {
        let (name, value) = line.trim().trim_start_matches("export ").split_once('=')?;
        let value = value.split(" #").next().unwrap_or_default();
        Some((name.trim().to_owned(), value.trim().trim_matches(['"', '\'']).to_owned()))
    };
    Some((
        path.display().to_string(),
        Env(TextFile::read(&path).ok()?.text.lines().filter_map(assignment).collect()),
    ))
}
