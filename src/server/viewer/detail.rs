//! The panel of one span.

use askama::Template;
use opentelemetry_proto::tonic::common::v1::KeyValue;
use opentelemetry_proto::tonic::trace::v1::span::{Event, Link};

use super::{escaped, session_url};
use crate::history::{Kind, Node, Tree, plain};
use crate::text::format;
use crate::time::UnixTime;

const TOKEN_COUNTS: [(&str, &str, &str); 4] = [
    ("Input", "gen_ai.usage.input_tokens", "gemini.usage.input_token_count"),
    ("of it cached", "gen_ai.usage.cache_read.input_tokens", "gemini.usage.cached_content_token_count"),
    ("Output", "gen_ai.usage.output_tokens", "gemini.usage.output_token_count"),
    ("Thoughts", "gen_ai.usage.reasoning.output_tokens", "gemini.usage.thoughts_token_count"),
];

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
        let mut facts = vec![
            ("Started", UnixTime::from_nanos(node.start()).local().strftime("%T").to_string()),
            ("Took", node.duration()),
        ];
        let thoughts = node.count("gen_ai.usage.reasoning.output_tokens").unwrap_or(0);
        for (name, own, total) in TOKEN_COUNTS {
            // A call's own output count includes its thoughts, and a total's does not.
            let own = node
                .count(own)
                .map(|count| if name == "Output" { count.saturating_sub(thoughts) } else { count });
            facts.extend(
                own.or(node.count(total))
                    .filter(|count| *count > 0)
                    .map(|count| (name, format::grouped(count))),
            );
        }
        facts.extend(node.cost().map(|cost| ("Est. at list price", cost)));
        facts.extend(node.text("tool.decision").map(|decision| ("Decision", decision.replace('_', " "))));
        let lines = node.count("tool.lines_added").zip(node.count("tool.lines_removed"));
        facts.extend(lines.map(|(added, removed)| ("Lines", format!("+{added} −{removed}"))));
        facts
    }

    fn texts(&self) -> impl Iterator<Item = (&'static str, String)> {
        let names = match self.node.kind {
            Kind::Session => ["First prompt", "Last answer"],
            Kind::Turn => ["Prompt", "Answer"],
            Kind::Subagent => ["Task", "Last response"],
            Kind::Tool => ["Arguments", "Result"],
            _ => ["Last message in", "Response"],
        };
        let readable = |text: &str| {
            serde_json::from_str::<serde_json::Map<_, _>>(text)
                .ok()
                .and_then(|json| serde_json::to_string_pretty(&json).ok())
        };
        let texts = names
            .into_iter()
            .zip(["input.value", "output.value"])
            .filter_map(|(name, key)| Some((name, self.node.text(key)?)));
        texts.map(move |(name, text)| (name, readable(text).unwrap_or_else(|| text.to_owned())))
    }

    /// How the linked spans relate to this one.
    fn relation(&self) -> &'static str {
        match self.node.kind {
            Kind::Tool => "Asked for by",
            Kind::Session => "Continues",
            _ => "Reads the result of",
        }
    }

    fn links(&self) -> Vec<&Node> {
        let target = |link: &Link| self.tree.spans.iter().find(|node| node.span.span_id == link.span_id);
        self.node.span.links.iter().filter_map(target).collect()
    }

    fn offset(&self, event: &Event) -> String {
        format::duration(event.time_unix_nano.saturating_sub(self.node.start()))
    }

    fn value(pair: &KeyValue) -> String {
        let value = plain(pair.value.as_ref());
        value.as_str().map_or_else(|| value.to_string(), str::to_owned)
    }
}
