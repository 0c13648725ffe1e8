//! Claude Code.
//!
//! Its logs give ids to prompts, model calls, tools and subagents. They do not say when a turn ends,
//! which tool started a subagent, or whether a prompt was typed.

mod calls;
mod cost;
mod entries;
mod harmless;
mod hook;
mod hook_calls;
mod log;
mod prompts;
mod reader;
mod settings;
mod subagents;
mod tools;
mod turns;

use std::time::Duration;

use super::settings::AgentSettings;
use super::{Agent, Entry, Notice, Reader, Record};
use crate::privacy::{Allowlist, TextPolicy};
use crate::time::UnixTime;
use crate::trace::Profile;

/// It sends its logs five seconds after the first of a batch.
const BATCH: Duration = Duration::from_secs(6);

const PROFILE: Profile = Profile {
    name: "claude-code",
    short_title: "Claude",
    namespace: "agent",
    call_operation: "chat",
    provider: "anthropic",
    llm_provider: "anthropic",
    llm_system: "anthropic",
    next_batch: BATCH,
    slowest_batch: BATCH,
};

pub struct ClaudeCode;

impl Agent for ClaudeCode {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn reader(&self, saved: Option<&[u8]>) -> Option<Box<dyn Reader>> {
        super::restore::<reader::ClaudeReader>(saved)
    }

    fn harmless(&self) -> &'static Allowlist {
        &harmless::HARMLESS
    }

    fn entries<'a>(&self, records: Vec<Record<'a>>) -> Vec<Entry<'a>> {
        entries::of(records)
    }

    fn settings(&self) -> Option<&'static dyn AgentSettings> {
        Some(&settings::SettingsFile)
    }

    fn program(&self) -> &'static str {
        "claude"
    }

    fn read_hook(
        &self,
        input: &[u8],
        policy: &TextPolicy,
        now: UnixTime,
    ) -> serde_json::Result<Option<Notice>> {
        hook::read(input, policy, now)
    }
}
