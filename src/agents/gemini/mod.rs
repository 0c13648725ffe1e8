//! Gemini CLI.
//!
//! Its logs give no id to a model call or a tool, so most of this folder pairs records by their
//! times, and knows how the releases from 0.7 on differ.

mod batch;
mod calls;
mod chats;
mod entries;
pub(super) mod family;
pub mod format_1;
mod harmless;
mod held;
mod hook;
mod hook_calls;
mod log;
mod native;
mod outfile;
mod owner;
mod reader;
mod requests;
mod response_text;
mod settings;
mod subagents;
mod tools;
mod turns;

use std::time::Duration;

use super::settings::AgentSettings;
use super::{Agent, Entry, NativeSpan, Notice, Reader, Record, SavedChats, SavedTelemetry};
use crate::otlp::attributes::Attributes;
use crate::privacy::{Allowlist, TextPolicy};
use crate::time::UnixTime;
use crate::trace::{Profile, Session, names};

const PROFILE: Profile = Profile {
    name: "gemini-cli",
    short_title: "Gemini",
    namespace: "gemini",
    call_operation: "generate_content",
    provider: "gcp.gen_ai",
    llm_provider: "google",
    llm_system: "vertexai",
    // Current releases send a batch every second, and old ones every five.
    next_batch: Duration::from_millis(1200),
    slowest_batch: Duration::from_secs(6),
};

pub struct Gemini;

impl Agent for Gemini {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn reader(&self, saved: Option<&[u8]>) -> Option<Box<dyn Reader>> {
        super::restore::<reader::GeminiReader>(saved)
    }

    fn harmless(&self) -> &'static Allowlist {
        &harmless::HARMLESS
    }

    fn recognises(&self, resource: &Attributes<'_>) -> bool {
        // OTEL_SERVICE_NAME in the user's shell renames the CLI.
        let script = resource.text("process.command").unwrap_or_default();
        let is_its_script = script.ends_with("/gemini") || script.contains("/@google/gemini-cli/");
        let is_renamed = is_its_script && resource.get(names::SESSION_ID).is_some();
        resource.text(names::SERVICE_NAME) == Some(PROFILE.name) || is_renamed
    }

    fn entries<'a>(&self, records: Vec<Record<'a>>) -> Vec<Entry<'a>> {
        entries::of(records)
    }

    fn conversation_keys(&self) -> &'static [&'static str] {
        family::request_text::CONVERSATION_KEYS
    }

    fn session_of<'a>(&self, span: &NativeSpan<'a>) -> Option<&'a str> {
        native::session_of(span)
    }

    fn settings(&self) -> Option<&'static dyn AgentSettings> {
        Some(&settings::SettingsFile)
    }

    fn program(&self) -> &'static str {
        "gemini"
    }

    fn read_hook(
        &self,
        input: &[u8],
        policy: &TextPolicy,
        now: UnixTime,
    ) -> serde_json::Result<Option<Notice>> {
        hook::read(input, policy, now)
    }

    fn announce(&self, notice: &Notice, session: &Session, resource: &[u8]) -> Option<Vec<u8>> {
        hook::run_finished(notice, session, resource)
    }

    fn saved_telemetry(&self) -> Option<Box<dyn SavedTelemetry>> {
        Some(Box::new(outfile::Outfile::default()))
    }

    fn saved_chats(&self) -> Option<&'static dyn SavedChats> {
        Some(&chats::Chats)
    }
}
