//! The hooks that the installed release knows.
//!
//! An early release ignores a whole settings file that names an unknown event, permission rules and all.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::agents::claude_code::hook::{SESSION_END, STOP, STOP_FAILURE};
use crate::config::Env;

const FIRST_WITH_STOP_FAILURE: [u32; 3] = [2, 1, 78];
const NPM_PACKAGE: &str = "@anthropic-ai/claude-code";

pub fn hook_events(env: &Env) -> Vec<&'static str> {
    let mut events = vec![STOP, SESSION_END];
    if installed_version(env) >= Some(FIRST_WITH_STOP_FAILURE) {
        events.push(STOP_FAILURE);
    }
    events
}

/// The program is not run. Installers name its file or its folder after the version, and npm has a manifest.
fn installed_version(env: &Env) -> Option<[u32; 3]> {
    let mut bin_folders = std::env::split_paths(env.get("PATH")?);
    let program = bin_folders.find_map(|bin| bin.join("claude").canonicalize().ok())?;
    let by_manifest = program.ancestors().skip(1).take(2).find_map(npm_version);
    by_manifest.or_else(|| program.ancestors().take(2).find_map(|path| version(path.file_name()?.to_str()?)))
}

fn npm_version(folder: &Path) -> Option<[u32; 3]> {
    let manifest: Value = serde_json::from_slice(&fs::read(folder.join("package.json")).ok()?).ok()?;
    manifest["name"].as_str().filter(|name| name.starts_with(NPM_PACKAGE))?;
    version(manifest["version"].as_str()?)
}

fn version(text: &str) -> Option<[u32; 3]> {
    let numbers: Option<Vec<u32>> = text.split('.').map(|number| number.parse().ok()).collect();
    numbers?.try_into().ok()
}
