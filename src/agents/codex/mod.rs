//! Codex.
//!
//! Its logs give no id to a turn or a model call, and a subagent or a title logs as a conversation
//! of its own. So `entries` ties conversations to their session, and a `Thread` follows each in order.

mod calls;
mod entries;
mod harmless;
mod hook;
mod log;
mod reader;
mod settings;
mod subagents;
mod thread;
mod tool_text;
mod tools;
mod turns;

use std::time::Duration;

use super::settings::AgentSettings;
use super::{Agent, Entry, Notice, Reader, Record};
use crate::otlp::attributes::Attributes;
use crate::privacy::{Allowlist, TextPolicy};
use crate::time::UnixTime;
use crate::trace::{Profile, names};

const PROFILE: Profile = Profile {
    name: "codex",
    short_title: "Codex",
    namespace: "agent",
    call_operation: "chat",
    provider: "openai",
    llm_provider: "openai",
    llm_system: "openai",
    // It sends a batch every second.
    next_batch: Duration::from_millis(1500),
    slowest_batch: Duration::from_secs(6),
};

/// Its `service.name` is that of the front end, or of the server behind several.
const SERVICES: [&str; 9] = [
    "codex_exec",
    "codex-app-server",
    "codex_cli_rs",
    "codex-tui",
    "codex_vscode",
    "codex_mcp_server",
    "codex_sdk_ts",
    "codex_desktop",
    "Codex Desktop",
];

pub struct Codex;

impl Agent for Codex {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn reader(&self, saved: Option<&[u8]>) -> Option<Box<dyn Reader>> {
        super::restore::<reader::CodexReader>(saved)
    }

    fn harmless(&self) -> &'static Allowlist {
        &harmless::HARMLESS
    }

    fn recognises(&self, resource: &Attributes<'_>) -> bool {
        resource.text(names::SERVICE_NAME).is_some_and(|name| SERVICES.contains(&name))
    }

    fn entries<'a>(&self, records: Vec<Record<'a>>) -> Vec<Entry<'a>> {
        entries::of(records)
    }

    fn settings(&self) -> Option<&'static dyn AgentSettings> {
        Some(&settings::SettingsFiles)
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
