//! Gemini CLI's own settings: where they are, and what they come to.

pub mod checks;
pub mod edit;
mod effective;
mod finding;
pub mod hook_command;
mod network;
pub mod previous;
mod trust;
mod variables;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use jsonc_parser::ParseOptions;
use jsonc_parser::cst::CstRootNode;
use serde_json::Value;

use crate::config::{Env, paths};
pub use effective::{Draft, Effective};
pub use finding::{Finding, Severity};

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

fn system_file(env: &Env) -> PathBuf {
    PathBuf::from(env.get("GEMINI_CLI_SYSTEM_SETTINGS_PATH").unwrap_or(SYSTEM_FILE))
}

fn defaults_file(env: &Env) -> PathBuf {
    match env.get("GEMINI_CLI_SYSTEM_DEFAULTS_PATH") {
        Some(path) => PathBuf::from(path),
        None => system_file(env).with_file_name("system-defaults.json"),
    }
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

fn own_hook<'a>(settings: &'a Value, event: &str) -> Option<&'a str> {
    let mut hooks =
        settings["hooks"][event].as_array()?.iter().filter_map(|group| group["hooks"].as_array()).flatten();
    hooks.find(|hook| hook["name"] == HOOK_NAME)?["command"].as_str()
}
