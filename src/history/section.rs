//! A session as people read it: turn by turn.

use super::{Kind, Node, Tree};
use crate::trace::names;

/// A turn with all that is under it, or a run of spans that are in no turn.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    pub turn: Option<&'a Node>,
    /// The turn, or else the first step.
    pub first: &'a Node,
    pub steps: &'a [Node],
}

impl Tree {
    pub fn sections(&self) -> Vec<Section<'_>> {
        let mut sections = Vec::new();
        let mut rest = self.spans.as_slice();
        while let Some((first, after)) = rest.split_first() {
            let turn = (first.kind == Kind::Turn).then_some(first);
            let is_inside = |node: &&Node| match turn {
                Some(turn) => node.depth > turn.depth,
                None => !matches!(node.kind, Kind::Session | Kind::Turn),
            };
            let unread = if first.kind == Kind::Session || turn.is_some() { after } else { rest };
            let (steps, later) = unread.split_at(unread.iter().take_while(is_inside).count());
            sections.extend(turn.or(steps.first()).map(|first| Section { turn, first, steps }));
            rest = later;
        }
        sections
    }
}

impl<'a> Section<'a> {
    pub fn nodes(self) -> impl Iterator<Item = &'a Node> {
        self.turn.into_iter().chain(self.steps)
    }

    pub fn contains(self, node: &Node) -> bool {
        self.nodes().any(|own| std::ptr::eq(own, node))
    }

    pub fn errors(self) -> u64 {
        self.steps.iter().filter(|node| node.is_error()).count() as u64
    }

    /// The turn counts more calls and tools than are here.
    pub fn lacks_steps(self) -> bool {
        let counted = |name| self.turn.and_then(|turn| turn.count(name)).unwrap_or(0);
        let here = self.steps.iter().filter(|node| matches!(node.kind, Kind::Llm | Kind::Tool)).count();
        (here as u64) < counted(names::TURN_CALLS).saturating_add(counted(names::TURN_TOOLS))
    }
}
