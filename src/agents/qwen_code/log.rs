//! One of Qwen Code's log records, and what any kind of them can hold.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

use super::harmless::HARMLESS;
use crate::agents::{Entry, Record};
use crate::privacy::{TextPolicy, label};
use crate::trace::{Failure, SpanEvent, SpanId, derive, names};

/// What stands between the session's id and the prompt's number.
const TURN_MARK: &str = "########";
/// How the names begin of the agents that tend its memory and skills.
const MANAGED: &str = "managed-";

/// A hash of one of the agent's ids.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Key(u64);

impl Key {
    pub fn of(id: &str) -> Self {
        Self(derive(0, label(id)))
    }
}

/// Whose work a record is, by its prompt id. `subagent_name` is no guide: it leaks into the main agent's calls.
#[derive(Clone, Copy, PartialEq)]
pub enum Owner<'a> {
    Main,
    /// With its id, which is its name and the id of the tool call that started it.
    Subagent(&'a str),
    /// With its purpose.
    Helper(&'a str),
    /// The `/compress` command.
    Compression,
}

impl<'a> Owner<'a> {
    pub fn of(prompt_id: &'a str) -> Self {
        if prompt_id.contains(TURN_MARK) {
            return Self::Main;
        }
        match prompt_id.split('#').nth(1) {
            Some(agent) if is_managed(agent) => Self::Helper("memory"),
            Some(agent) => Self::Subagent(agent),
            None if prompt_id.starts_with("compress-") => Self::Compression,
            None if matches!(prompt_id, "forked_query" | "prompt_suggestion") => Self::Helper("suggestion"),
            None if prompt_id == "speculation" => Self::Helper(prompt_id),
            None => Self::Helper(prompt_id.strip_prefix("side-query:").unwrap_or("side_query")),
        }
    }

    pub fn is_helper(self) -> bool {
        matches!(self, Self::Helper(_) | Self::Compression)
    }
}

pub fn is_managed(agent: &str) -> bool {
    agent.starts_with(MANAGED)
}

pub fn event_name<'a>(record: &Record<'a>) -> &'a str {
    record.name.strip_prefix("qwen-code.").unwrap_or(record.name)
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

impl<'a> Log<'a> {
    pub fn span_id(&self, purpose: &str) -> SpanId {
        self.entry.fingerprint.span_id(purpose)
    }

    pub fn key(&self, attribute: &str) -> Option<Key> {
        self.text(attribute).map(Key::of)
    }

    pub fn prompt_id(&self) -> &'a str {
        self.text("prompt_id").unwrap_or_default()
    }

    pub fn error(&self) -> Option<&'a str> {
        self.first_text(&["error", "error.message", "error_message"])
    }

    pub fn failure(&self, default_kind: &str) -> Failure {
        Failure {
            kind: label(self.first_text(&["error_type", "error.type"]).unwrap_or(default_kind)),
            message: self.error().and_then(|text| self.policy.preview(text)),
        }
    }

    pub fn as_span_event(&self) -> SpanEvent {
        let is_common = |key: &str| {
            names::JOIN_KEYS.contains(&key) || key.starts_with("event.") || key.starts_with("user.")
        };
        let attributes = self.copy_attributes(|key| !is_common(key), &HARMLESS, self.policy);
        SpanEvent { at: self.at, name: label(self.name), attributes }
    }
}
