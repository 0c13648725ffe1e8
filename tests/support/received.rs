//! What has reached a collector, decoded by the generated OTLP types and not by the daemon's code.

use std::collections::{HashMap, HashSet};
use std::ops::Index;

use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, LogsData};
use opentelemetry_proto::tonic::metrics::v1::{Metric, MetricsData};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::{Span as RawSpan, TracesData};
use prost::Message;
use serde_json::{Value, json};

pub const OK: i32 = 1;
pub const ERROR: i32 = 2;

/// The protobuf requests of each signal, joined.
#[derive(Clone, Default)]
pub struct Received(pub HashMap<String, Vec<u8>>);

#[derive(Clone, Debug, PartialEq)]
pub struct Item<T> {
    pub raw: T,
    pub attributes: Value,
    pub resource: Value,
}

pub type Span = Item<RawSpan>;

impl<T> Index<&str> for Item<T> {
    type Output = Value;

    fn index(&self, key: &str) -> &Value {
        &self.attributes[key]
    }
}

pub fn plain(value: &Option<AnyValue>) -> Value {
    match value.as_ref().and_then(|value| value.value.clone()) {
        Some(any_value::Value::StringValue(text)) => json!(text),
        Some(any_value::Value::BoolValue(flag)) => json!(flag),
        Some(any_value::Value::IntValue(number)) => json!(number),
        Some(any_value::Value::DoubleValue(number)) => json!(number),
        Some(any_value::Value::ArrayValue(list)) => {
            list.values.into_iter().map(|item| plain(&Some(item))).collect()
        }
        _ => Value::Null,
    }
}

pub fn map(pairs: &[KeyValue]) -> Value {
    pairs.iter().map(|pair| (pair.key.clone(), plain(&pair.value))).collect()
}

fn item<T: Clone>(raw: &T, attributes: &[KeyValue], resource: &Option<Resource>) -> Item<T> {
    Item {
        raw: raw.clone(),
        attributes: map(attributes),
        resource: map(&resource.clone().unwrap_or_default().attributes),
    }
}

impl Received {
    pub fn add(&mut self, signal: &str, request: &[u8]) {
        self.0.entry(signal.to_owned()).or_default().extend(request);
    }

    pub fn bytes(&self, signal: &str) -> &[u8] {
        self.0.get(signal).map_or(&[], Vec::as_slice)
    }

    pub fn contains(&self, text: &str) -> bool {
        self.0.values().any(|bytes| super::holds(bytes, text))
    }

    pub fn spans(&self) -> Spans {
        let mut spans = Vec::new();
        for group in TracesData::decode(self.bytes("traces")).unwrap().resource_spans {
            spans.extend(
                group
                    .scope_spans
                    .iter()
                    .flat_map(|scope| &scope.spans)
                    .map(|span| item(span, &span.attributes, &group.resource)),
            );
        }
        spans.sort_by_key(|span| (span.raw.start_time_unix_nano, span.raw.span_id.clone()));
        Spans(spans)
    }

    pub fn logs(&self) -> Vec<Item<LogRecord>> {
        let mut logs = Vec::new();
        for group in LogsData::decode(self.bytes("logs")).unwrap().resource_logs {
            logs.extend(
                group
                    .scope_logs
                    .iter()
                    .flat_map(|scope| &scope.log_records)
                    .map(|log| item(log, &log.attributes, &group.resource)),
            );
        }
        logs
    }

    pub fn metrics(&self) -> Vec<Item<Metric>> {
        let mut metrics = Vec::new();
        for group in MetricsData::decode(self.bytes("metrics")).unwrap().resource_metrics {
            metrics.extend(
                group
                    .scope_metrics
                    .iter()
                    .flat_map(|scope| &scope.metrics)
                    .map(|metric| item(metric, &[], &group.resource)),
            );
        }
        metrics
    }

    pub fn bodies(&self) -> Vec<Value> {
        self.logs().iter().map(|log| plain(&log.raw.body)).collect()
    }
}

