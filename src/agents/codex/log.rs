//! One of Codex's log records, and which kind it is.

use std::ops::Deref;

use super::harmless::HARMLESS;
use crate::agents::{Entry, Record};
use crate::privacy::{TextPolicy, label};
use crate::trace::{Prices, SpanEvent, SpanId};

/// What stands for a prompt unless `log_user_prompt` is set.
pub const HIDDEN_PROMPT: &str = "[REDACTED]";
/// What most records have, and a span event need not repeat.
const COMMON: &[&str] = &[
    "event.name",
    "event.timestamp",
    "session.id",
    "conversation.id",
    "gen_ai.conversation.id",
    "app.version",
    "auth_mode",
    "originator",
    "terminal.type",
    "model",
    "slug",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Event {
    ConversationStart,
    Prompt,
    HttpRequest,
    WebSocketRequest,
    /// A piece of an answer, or a timing.
    Progress,
    /// The last chunk. The usage follows, if the provider gave any.
    StreamEnd,
    Usage,
    StreamError,
    /// The final answer of a turn.
    Answer,
    ToolStart,
    ToolDecision,
    ToolResult,
    /// From one agent to another.
    Message,
    Other,
}

impl Event {
    pub fn of(record: &Record<'_>) -> Self {
        match record.name.strip_prefix("codex.").unwrap_or_default() {
            "conversation_starts" => Self::ConversationStart,
            "user_prompt" => Self::Prompt,
            "api_request" if is_model_call(record) => Self::HttpRequest,
            "websocket_request" => Self::WebSocketRequest,
            "sse_event" => Self::of_stream(record),
            "websocket_event" | "startup_phase" | "turn_ttft" => Self::Progress,
            "websocket_connect" if record.flag("success") == Some(true) => Self::Progress,
            "agent_response" => Self::Answer,
            "guardian_probe_comparison" if record.text("stage") == Some("tool") => Self::ToolStart,
            "tool_decision" => Self::ToolDecision,
            "tool_result" => Self::ToolResult,
            "agent_communication" => Self::Message,
            _ => Self::Other,
        }
    }

    fn of_stream(record: &Record<'_>) -> Self {
        let has_error = record.text("error.message").is_some();
        match record.text("event.kind") {
            None | Some("response.completed" | "response.failed") if has_error => Self::StreamError,
            Some("response.completed") if record.count("input_token_count").is_some() => Self::Usage,
            Some("response.completed") => Self::StreamEnd,
            // The stream goes on after a chunk that could not be parsed.
            _ => Self::Progress,
        }
    }
}

/// The list of models is fetched by the same client. Old releases name no endpoint.
fn is_model_call(request: &Record<'_>) -> bool {
    request.text("endpoint").is_none_or(|path| path.contains("responses") || path.contains("completions"))
}

/// A run of `codex exec`, which has one prompt and nobody to ask.
pub fn is_one_shot(record: &Record<'_>) -> Option<bool> {
    Some(matches!(record.text("originator")?, "codex_exec" | "codex_sdk_ts"))
}

/// An entry, with what is needed to put it on a span.
pub struct Log<'a> {
    pub entry: &'a Entry<'a>,
    pub event: Event,
    pub policy: &'a TextPolicy,
    pub prices: &'a Prices,
}

impl<'a> Deref for Log<'a> {
    type Target = Record<'a>;

    fn deref(&self) -> &Record<'a> {
        &self.entry.record
    }
}

impl Log<'_> {
    pub fn span_id(&self, purpose: &str) -> SpanId {
        self.entry.fingerprint.span_id(purpose)
    }

    pub fn body(&self, key: &str) -> Option<String> {
        self.policy.body(self.text(key)?)
    }

    pub fn as_span_event(&self) -> SpanEvent {
        let is_wanted = |key: &str| !COMMON.contains(&key) && !key.starts_with("user.");
        let attributes = self.copy_attributes(is_wanted, &HARMLESS, self.policy);
        SpanEvent { at: self.at, name: label(self.name), attributes }
    }
}
