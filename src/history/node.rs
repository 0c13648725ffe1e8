//! One stored span, and what people ask about it.

use std::time::Duration;

use opentelemetry_proto::tonic::common::v1::any_value;
use opentelemetry_proto::tonic::trace::v1::{Span, status::StatusCode};

use super::Kind;
use super::context::{CacheMiss, Share};
use crate::text::format;
use crate::time::UnixTime;
use crate::trace::names::{self, Name};

/// A shorter wait is only the agent's own scheduling.
const NOTABLE_WAIT: Duration = Duration::from_millis(500);

pub struct Node {
    pub span: Span,
    pub kind: Kind,
    pub depth: usize,
    pub is_last_child: bool,
    /// It has not been sent yet.
    pub is_open: bool,
    /// The few words that best say what it was about.
    pub summary: String,
    /// Of a turn: the spans that continued it, and are shown as part of it.
    pub joined_ids: Vec<Vec<u8>>,
    /// Of a tool: what its result has added to the context.
    pub share: Option<Share>,
    /// Of a model call.
    pub cache_miss: Option<CacheMiss>,
    /// Of a model call: it is the first with a shortened context.
    pub follows_compression: bool,
}

impl Node {
    pub(super) fn new(span: Span, is_open: bool) -> Self {
        let node = Self {
            span,
            kind: Kind::Hook,
            depth: 0,
            is_last_child: false,
            is_open,
            summary: String::new(),
            joined_ids: Vec::new(),
            share: None,
            cache_miss: None,
            follows_compression: false,
        };
        let kind = Kind::of(|name| node.text(name));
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

    pub fn has_id(&self, id: &[u8]) -> bool {
        self.span.span_id == id || self.joined_ids.iter().any(|joined| joined == id)
    }

    fn is_set(&self, name: &str) -> bool {
        self.get(name) == Some(&any_value::Value::BoolValue(true))
    }

    pub(super) fn is_continuation(&self) -> bool {
        self.kind == Kind::Turn && self.is_set(names::TURN_CONTINUED)
    }

    pub fn has_inferred_times(&self) -> bool {
        self.is_set(names::TIMES_INFERRED)
    }

    pub fn start(&self) -> UnixTime {
        UnixTime::from_nanos(self.span.start_time_unix_nano)
    }

    pub fn end(&self) -> UnixTime {
        UnixTime::from_nanos(self.span.end_time_unix_nano).max(self.start())
    }

    pub fn length(&self) -> Duration {
        self.end().since(self.start())
    }

    /// One that is inferred is marked `~`.
    pub fn duration(&self) -> String {
        let mark = if self.has_inferred_times() { "~" } else { "" };
        format!("{mark}{}", format::duration(self.length()))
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

    /// A turn or subagent fails because something in it did, and only that counts.
    pub fn is_error(&self) -> bool {
        self.failure().is_some() && !matches!(self.kind, Kind::Session | Kind::Turn | Kind::Subagent)
    }

    /// A word for any end but success.
    pub fn mark(&self) -> Option<&str> {
        // The status tells these two, and is on the spans of every release.
        if let Some(outcome) =
            self.text(names::OUTCOME).filter(|outcome| !matches!(*outcome, "ok" | "failed"))
        {
            return Some(outcome);
        }
        self.failure()?;
        Some(if self.text(names::TOOL_DECISION) == Some("reject") { "refused" } else { "failed" })
    }

    /// From the request for a tool until it ran.
    pub fn wait(&self) -> Option<Duration> {
        self.count(names::TOOL_WAIT).map(Duration::from_millis)
    }

    pub fn exit_code(&self) -> Option<i64> {
        if let any_value::Value::IntValue(code) = self.get(names::TOOL_EXIT_CODE)? {
            Some(*code)
        } else {
            None
        }
    }

    /// What a row says beside its mark.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        notes.extend(self.exit_code().filter(|code| *code != 0).map(|code| format!("exit {code}")));
        let wait = self.wait().filter(|wait| *wait >= NOTABLE_WAIT);
        notes.extend(wait.map(|wait| format!("waited {}", format::duration(wait))));
        notes.extend(self.cache_miss.map(|_| "cache missed".to_owned()));
        notes.extend(self.follows_compression.then(|| "compressed".to_owned()));
        notes
    }

    pub fn is_main_call(&self) -> bool {
        self.kind == Kind::Llm && self.text(names::ROLE) == Some("main")
    }

    /// A call of the agent or of a subagent, and not side work such as routing or a title.
    pub fn is_conversation_call(&self) -> bool {
        self.kind == Kind::Llm && matches!(self.text(names::ROLE), Some("main" | "subagent"))
    }

    /// An approval, or a tool whose whole work is to ask a question.
    pub fn waits_for_a_person(&self) -> bool {
        let asks = |tool: &str| {
            let tool = tool.to_lowercase().replace('_', "");
            tool.starts_with("askuser") || tool.ends_with("userinput")
        };
        self.kind == Kind::Approval
            || self.kind == Kind::Tool && self.text(names::TOOL_NAME).is_some_and(asks)
    }

    /// Of a tool: its command or file, or else its name.
    pub fn subject(&self) -> String {
        if self.summary.is_empty() { self.title() } else { format::line(&self.summary, 60) }
    }

    pub fn title(&self) -> String {
        let name = match self.kind {
            Kind::Session => Some("Session"),
            Kind::Turn => return format!("Turn {}", self.turn_number()),
            Kind::Subagent => self.text(names::GEN_AI_AGENT_NAME),
            Kind::Llm => self.text(names::LLM_MODEL),
            Kind::Tool => self.text(names::TOOL_NAME),
            Kind::Approval => Some("Approval"),
            Kind::Hook => None,
        };
        name.unwrap_or(&self.span.name).to_owned()
    }

    pub fn searchable_text(&self) -> String {
        let texts = [self.text(names::INPUT), self.text(names::OUTPUT), self.mark(), self.failure()];
        // A call's input repeats the prompt or the results before it.
        let own_texts = texts.into_iter().skip(usize::from(self.kind == Kind::Llm)).flatten();
        format!("{} {} {}", self.title(), self.summary, own_texts.collect::<Vec<_>>().join(" "))
    }

    pub fn turn_number(&self) -> u64 {
        self.count(names::TURN_NUMBER).unwrap_or_default()
    }

    pub fn tokens(&self) -> Option<u64> {
        self.count(names::LLM_TOTAL_TOKENS)
            .or_else(|| self.count(names::TOTAL_TOKENS))
            .or_else(|| self.count(names::TOTAL_COUNT))
            .filter(|tokens| *tokens > 0)
    }

    pub fn cost(&self) -> Option<String> {
        let cost = match self.get(names::LLM_COST).or_else(|| self.get(names::TOTAL_COST)) {
            Some(any_value::Value::DoubleValue(cost)) => Some(*cost),
            _ => None,
        };
        let unpriced_calls = self.count(names::UNPRICED_CALLS).unwrap_or(0);
        // One span of a continued turn may have had no call, and so a cost of zero.
        let known_cost = cost.filter(|cost| *cost > 0.0 || unpriced_calls == 0);
        self.tokens().map(|_| format::cost(known_cost, unpriced_calls))
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;
    use crate::otlp::span::{ATTRIBUTES, PutAttribute};

    fn notes(exit_code: i64, wait_ms: i64) -> Vec<String> {
        let mut encoded = Vec::new();
        exit_code.put(&mut encoded, ATTRIBUTES, "tool.exit_code");
        wait_ms.put(&mut encoded, ATTRIBUTES, "tool.wait_ms");
        Node::new(Span::decode(&*encoded).unwrap(), false).notes()
    }

    #[test]
    fn a_tools_row_tells_of_a_failed_exit_and_a_long_wait() {
        assert_eq!(notes(-1, 9800), ["exit -1", "waited 9.8 s"]);
        assert!(notes(0, 12).is_empty());
    }
}