impl Span {
    /// `session`, `turn`, `subagent`, `llm`, `tool`, `approval`, `hook` or `overflow`.
    pub fn kind(&self) -> &str {
        if self.raw.name == "await_approval" {
            return "approval";
        }
        match self["gen_ai.operation.name"].as_str().unwrap_or_default() {
            "invoke_workflow" => "session",
            "invoke_agent" if self["gen_ai.agent.id"].is_null() => "turn",
            "invoke_agent" => "subagent",
            "generate_content" | "chat" => "llm",
            "execute_tool" => "tool",
            other => other,
        }
    }

    pub fn status(&self) -> i32 {
        self.raw.status.as_ref().map_or(0, |status| status.code)
    }

    pub fn count(&self, key: &str) -> i64 {
        self[key].as_i64().unwrap_or(0)
    }

    /// Of a session, turn or subagent.
    pub fn total_tokens(&self) -> i64 {
        self.either("agent.usage.total_tokens", "gemini.usage.total_token_count").as_i64().unwrap_or(0)
    }

    pub fn outcome(&self) -> &Value {
        self.either("agent.outcome", "gemini.outcome")
    }

    pub fn is_cancelled(&self) -> bool {
        self.outcome() == "cancelled" && self.status() != ERROR
    }

    /// A span that waited in an old store has only the old key.
    fn either(&self, key: &str, old_key: &str) -> &Value {
        self.attributes.get(key).unwrap_or(&self[old_key])
    }

    pub fn start_ms(&self) -> i64 {
        (self.raw.start_time_unix_nano / 1_000_000) as i64
    }

    pub fn end_ms(&self) -> i64 {
        (self.raw.end_time_unix_nano / 1_000_000) as i64
    }

    /// Start and end in milliseconds.
    pub fn times(&self) -> (i64, i64) {
        (self.start_ms(), self.end_ms())
    }
}

/// In the order of their starts.
#[derive(Debug, PartialEq)]
pub struct Spans(pub Vec<Span>);

impl Spans {
    pub fn of(&self, kind: &str) -> Vec<&Span> {
        self.0.iter().filter(|span| span.kind() == kind).collect()
    }

    #[track_caller]
    pub fn only(&self, kind: &str) -> &Span {
        assert_eq!(self.of(kind).len(), 1, "spans of kind {kind}");
        self.of(kind)[0]
    }

    pub fn parent(&self, span: &Span) -> Option<&Span> {
        self.0.iter().find(|other| {
            other.raw.span_id == span.raw.parent_span_id && other.raw.trace_id == span.raw.trace_id
        })
    }

    /// Nearest first.
    pub fn ancestors(&self, span: &Span) -> impl Iterator<Item = &Span> + use<'_> {
        std::iter::successors(self.parent(span), |span| self.parent(span))
    }

    pub fn ancestor(&self, span: &Span, kind: &str) -> Option<&Span> {
        self.ancestors(span).find(|span| span.kind() == kind)
    }

    /// The span that this one must lie in: its parent, but a subagent may outlive its tool.
    fn container(&self, span: &Span) -> &Span {
        let parent = self.parent(span).unwrap_or_else(|| panic!("{} has no parent", span.raw.name));
        if span.kind() == "subagent" { self.ancestor(span, "turn").unwrap_or(parent) } else { parent }
    }

    /// What must hold whatever was sent.
    pub fn assert_sound(&self) {
        let ids: HashSet<_> = self.0.iter().map(|span| &span.raw.span_id).collect();
        assert_eq!(ids.len(), self.0.len(), "a span was sent twice");
        assert!(
            self.0.iter().all(|span| span.raw.start_time_unix_nano < span.raw.end_time_unix_nano),
            "a span has no length"
        );
        for span in self.0.iter().filter(|span| !span.raw.parent_span_id.is_empty()) {
            let container = self.container(span);
            let times = [
                container.raw.start_time_unix_nano,
                span.raw.start_time_unix_nano,
                span.raw.end_time_unix_nano,
                container.raw.end_time_unix_nano,
            ];
            assert!(times.is_sorted(), "{} lies outside {}", span.raw.name, container.raw.name);
        }
        for session in self.of("session") {
            let calls =
                || self.of("llm").into_iter().filter(|call| call.raw.trace_id == session.raw.trace_id);
            assert_eq!(session.count("session.api_call_count"), calls().count() as i64);
            assert_eq!(
                session.total_tokens(),
                calls().map(|call| call.count("llm.token_count.total")).sum::<i64>()
            );
        }
    }
}
