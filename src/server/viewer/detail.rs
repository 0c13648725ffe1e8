//! The panel of one span.

use askama::Template;
use opentelemetry_proto::tonic::common::v1::KeyValue;
use opentelemetry_proto::tonic::trace::v1::span::{Event, Link};

use super::{escaped, session_url};
use crate::history::{Kind, Node, Tree, plain};
use crate::text::format;
use crate::time::UnixTime;
use crate::trace::names;

#[derive(Template)]
#[template(path = "detail.html")]
pub struct Detail<'a> {
    node: &'a Node,
    tree: &'a Tree,
    backend_url: Option<String>,
}

impl askama::filters::HtmlSafe for Detail<'_> {}

impl<'a> Detail<'a> {
    pub fn new(node: &'a Node, tree: &'a Tree, link_template: Option<&str>) -> Self {
        let fill = |template: &str| {
            let url = template
                .replace("{trace_id}", &hex::encode(&node.span.trace_id))
                .replace("{span_id}", &node.id());
            url.replace("{session_id}", &escaped(&tree.session.id))
        };
        Self { node, tree, backend_url: link_template.map(fill) }
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let node = self.node;
        let started = node.start().local().strftime("%T").to_string();
        let mut facts = vec![("Started", started), ("Took", node.duration())];
        facts.extend(node.wait().map(|wait| ("Waited", format::duration(wait))));
        facts.extend(node.exit_code().map(|code| ("Exit code", code.to_string())));
        for (name, count) in token_counts(node) {
            facts.extend(count.filter(|count| *count > 0).map(|count| (name, format::grouped(count))));
        }
        facts.extend(node.cost().map(|cost| ("Est. at list price", cost)));
        facts
            .extend(node.text(names::TOOL_DECISION).map(|decision| ("Decision", decision.replace('_', " "))));
        let lines = node.count(names::TOOL_LINES_ADDED).zip(node.count(names::TOOL_LINES_REMOVED));
        facts.extend(lines.map(|(added, removed)| ("Lines", format!("+{added} −{removed}"))));
        facts
    }

    fn texts(&self) -> impl Iterator<Item = (&'static str, String)> {
        let labels = match self.node.kind {
            Kind::Session => ["First prompt", "Last answer"],
            Kind::Turn => ["Prompt", "Answer"],
            Kind::Subagent => ["Task", "Last response"],
            Kind::Tool => ["Arguments", "Result"],
            _ => ["Last message in", "Response"],
        };
        let texts = labels.into_iter().zip([self.node.text(names::INPUT), self.node.text(names::OUTPUT)]);
        texts.filter_map(|(name, text)| Some((name, readable(text?))))
    }

    /// How the linked spans relate to this one.
    fn relation(&self) -> &'static str {
        match self.node.kind {
            Kind::Tool => "Asked for by",
            Kind::Session | Kind::Turn => "Continues",
            Kind::Approval => "Belongs to",
            _ => "Reads the result of",
        }
    }

    fn links(&self) -> Vec<&Node> {
        let target = |link: &Link| self.tree.spans.iter().find(|node| node.has_id(&link.span_id));
        self.node.span.links.iter().filter_map(target).collect()
    }

    fn offset(&self, event: &Event) -> String {
        format::duration(UnixTime::from_nanos(event.time_unix_nano).since(self.node.start()))
    }

    fn value(pair: &KeyValue) -> String {
        let value = plain(pair.value.as_ref());
        value.as_str().map_or_else(|| value.to_string(), str::to_owned)
    }
}

/// Those of a model call, or else the totals, which older spans have only under the agent's own names.
/// The output is shown without the thoughts.
fn token_counts(node: &Node) -> [(&'static str, Option<u64>); 4] {
    let input = node.count(names::INPUT_TOKENS).or(node.count(names::TOTAL_INPUT_TOKENS));
    let cached = node.count(names::CACHE_READ_TOKENS).or(node.count(names::TOTAL_CACHE_READ_TOKENS));
    let thoughts = node.count(names::REASONING_TOKENS).or(node.count(names::TOTAL_REASONING_TOKENS));
    let thoughts = thoughts.or(node.count(names::TOTAL_THOUGHTS_COUNT));
    let output = node.count(names::OUTPUT_TOKENS).or(node.count(names::TOTAL_OUTPUT_TOKENS));
    let output = output.map(|output| output.saturating_sub(thoughts.unwrap_or(0)));
    [
        ("Input", input.or(node.count(names::TOTAL_INPUT_COUNT))),
        ("of it cached", cached.or(node.count(names::TOTAL_CACHED_COUNT))),
        ("Output", output.or(node.count(names::TOTAL_OUTPUT_COUNT))),
        ("Thoughts", thoughts),
    ]
}

/// A JSON object is indented.
fn readable(text: &str) -> String {
    let object = serde_json::from_str::<serde_json::Map<_, _>>(text);
    object.and_then(|object| serde_json::to_string_pretty(&object)).unwrap_or_else(|_| text.to_owned())
}
