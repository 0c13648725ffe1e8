//! One stored span, and what people ask about it.

use opentelemetry_proto::tonic::common::v1::any_value;
use opentelemetry_proto::tonic::trace::v1::{Span, status::StatusCode};

use crate::text::format;
use crate::time::UnixTime;
use crate::trace::names::{self, Name, operation};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Session,
    Turn,
    Subagent,
    Llm,
    Tool,
    Hook,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Session => "session",
            Self::Turn => "turn",
            Self::Subagent => "subagent",
            Self::Llm => "llm",
            Self::Tool => "tool",
            Self::Hook => "hook",
        }
    }
}

pub struct Node {
    pub span: Span,
    pub kind: Kind,
    pub depth: usize,
    pub is_last_child: bool,
    /// It has not been sent yet.
    pub is_open: bool,
    /// The few words that best say what it was about.
    pub summary: String,
}

impl Node {
    pub(super) fn new(span: Span, is_open: bool) -> Self {
        let node =
            Self { span, kind: Kind::Hook, depth: 0, is_last_child: false, is_open, summary: String::new() };
        let kind = match node.text(names::OPERATION).unwrap_or_default() {
            operation::SESSION => Kind::Session,
            operation::AGENT if node.get(names::GEN_AI_AGENT_ID).is_some() => Kind::Subagent,
            operation::AGENT => Kind::Turn,
            operation::TOOL => Kind::Tool,
            _ if node.text(names::SPAN_KIND) == Some("LLM") => Kind::Llm,
            _ => Kind::Hook,
        };
        Self { kind, ..node }
    }

    fn get(&self, name: impl Name) -> Option<&any_value::Value> {
        self.span.attributes.iter().find(|pair| name.matches(&pair.key))?.value.as_ref()?.value.as_ref()
    }

    pub fn text(&self, name: impl Name) -> Option<&str> {
        if let any_value::Value::StringValue(text) = self.get(name)? { Some(text) } else { None }
    }

    pub fn count(&self, name: impl Name) -> Option<u64> {
        if let any_value::Value::IntValue(count) = self.get(name)? { (*count).try_into().ok() } else { None }
    }

    pub fn id(&self) -> String {
        hex::encode(&self.span.span_id)
    }

    pub fn start(&self) -> UnixTime {
        UnixTime::from_nanos(self.span.start_time_unix_nano)
    }

    pub fn end(&self) -> UnixTime {
        UnixTime::from_nanos(self.span.end_time_unix_nano).max(self.start())
    }

    pub fn duration(&self) -> String {
        format::duration(self.end().since(self.start()))
    }

    pub fn is_running(&self) -> bool {
        self.text(names::OUTCOME) == Some("running")
    }

    /// Why it failed, if it did.
    pub fn failure(&self) -> Option<&str> {
        self.span
            .status
            .as_ref()
            .filter(|status| status.code() == StatusCode::Error)
            .map(|status| &*status.message)
    }

    /// A word for any end but success.
    pub fn mark(&self) -> Option<&str> {
        if let Some(outcome) = self.text(names::OUTCOME) {
            return Some(outcome);
        }
        self.failure()?;
        Some(if self.text(names::TOOL_DECISION) == Some("reject") { "refused" } else { "failed" })
    }

    pub fn is_main_call(&self) -> bool {
        self.kind == Kind::Llm && self.text(names::ROLE) == Some("main")
    }

    pub fn title(&self) -> String {
        let name = match self.kind {
            Kind::Session => Some("Session"),
            Kind::Turn => return format!("Turn {}", self.count(names::TURN_NUMBER).unwrap_or_default()),
            Kind::Subagent => self.text(names::GEN_AI_AGENT_NAME),
            Kind::Llm => self.text(names::LLM_MODEL),
            Kind::Tool => self.text(names::TOOL_NAME),
            Kind::Hook => None,
        };
        name.unwrap_or(&self.span.name).to_owned()
    }

    pub fn tokens(&self) -> Option<u64> {
        self.count(names::LLM_TOTAL_TOKENS)
            .or_else(|| self.count(names::TOTAL_COUNT))
            .filter(|tokens| *tokens > 0)
    }

    pub fn cost(&self) -> Option<String> {
        let cost = match self.get(names::LLM_COST).or_else(|| self.get(names::TOTAL_COST)) {
            Some(any_value::Value::DoubleValue(cost)) => Some(*cost),
            _ => None,
        };
        self.tokens().map(|_| format::cost(cost, self.count(names::UNPRICED_CALLS).unwrap_or(0)))
    }
}
