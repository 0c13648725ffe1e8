//! An agent's own settings, as `setup`, `doctor` and the daemon's greeting see them.
//!
//! An agent turns the old text of a file into the new one. Backups, dry runs and writing are the caller's.

mod address;
mod finding;
pub mod hook_command;
pub mod json;
pub mod json_hooks;

use std::path::{Path, PathBuf};

use anyhow::Result;
use reqwest::Url;

use super::Agent;
use crate::config::routes::Protocol;
use crate::config::{Config, Env};
pub use address::literal_ip;
pub use finding::{Finding, Severity};

/// In every method, `folder` is where the agent would be started.
pub trait AgentSettings: Sync {
    /// What messages call the agent.
    fn display_name(&self) -> &'static str;

    /// The files that `setup` edits, which need not exist. Empty if the agent has none in this scope.
    fn files(&self, scope: Scope, folder: &Path, env: &Env) -> Vec<PathBuf>;

    /// Where the agent sends now, if connecting this file would end that.
    fn replaced_destination(
        &self,
        file: FileText<'_>,
        folder: &Path,
        config: &Config,
    ) -> Result<Option<Destination>>;

    /// The file's text once it points to the daemon. `hook` is the program and arguments for hooks to run.
    fn connect(&self, file: FileText<'_>, hook: &[String], folder: &Path, config: &Config) -> Result<String>;

    /// Whether `connect` has been applied to this file.
    fn is_connected(&self, file: FileText<'_>) -> bool;

    /// The file's text without what `connect` put in. If nothing else has changed since, that is `backup`.
    fn disconnect(&self, file: FileText<'_>, backup: &str) -> Result<String>;

    /// Whether the agent would report to the daemon. Each draft is read in place of its file.
    fn check(&self, drafts: &[FileText<'_>], folder: &Path, config: &Config) -> Vec<Finding>;

    /// A sentence on what text the agent logs, and how to change that. Drafts are read as for `check`.
    fn logged_text(&self, _drafts: &[FileText<'_>], _folder: &Path, _: &Config) -> Option<String> {
        None
    }

    /// The faults that could harm the agent. The daemon logs them when it starts.
    fn hazards(&self, folder: &Path, env: &Env) -> Vec<Finding>;

    /// What to write, and where, to connect the agent to `url` without `setup`.
    fn manual_setup(&self, url: &str) -> ManualSetup;
}

/// Whether its program is on the path, or it has left settings for this user.
pub fn is_installed(agent: &dyn Agent, folder: &Path, env: &Env) -> bool {
    let bin_folders = std::env::split_paths(env.get("PATH").unwrap_or_default());
    let mut traces: Vec<PathBuf> = bin_folders.map(|bin| bin.join(agent.program())).collect();
    if let Some(settings) = agent.settings() {
        traces.extend(settings.files(Scope::User, folder, env));
    }
    traces.iter().any(|path| path.is_file())
}

/// Whose settings are edited.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    User,
    Project,
}

/// A settings file with the text that it holds, or is about to hold. A missing file has no text.
#[derive(Clone, Copy)]
pub struct FileText<'a> {
    pub path: &'a Path,
    pub text: &'a str,
}

/// Where an agent sent its telemetry before `setup`.
pub enum Destination {
    Collector(Collector),
    /// One that the daemon cannot forward to. The user is told what is lost, and what to do about it.
    Other {
        warning: &'static str,
        fix: &'static str,
    },
}

pub struct Collector {
    pub url: Url,
    pub protocol: Protocol,
    /// The user named it, the agent sends to it now, and it needs nothing but its address and protocol.
    pub can_be_adopted: bool,
}

pub struct ManualSetup {
    pub file: &'static str,
    pub text: String,
}
