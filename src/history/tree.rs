//! A stored session, with what is still open in it, as a tree for people to read.

use std::collections::{HashMap, HashSet};

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;

use super::{Finding, Node, context, findings, summary, turns};
use crate::store::Result;
use crate::store::queries::{Reader, Summary};
use crate::trace::Prices;

#[derive(serde::Serialize)]
pub struct Tree {
    pub session: Summary,
    pub findings: Vec<Finding>,
    /// Each span after its parent, and siblings in the order of their starts.
    pub spans: Vec<Node>,
    /// No span of the session is left out.
    #[serde(skip)]
    pub is_whole: bool,
}

impl Tree {
    pub fn read(reader: &Reader, session: Summary, prices: &Prices) -> Result<Self> {
        let mut nodes = Vec::new();
        reader.chunks(&session, |chunk| nodes.extend(nodes_in(chunk)))?;
        Self::build(reader, session, nodes, true, prices)
    }

    /// What is open, and about this many of the latest finished spans. The cost does not grow with the session.
    pub fn read_latest(reader: &Reader, session: Summary, spans: usize, prices: &Prices) -> Result<Self> {
        let (chunks, is_whole) = reader.latest_chunks(&session, spans)?;
        let nodes = chunks.iter().flat_map(|chunk| nodes_in(chunk)).collect();
        Self::build(reader, session, nodes, is_whole, prices)
    }

    fn build(
        reader: &Reader,
        session: Summary,
        mut nodes: Vec<Node>,
        is_whole: bool,
        prices: &Prices,
    ) -> Result<Self> {
        if let Some(tracker) = reader.state(&session.id)? {
            let open = tracker.preview().into_iter().filter_map(|span| Span::decode(&*span).ok());
            nodes.extend(open.map(|span| Node::new(span, true)));
        }
        // An import can have stored a span that is still open here.
        let mut ids = HashSet::new();
        nodes.retain(|node| ids.insert(node.span.span_id.clone()));

        let mut spans = in_order(turns::join_continued(nodes));
        summary::add(&mut spans, session.project.as_deref());
        context::add(&mut spans, prices);
        let mut tree = Self { session, findings: Vec::new(), spans, is_whole };
        tree.findings = findings::of(&tree);
        Ok(tree)
    }

    /// The place of the span with this id, or of the only one whose id starts so.
    pub fn find(&self, id: &str) -> Option<usize> {
        let whole_id = hex::decode(id).unwrap_or_default();
        let exact = self.spans.iter().position(|node| node.has_id(&whole_id));
        exact.or_else(|| {
            let mut places = self.spans.iter().enumerate().filter(|(_, node)| node.id().starts_with(id));
            let (first, _) = places.next()?;
            places.next().is_none().then_some(first)
        })
    }

    pub fn has_inferred_times(&self) -> bool {
        self.spans.iter().any(Node::has_inferred_times)
    }

    /// The first failed call or tool after the span at `place`, starting over at the end.
    pub fn next_error(&self, place: Option<usize>) -> Option<&Node> {
        let (before, after) = self.spans.split_at_checked(place.map_or(0, |place| place + 1))?;
        after.iter().chain(before).find(|node| node.is_error())
    }
}

fn nodes_in(request: &[u8]) -> impl Iterator<Item = Node> + use<> {
    let resources = ExportTraceServiceRequest::decode(request).unwrap_or_default().resource_spans;
    let spans = resources.into_iter().flat_map(|resource| resource.scope_spans).flat_map(|scope| scope.spans);
    spans.map(|span| Node::new(span, false))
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
