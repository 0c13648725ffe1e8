//! Which agents are on, as `setup` changes that and tells of it.

use std::path::Path;

use anyhow::Result;

use super::file::EditedFile;
use crate::agents::settings::{AgentSettings, FileText, Scope, is_installed};
use crate::agents::{self, Agent};
use crate::cli::output::say;
use crate::config::Config;
use crate::config::paths::APP;

pub fn turn_on(agent: &dyn Agent, config: &mut Config) -> Result<()> {
    if agents::is_on(agent, &config.settings) {
        return Ok(());
    }
    let mut names = config.settings.agents.clone();
    names.push(agent.profile().name.to_owned());
    config.choose("agents", &names.join("\n"))
}

/// Returns whether that changes the settings. The default agent stays on, as it was before any `setup`.
pub fn turn_off(agent: &dyn Agent, config: &mut Config) -> Result<bool> {
    if agents::is_default(agent) || !agents::is_on(agent, &config.settings) {
        return Ok(false);
    }
    let mut names = config.settings.agents.clone();
    names.retain(|name| name != agent.profile().name);
    config.choose("agents", &names.join("\n"))?;
    Ok(true)
}

pub fn name_other_agents(folder: &Path, config: &Config) {
    for &agent in agents::ALL {
        if let Some(settings) = agent.settings()
            && !agents::is_on(agent, &config.settings)
            && is_installed(agent, folder, &config.env)
        {
            let name = agent.profile().name;
            say(format_args!(
                "{} is installed too. To trace it, run `{APP} setup {name}`.",
                settings.display_name()
            ));
        }
    }
}

/// An agent beside this one whose user settings point to the daemon.
pub fn other_connected_agent(
    agent: &dyn Agent,
    folder: &Path,
    config: &Config,
) -> Option<&'static dyn AgentSettings> {
    let others = agents::ALL.iter().filter(|other| other.profile().name != agent.profile().name);
    others.filter_map(|other| other.settings()).find(|settings| {
        let files = settings.files(Scope::User, folder, &config.env);
        files.iter().any(|path| is_connected(*settings, path))
    })
}

fn is_connected(settings: &dyn AgentSettings, path: &Path) -> bool {
    EditedFile::read(path).is_ok_and(|file| settings.is_connected(FileText { path, text: file.text() }))
}
