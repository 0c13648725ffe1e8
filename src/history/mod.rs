//! A stored session, with what is still open in it, as a tree for people to read.

mod json;
mod node;
mod summary;
mod turns;

use std::collections::{HashMap, HashSet};

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;

use crate::store::queries::{Reader, Summary};
pub use crate::store::spans::Kind;
pub use json::plain;
pub use node::Node;

#[derive(serde::Serialize)]
pub struct Tree {
    pub session: Summary,
    /// Each span after its parent, and siblings in the order of their starts.
    pub spans: Vec<Node>,
}

impl Tree {
    pub fn read(reader: &Reader, session: Summary) -> crate::store::Result<Self> {
        let mut nodes = Vec::new();
        reader.chunks(&session, |chunk| nodes.extend(spans_in(chunk).map(|span| Node::new(span, false))))?;
        if let Some(tracker) = reader.state(&session.id)? {
            let open = tracker.preview().into_iter().filter_map(|span| Span::decode(&*span).ok());
            nodes.extend(open.map(|span| Node::new(span, true)));
        }
        // An import can have stored a span that is still open here.
        let mut ids = HashSet::new();
        nodes.retain(|node| ids.insert(node.span.span_id.clone()));

        let mut spans = in_order(turns::join_continued(nodes));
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

fn spans_in(request: &[u8]) -> impl Iterator<Item = Span> + use<> {
    let resources = ExportTraceServiceRequest::decode(request).unwrap_or_default().resource_spans;
    resources.into_iter().flat_map(|resource| resource.scope_spans).flat_map(|scope| scope.spans)
}

fn in_order(mut nodes: Vec<Node>) -> Vec<Node> {
    nodes.sort_by_key(|node| (node.start(), node.end()));
    let ids: HashSet<Vec<u8>> = nodes.iter().map(|node| node.span.span_id.clone()).collect();
    let mut ordered = Vec::with_capacity(nodes.len());
    // By parent, the last child first. Spans whose parent is not here are under the empty id.
    let mut families: HashMap<Vec<u8>, Vec<Node>> = HashMap::new();
    for node in nodes.into_iter().rev() {
        let parent = ids.get(&node.span.parent_span_id).cloned().unwrap_or_default();
        families.entry(parent).or_default().push(node);
    }
    let mut path: Vec<Vec<Node>> = families.remove(&Vec::new()).into_iter().collect();
    while let Some(siblings) = path.last_mut() {
        let Some(node) = siblings.pop() else {
            path.pop();
            continue;
        };
        let is_last_child = siblings.is_empty();
        let depth = path.len() - 1;
        path.extend(families.remove(&node.span.span_id));
        ordered.push(Node { depth, is_last_child, ..node });
    }
    ordered
}
