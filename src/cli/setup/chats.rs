//! Tells of the chats that an agent has saved, which can fill the history on the first day.

use crate::agents::Agent;
use crate::cli::output::say;
use crate::config::{Config, paths};
use crate::import::folder::count_chats;
use crate::text::format::plural;

pub fn offer(agent: &dyn Agent, config: &Config) {
    let Some(chats) = agent.saved_chats().filter(|_| config.settings.history_days > 0) else { return };
    let folder = chats.folder(&config.env);
    let count = count_chats(&folder, agent) as u64;
    if count > 0
        && let Ok(folder) = shlex::try_quote(&folder.to_string_lossy())
    {
        let found = plural(count, "saved chat");
        say(format_args!(
            "Found {found}. This puts saved chats into the history:\n  {} import {folder}",
            paths::APP
        ));
    }
}
