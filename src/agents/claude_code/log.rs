//! One of Claude Code's log records, and what any kind of them can hold.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

use super::harmless::HARMLESS;
use crate::agents::{Entry, Record};
use crate::privacy::{TextPolicy, label};
use crate::trace::{Attribute, Failure, SpanEvent, SpanId, derive, names};

/// What stands in the place of a text that is not to be logged.
pub const HIDDEN: &str = "<REDACTED>";
/// How the keys begin that every record has. They name the session, the account and the machine.
const COMMON: [&str; 9] = [
    "event.",
    "user.",
    "organization.",
    "identity.",
    "anthropic.",
    "terminal.",
    "workspace.",
    "prompt.id",
    "prompt_text",
];

/// A hash of one of the agent's ids.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Key(u64);

pub fn event_name<'a>(record: &Record<'a>) -> &'a str {
    record.name.strip_prefix("claude_code.").unwrap_or(record.name)
}

pub fn is_first_of_process(record: &Record<'_>) -> bool {
    record.count("event.sequence") == Some(0)
}

/// A prompt that is handed to the model together with the results of its tools.
pub fn is_mid_turn(prompt: &Record<'_>) -> bool {
    prompt.text("delivery.mode") == Some("mid_turn")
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

    pub fn key(&self, attribute: &str) -> Option<Key> {
        self.text(attribute).map(|id| Key(derive(0, id)))
    }

    /// A text, unless the agent has hidden it.
    pub fn shown(&self, key: &str) -> Option<&str> {
        self.text(key).filter(|text| *text != HIDDEN)
    }

    pub fn body(&self, key: &str) -> Option<String> {
        self.policy.body(self.shown(key)?)
    }

    pub fn failure(&self, default_kind: &str) -> Failure {
        Failure {
            kind: label(self.text("error_type").unwrap_or(default_kind)),
            message: self.shown("error").and_then(|text| self.policy.preview(text)),
        }
    }

    pub fn attributes_where(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<Attribute> {
        self.copy_attributes(|key| is_wanted(key) && self.text(key) != Some(HIDDEN), &HARMLESS, self.policy)
    }

    pub fn as_span_event(&self) -> SpanEvent {
        let is_common =
            |key: &str| names::JOIN_KEYS.contains(&key) || COMMON.iter().any(|start| key.starts_with(start));
        let attributes = self.attributes_where(|key| !is_common(key));
        SpanEvent { at: self.at, name: label(self.name), attributes }
    }
}
