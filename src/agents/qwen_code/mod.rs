//! Qwen Code, a fork of Gemini CLI.
//!
//! Its logs give ids to model calls, tools and subagents. Only its native spans, which come up to five
//! seconds later, say when a request left, how long a tool waited, and that a turn is over.

mod calls;
mod harmless;
mod held;
mod hook;
mod log;
mod native;
mod native_calls;
mod reader;
mod settings;
mod subagents;
mod tools;
mod turns;

use std::time::Duration;

use super::gemini::family::request_text;
use super::settings::AgentSettings;
use super::{Agent, Effect, Entry, NativeSpan, Notice, Reader, Record, entry};
use crate::privacy::{Allowlist, TextPolicy};
use crate::time::UnixTime;
use crate::trace::{Profile, names};

/// It sends its spans five seconds after the first of a batch. Its logs are never slower.
const BATCH: Duration = Duration::from_secs(6);

const PROFILE: Profile = Profile {
    name: "qwen-code",
    short_title: "Qwen",
    namespace: "agent",
    call_operation: "chat",
    provider: "qwen",
    llm_provider: "qwen",
    llm_system: "qwen",
    next_batch: BATCH,
    slowest_batch: BATCH,
};

pub struct QwenCode;

impl Agent for QwenCode {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn reader(&self, saved: Option<&[u8]>) -> Option<Box<dyn Reader>> {
        super::restore::<reader::QwenReader>(saved)
    }

    fn harmless(&self) -> &'static Allowlist {
        &harmless::HARMLESS
    }

    fn entries<'a>(&self, records: Vec<Record<'a>>) -> Vec<Entry<'a>> {
        let mut entries: Vec<Entry<'a>> =
            records.into_iter().filter_map(|record| Entry::new(record, &[names::SESSION_ID])).collect();
        for entry in &mut entries {
            if matches!(log::event_name(&entry.record), "session.start" | "user_prompt") {
                entry.effect = Effect::Starts;
            }
        }
        entry::in_order(entries, |_| 0)
    }

    fn conversation_keys(&self) -> &'static [&'static str] {
        request_text::CONVERSATION_KEYS
    }

    fn session_of<'a>(&self, span: &NativeSpan<'a>) -> Option<&'a str> {
        native::session_of(span)
    }

    fn settings(&self) -> Option<&'static dyn AgentSettings> {
        Some(&settings::SettingsFile)
    }

    fn program(&self) -> &'static str {
        "qwen"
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
