//! Records that make no span of their own, and become events on one.

use std::mem;

use super::{Kind, Link, MAX_PER_SPAN, Outcome, Span, SpanEvent, SpanId, Tree};

/// An event that was logged before the tool that it is about.
#[derive(Clone, Debug)]
pub struct HeldEvent {
    pub tool_name: String,
    pub event: SpanEvent,
}

impl Tree {
    /// Puts an event on a scope, or on the session if that is not open. Returns which.
    pub fn add_event(&mut self, scope: SpanId, event: SpanEvent) -> SpanId {
        let id = self.get(scope).map_or(self.root(), Span::id);
        let Some(scope) = self.get_mut(id) else { return id };
        if scope.events.len() < MAX_PER_SPAN {
            scope.events.push(event);
        } else {
            let oldest = mem::replace(&mut scope.events, vec![event]);
            self.overflow(id, oldest, Vec::new());
        }
        id
    }

    /// Keeps an event until its tool [claims](Self::claim_events) it. Too many go on `scope`.
    pub fn hold_event(&mut self, tool_name: String, event: SpanEvent, scope: SpanId) {
        if self.held_events.len() >= MAX_PER_SPAN {
            let oldest = self.held_events.remove(0);
            self.add_event(scope, oldest.event);
        }
        self.held_events.push(HeldEvent { tool_name, event });
    }

    /// Gives a tool the first event of each name that is held for it.
    pub fn claim_events(&mut self, id: SpanId) {
        let tool = self.spans.iter_mut().rfind(|span| span.id() == id);
        let Some(Span { kind: Kind::Tool(tool), events, .. }) = tool else { return };
        for held in mem::take(&mut self.held_events) {
            let is_first_of_its_name = events.iter().all(|event| event.name != held.event.name);
            if held.tool_name == tool.name && is_first_of_its_name {
                events.push(held.event);
            } else {
                self.held_events.push(held);
            }
        }
    }

    /// No tool will claim the held events, so they go on this scope.
    pub fn release_events(&mut self, scope: SpanId) {
        for held in mem::take(&mut self.held_events) {
            self.add_event(scope, held.event);
        }
    }

    /// Sends what a scope has too much of, on a child span.
    pub(super) fn overflow(&mut self, scope: SpanId, events: Vec<SpanEvent>, links: Vec<Link>) {
        let Some(scope) = self.get(scope) else { return };
        let number = (scope.totals.overflows + 1).to_be_bytes();
        let id = scope.id().child([&b"overflow"[..], &number].concat());
        let mut span = Span::new(scope.context.with_span(id), scope.end, Kind::Overflow);
        span.parent = Some(scope.id());
        span.scope = Some(scope.id());
        span.turn_number = scope.turn_number;
        span.outcome = Outcome::Ok;
        span.events = events;
        span.links = links;
        self.deliver(span);
    }
}
