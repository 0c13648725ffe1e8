//! The panel of one span.

use askama::Template;
use opentelemetry_proto::tonic::common::v1::KeyValue;
use opentelemetry_proto::tonic::trace::v1::span::{Event, Link};

use super::view::View;
use super::{escaped, span_url};
use crate::history::{Kind, Node, Tree, plain};
use crate::pipeline::hub::Hub;
use crate::text::format;
use crate::time::UnixTime;

#[derive(Template)]
#[template(path = "detail.html")]
pub struct Detail<'a> {
    view: &'a View<'a>,
    node: &'a Node,
    next_error: Option<&'a Node>,
    backend_url: Option<String>,
}

impl askama::filters::HtmlSafe for Detail<'_> {}

/// The `trace_link` setting, filled in.
pub fn backend_url(hub: &Hub, tree: &Tree, node: &Node) -> Option<String> {
    let template = &hub.rules.config.settings.trace_link.as_ref()?.0;
    let url =
        template.replace("{trace_id}", &hex::encode(&node.span.trace_id)).replace("{span_id}", &node.id());
    Some(url.replace("{session_id}", &escaped(&tree.session.id)))
}

impl<'a> Detail<'a> {
    /// Of the span at `place`.
    pub fn new(view: &'a View<'a>, place: usize, hub: &Hub) -> Option<Self> {
        let node = view.tree.spans.get(place)?;
        let next_error = view.tree.next_error(Some(place)).filter(|error| !view.is_selected(error));
        Some(Self { view, node, next_error, backend_url: backend_url(hub, view.tree, node) })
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
        let target = |link: &Link| self.view.tree.spans.iter().find(|node| node.has_id(&link.span_id));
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
