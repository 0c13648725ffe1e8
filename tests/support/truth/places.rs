//! Which span stands for each turn and each subagent of the ledger.

use std::collections::HashMap;

use super::super::received::{Span, Spans};
use super::ledger::{Ledger, TurnKey};

pub struct Places<'a> {
    spans: &'a Spans,
    /// The first span of each turn.
    turns: HashMap<TurnKey, &'a Span>,
    subagents: HashMap<String, &'a Span>,
}

impl<'a> Places<'a> {
    /// Turns are paired in order.
    pub fn new(spans: &'a Spans, ledger: &Ledger) -> Self {
        let mut turns = spans.of("turn");
        turns.retain(|turn| turn["turn.continued"] != true);
        assert_eq!(turns.len(), ledger.turns.len(), "turns");
        let turns = ledger.turns.iter().map(|turn| turn.key).zip(turns).collect();
        Self { spans, turns, subagents: HashMap::new() }
    }

    /// The turn's first span, and then its continuations.
    pub fn parts_of(&self, key: TurnKey) -> Vec<&'a Span> {
        let Some(&first) = self.turns.get(&key) else { return Vec::new() };
        let continuations = self.spans.of("turn").into_iter().filter(|turn| {
            turn["turn.continued"] == true
                && turn["session.id"] == first["session.id"]
                && turn["turn.number"] == first["turn.number"]
        });
        std::iter::once(first).chain(continuations).collect()
    }

    pub fn is_in_turn(&self, span: &Span, key: TurnKey) -> bool {
        match self.spans.ancestor(span, "turn") {
            Some(turn) => self.parts_of(key).contains(&turn),
            None => !self.turns.contains_key(&key),
        }
    }

    /// A subagent's span is the one above its first call, unless another subagent has that.
    pub fn learn_subagent(&mut self, name: &str, call: &Span) {
        if let Some(subagent) = self.spans.ancestor(call, "subagent")
            && !self.subagents.values().any(|known| *known == subagent)
        {
            self.subagents.entry(name.to_owned()).or_insert(subagent);
        }
    }

    /// `None` is the main agent.
    pub fn is_in_agent(&self, span: &Span, name: Option<&str>) -> bool {
        match (self.spans.ancestor(span, "subagent"), name) {
            (Some(subagent), Some(name)) => self.subagents.get(name) == Some(&subagent),
            (None, None) => true,
            _ => false,
        }
    }

    pub fn subagent_count(&self) -> usize {
        self.subagents.len()
    }
}
