//! Whether Gemini trusts a folder, which decides whether it reads that folder's settings.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::Value;

use super::home;
use crate::agents::gemini::family::settings::Effective;
use crate::agents::settings::json;
use crate::config::Env;
use crate::text::file::TextFile;

#[derive(Clone, Copy, PartialEq)]
pub enum Trust {
    Granted,
    Denied,
    /// Gemini will ask, and takes the folder for untrusted until then.
    Undecided,
}

/// `gemini` is the settings without the folder's own.
pub fn of_folder(folder: &Path, gemini: &Effective, env: &Env) -> Result<Trust> {
    let by_variable = env.get("GEMINI_CLI_TRUST_WORKSPACE");
    if by_variable == Some("false") || env.get("GEMINI_RESTRICTED_MODE") == Some("true") {
        return Ok(Trust::Denied);
    }
    let is_off = gemini.setting("/security/folderTrust/enabled").is_some_and(|found| found.value == false);
    if by_variable == Some("true") || is_off {
        return Ok(Trust::Granted);
    }
    let path = match env.get("GEMINI_CLI_TRUSTED_FOLDERS_PATH") {
        Some(path) => PathBuf::from(path),
        None => home(env).join(".gemini/trustedFolders.json"),
    };
    if !path.exists() {
        return Ok(Trust::Undecided);
    }
    let rules = read_rules(&path).with_context(|| format!("Gemini cannot read {}", path.display()))?;
    Ok(by_rules(&rules, folder))
}

fn read_rules(path: &Path) -> Result<Value> {
    json::parse_value(&TextFile::read(path)?.text)
}

/// The longest rule that covers the folder counts.
fn by_rules(rules: &Value, folder: &Path) -> Trust {
    let folder = real_path(folder);
    let all = rules.as_object().into_iter().flatten();
    let covering = all.filter(|(path, level)| folder.starts_with(covered_folder(path, level)));
    let longest = covering.max_by_key(|(path, _)| path.len());
    match longest.and_then(|(_, level)| level.as_str()) {
        Some("TRUST_FOLDER" | "TRUST_PARENT") => Trust::Granted,
        Some("DO_NOT_TRUST") => Trust::Denied,
        _ => Trust::Undecided,
    }
}

fn covered_folder(path: &str, level: &Value) -> PathBuf {
    let path = Path::new(path);
    real_path(if level == "TRUST_PARENT" { path.parent().unwrap_or(path) } else { path })
}

fn real_path(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}
