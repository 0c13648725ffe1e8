//! A stored session, with what is still open in it, as a tree for people to read.

mod json;
mod summary;

use std::collections::{HashMap, HashSet};

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value;
use opentelemetry_proto::tonic::trace::v1::{Span, status::StatusCode};
use prost::Message;

use crate::pipeline::Tracked;
use crate::spans::{self, Style};
use crate::store::queries::{Reader, Summary};
use crate::text::format;
use crate::time::Nanos;
pub use json::plain;

#[derive(serde::Serialize)]
pub struct Tree {
    pub session: Summary,
    /// Each span after its parent, and siblings in the order of their starts.
    pub spans: Vec<Node>,
}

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

impl Tree {
    pub fn read(reader: &Reader, session: Summary) -> crate::store::Result<Self> {
        let (mut nodes, mut ids) = (Vec::new(), HashSet::new());
        let mut add = |span: Span, is_open| {
            nodes.extend(ids.insert(span.span_id.clone()).then(|| Node::new(span, is_open)))
        };
        reader.chunks(&session, |chunk| {
            let resources =
                ExportTraceServiceRequest::decode(chunk).unwrap_or_default().resource_spans.into_iter();
            resources
                .flat_map(|resource| resource.scope_spans)
                .flat_map(|scope| scope.spans)
                .for_each(|span| add(span, false));
        })?;
        if let Some(Tracked { session, .. }) = reader.state(&session.id)? {
            session.open_work().iter().for_each(|work| add(spans::build(work, &session, Style::Otel), true));
        }
        let mut spans = in_order(nodes);
        summary::add(&mut spans, session.project.as_deref());
        Ok(Self { session, spans })
    }

    /// The spans directly under the one at `index`.
    pub fn children(&self, index: usize) -> impl Iterator<Item = &Node> {
        let depth = self.spans.get(index).map_or(0, |node| node.depth);
        self.spans
            .iter()
            .skip(index + 1)
            .take_while(move |node| node.depth > depth)
            .filter(move |node| node.depth == depth + 1)
    }
}

fn in_order(mut nodes: Vec<Node>) -> Vec<Node> {
    nodes.sort_by_key(|node| (node.start(), node.end()));
    let ids: HashSet<Vec<u8>> = nodes.iter().map(|node| node.span.span_id.clone()).collect();
    let (mut ordered, mut families) = (Vec::with_capacity(nodes.len()), HashMap::<Vec<u8>, Vec<Node>>::new());
    for node in nodes.into_iter().rev() {
        families
            .entry(ids.get(&node.span.parent_span_id).cloned().unwrap_or_default())
            .or_default()
            .push(node);
    }
    let mut path: Vec<Vec<Node>> = families.remove(&Vec::new()).into_iter().collect();
    while let Some(siblings) = path.last_mut() {
        let Some(node) = siblings.pop() else {
            path.pop();
            continue;
        };
        let (is_last_child, depth) = (siblings.is_empty(), path.len() - 1);
        path.extend(families.remove(&node.span.span_id));
        ordered.push(Node { depth, is_last_child, ..node });
    }
    ordered
}

impl Node {
    fn new(span: Span, is_open: bool) -> Self {
        let node =
            Self { span, kind: Kind::Hook, depth: 0, is_last_child: false, is_open, summary: String::new() };
        let kind = match node.text("gen_ai.operation.name").unwrap_or_default() {
            "invoke_workflow" => Kind::Session,
            "invoke_agent" if node.get("gen_ai.agent.id").is_some() => Kind::Subagent,
            "invoke_agent" => Kind::Turn,
            "generate_content" => Kind::Llm,
            "execute_tool" => Kind::Tool,
            _ => Kind::Hook,
        };
        Self { kind, ..node }
    }

    fn get(&self, key: &str) -> Option<&any_value::Value> {
        self.span.attributes.iter().find(|pair| pair.key == key)?.value.as_ref()?.value.as_ref()
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        if let any_value::Value::StringValue(text) = self.get(key)? { Some(text) } else { None }
    }

    pub fn count(&self, key: &str) -> Option<u64> {
        if let any_value::Value::IntValue(count) = self.get(key)? { (*count).try_into().ok() } else { None }
    }

    pub fn id(&self) -> String {
        hex::encode(&self.span.span_id)
    }

    pub fn start(&self) -> Nanos {
        self.span.start_time_unix_nano
    }

    pub fn end(&self) -> Nanos {
        self.span.end_time_unix_nano.max(self.start())
    }

    pub fn duration(&self) -> String {
        format::duration(self.end() - self.start())
    }

    pub fn is_running(&self) -> bool {
        self.text("gemini.outcome") == Some("running")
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
        let failed = || {
            self.failure()
                .map(|_| if self.text("tool.decision") == Some("reject") { "refused" } else { "failed" })
        };
        self.text("gemini.outcome").or_else(failed)
    }

    pub fn is_main_call(&self) -> bool {
        self.kind == Kind::Llm && self.text("gemini.role") == Some("main")
    }

    pub fn title(&self) -> String {
        let named = |key| self.text(key).unwrap_or(&self.span.name).to_owned();
        match self.kind {
            Kind::Session => "Session".to_owned(),
            Kind::Turn => format!("Turn {}", self.count("turn.number").unwrap_or_default()),
            Kind::Subagent => named("gen_ai.agent.name"),
            Kind::Llm => named("llm.model_name"),
            Kind::Tool => named("tool.name"),
            Kind::Hook => self.span.name.clone(),
        }
    }

    pub fn tokens(&self) -> Option<u64> {
        self.count("llm.token_count.total")
            .or_else(|| self.count("gemini.usage.total_token_count"))
            .filter(|tokens| *tokens > 0)
    }

    pub fn cost(&self) -> Option<String> {
        let cost = match self.get("llm.cost.total").or_else(|| self.get("gemini.usage.cost_usd")) {
            Some(any_value::Value::DoubleValue(cost)) => Some(*cost),
            _ => None,
        };
        self.tokens().map(|_| format::cost(cost, self.count("gemini.usage.unpriced_call_count").unwrap_or(0)))
    }
}
