//! One of Gemini's log records, and what any kind of them can hold.

use std::ops::Deref;

use super::harmless::HARMLESS;
use crate::agents::{Entry, Record};
use crate::privacy::{TextPolicy, label};
use crate::trace::{Attribute, Failure, SpanEvent, SpanId};

pub const DETAILS: &str = "gen_ai.client.inference.operation.details";
const ERROR_KEYS: [&str; 2] = ["error", "error.message"];
const ERROR_TYPE_KEYS: [&str; 2] = ["error_type", "error.type"];
/// What every record has, and its span says already.
const COMMON: &[&str] = &[
    "session.id",
    "sessionId",
    "installation.id",
    "user.email",
    "interactive",
    "auth_type",
    "experiments.ids",
    "event.name",
    "event.timestamp",
    "prompt_id",
    "conversation.id",
    "gen_ai.conversation.id",
];

pub fn event_name<'a>(record: &Record<'a>) -> &'a str {
    record.name.strip_prefix("gemini_cli.").unwrap_or(record.name)
}

pub fn prompt_id<'a>(record: &Record<'a>) -> &'a str {
    record.text("prompt_id").unwrap_or_default()
}

pub fn model_name<'a>(record: &Record<'a>) -> Option<&'a str> {
    record.first_text(&["model", "model_name"])
}

/// Such a record is logged before the tool itself.
pub fn is_about_a_tool(record: &Record<'_>) -> bool {
    matches!(event_name(record), "file_operation" | "tool_output_truncated")
        && record.text("tool_name").is_some()
}

/// An entry, with the policy for its text.
pub struct Log<'a> {
    pub entry: &'a Entry<'a>,
    pub policy: &'a TextPolicy,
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

    pub fn error(&self) -> Option<&str> {
        self.first_text(&ERROR_KEYS)
    }

    pub fn error_type(&self) -> Option<&str> {
        self.first_text(&ERROR_TYPE_KEYS)
    }

    pub fn failure(&self, default_kind: &str) -> Failure {
        Failure {
            kind: label(self.error_type().unwrap_or(default_kind)),
            message: self.error().and_then(|text| self.policy.preview(text)),
        }
    }

    pub fn attributes_where(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<Attribute> {
        self.copy_attributes(is_wanted, &HARMLESS, self.policy)
    }

    pub fn as_span_event(&self) -> SpanEvent {
        let attributes = self.attributes_where(|key| !COMMON.contains(&key));
        SpanEvent { at: self.at, name: label(self.name), attributes }
    }
}
