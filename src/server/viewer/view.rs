//! Which turns and steps of a session a page shows, and the links that change that.

use std::time::Duration;

use serde::Deserialize;

use super::turn::Turn;
use super::window::Window;
use super::{Problem, escaped, session_url, span_url};
use crate::history::{Kind, Node, Section, Tree};
use crate::store::queries::Words;

/// A session with more steps opens collapsed.
const MAX_OPEN_STEPS: usize = 120;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Options {
    /// Only the steps with these words.
    pub q: String,
    /// Only this turn.
    pub turn: Option<String>,
    /// The place of the first turn that is shown, or of the first step of the only turn.
    from: Option<usize>,
    /// Only the panel of the selected span.
    pub detail: Option<String>,
    /// Only what may have changed: this turn and the later ones. Empty means all that are read.
    pub update: Option<String>,
}

/// What every part of the page needs to know.
pub struct View<'a> {
    pub tree: &'a Tree,
    pub selected: Option<&'a Node>,
    pub options: &'a Options,
    words: Words,
}

pub struct Turns<'a> {
    pub shown: Vec<Turn<'a>>,
    pub window: Window,
    /// The turns before and after the only one.
    pub neighbours: [Option<&'a Node>; 2],
    /// An update cannot bring the page up to date, because it has not read so far back.
    pub is_behind: bool,
}

impl<'a> View<'a> {
    pub fn new(tree: &'a Tree, selected: Option<&'a Node>, options: &'a Options) -> Self {
        Self { tree, selected, options, words: Words::of(&options.q) }
    }

    pub fn all_turns(&'a self) -> Turns<'a> {
        let mut sections = self.tree.sections();
        sections.retain(|section| section.nodes().any(|node| self.shows(node)));
        let selected =
            sections.iter().position(|section| self.selected.is_some_and(|node| section.contains(node)));
        let window = match (selected, self.options.from) {
            (Some(place), _) => Window::around(place, sections.len()),
            (None, Some(start)) => Window::starting_at(start, sections.len()),
            (None, None) if self.tree.session.live => Window::last(sections.len()),
            (None, None) => Window::starting_at(0, sections.len()),
        };
        let steps = sections.iter().flat_map(|section| section.steps).filter(|step| self.shows(step)).count();
        let opens_all = steps <= MAX_OPEN_STEPS || sections.len() == 1;
        let longest_turn = longest(window.of(&sections));
        let shown = (window.start..).zip(window.of(&sections)).map(|(place, &section)| {
            let turn = Turn::collapsed(self, section, longest_turn);
            let is_running = section.first.is_open || self.tree.session.live && place + 1 == window.total;
            if opens_all || is_running || selected == Some(place) { turn.opened(None) } else { turn }
        });
        Turns { shown: shown.collect(), window, neighbours: [None, None], is_behind: false }
    }

    pub(super) fn only_turn(&'a self, id: &str) -> Result<Turns<'a>, Problem> {
        let sections = self.tree.sections();
        // A link in a panel may lead to a span of another turn.
        let wanted = self.selected.filter(|node| node.kind != Kind::Session);
        let wanted = wanted.or_else(|| self.tree.spans.get(self.tree.find(id)?));
        let found = sections
            .iter()
            .enumerate()
            .find(|(_, section)| wanted.is_some_and(|node| section.contains(node)));
        let (place, &section) = found.ok_or_else(|| Problem::not_found("The session has no such turn."))?;
        let neighbours =
            [place.checked_sub(1), Some(place + 1)].map(|place| Some(sections.get(place?)?.first));
        let turn = Turn::collapsed(self, section, longest(&[section])).opened(self.options.from);
        Ok(Turns { shown: vec![turn], window: Window::last(1), neighbours, is_behind: false })
    }

    pub fn turns_since(&'a self, id: &str) -> Turns<'a> {
        let sections = self.tree.sections();
        let first = sections.iter().position(|section| section.first.id().starts_with(id));
        let changed = first.and_then(|first| sections.get(first..)).unwrap_or_default();
        let longest_turn = longest(&sections);
        let shown = changed.iter().map(|&section| Turn::collapsed(self, section, longest_turn).opened(None));
        let is_behind = first.is_none() && !sections.is_empty() && self.tree.session.live;
        Turns { shown: shown.collect(), window: Window::last(1), neighbours: [None, None], is_behind }
    }

    pub fn shows(&self, node: &Node) -> bool {
        self.words.is_empty() || self.words.are_all_in(&node.searchable_text())
    }

    pub fn is_selected(&self, node: &Node) -> bool {
        self.selected.is_some_and(|selected| std::ptr::eq(selected, node))
    }

    /// It keeps the turn and the words that the page is narrowed to.
    pub fn span_url(&self, node: &Node) -> String {
        span_url(&self.tree.session.id, &node.id()) + &self.query(self.options.turn.as_deref(), None)
    }

    pub fn own_url(&self) -> String {
        self.url(self.options.turn.as_deref(), None)
    }

    pub fn url(&self, turn: Option<&str>, from: Option<usize>) -> String {
        session_url(&self.tree.session.id) + &self.query(turn, from)
    }

    fn query(&self, turn: Option<&str>, from: Option<usize>) -> String {
        let mut terms = Vec::new();
        terms.extend(turn.map(|id| format!("turn={}", escaped(id))));
        terms.extend(from.map(|place| format!("from={place}")));
        terms.extend((!self.words.is_empty()).then(|| format!("q={}", escaped(&self.options.q))));
        if terms.is_empty() { String::new() } else { format!("?{}", terms.join("&")) }
    }

    pub fn is_zoomed(&self) -> bool {
        self.options.turn.is_some()
    }

    pub fn is_searched(&self) -> bool {
        !self.words.is_empty()
    }
}

fn longest(sections: &[Section<'_>]) -> Duration {
    sections.iter().map(|section| section.first.length()).max().unwrap_or_default()
}
