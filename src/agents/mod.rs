//! What each agent sends, and how it is set up.

pub mod gemini;
pub mod process;
pub mod settings;

use settings::AgentSettings;

/// The settings of every agent. The first is the one that `setup` connects.
pub fn all_settings() -> impl Iterator<Item = &'static dyn AgentSettings> {
    std::iter::once(&gemini::settings::SettingsFile as &dyn AgentSettings)
}
