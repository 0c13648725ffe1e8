//! How a span leaves the tree. The spans around it grow to hold it, and add it to their totals.

use std::mem;
use std::time::Duration;

use super::{Activity, EndReason, Kind, Link, MAX_PER_SPAN, Outcome, Span, SpanContext, SpanId, Tree};
use crate::time::UnixTime;

/// Jaeger warns of a span of no length.
const SHORTEST: Duration = Duration::from_nanos(1);
/// Sent turns and subagents that late work can still find.
const MAX_SENT_SCOPES: usize = 16;

impl Tree {
    /// Nothing more will be learnt about this span. What is open inside it is sent first.
    pub fn send(&mut self, id: SpanId) {
        self.send_inner_spans(id);
        let Some(mut span) = self.take(id) else { return };
        if span.is_running() && !self.is_preview {
            span.outcome = Outcome::Unfinished;
        }
        if span.as_turn().is_some() && !self.trace_per_turn {
            self.add_exchange(self.root(), span.input.as_deref(), span.output.as_deref());
        }
        self.deliver(span);
    }

    pub fn send_turn(&mut self, id: SpanId, reason: EndReason) {
        let is_preview = self.is_preview;
        let Some(turn) = self.turn_mut(id) else { return };
        turn.end_reason = reason;
        if is_preview && turn.activity != Activity::Settled {
            self.set_outcome(id, Outcome::Running);
        }
        self.send(id);
    }

    /// Ends the trace. Returns the session's span, unless there was no work and so none is sent.
    pub(super) fn close(&mut self, reason: EndReason, previous: Option<SpanContext>) -> Option<SpanContext> {
        self.release_events(self.root());
        let scopes: Vec<SpanId> = self.spans.iter().filter(|span| span.is_scope()).map(Span::id).collect();
        for scope in scopes.into_iter().rev() {
            self.send_inner_spans(scope);
        }
        self.waiting.clear();
        let mut session = mem::take(&mut self.spans).into_iter().next()?;
        if !mem::take(&mut self.has_work) {
            return None;
        }
        session.kind = Kind::Session(reason);
        give_length(&mut session);
        session.links.extend(previous.map(Link::ContinuesSession));
        let context = session.context;
        self.finished.push(session);
        Some(context)
    }

    fn send_inner_spans(&mut self, id: SpanId) {
        let is_inner = |span: &&Span| {
            let is_within_tool = span.parent == Some(id) && !span.is_scope();
            !span.is_sent && (span.scope == Some(id) || is_within_tool)
        };
        let (running, ended): (Vec<&Span>, Vec<&Span>) =
            self.spans.iter().filter(is_inner).partition(|span| span.is_running());
        let running: Vec<SpanId> = running.into_iter().map(Span::id).collect();
        let ended: Vec<SpanId> = ended.into_iter().map(Span::id).collect();
        for inner in ended {
            self.send(inner);
        }
        // What never ended lasts as long as the work around it.
        for inner in running {
            if let Some(end) = self.get(id).map(|outer| outer.end) {
                self.extend(inner, end, end);
            }
            self.send(inner);
        }
    }

    /// Takes a span out. Of a scope, a stub stays behind.
    fn take(&mut self, id: SpanId) -> Option<Span> {
        let place = self.spans.iter().rposition(|span| span.id() == id && !span.is_sent)?;
        let open = self.spans.get_mut(place).filter(|_| place > 0)?;
        if !open.is_scope() {
            return Some(self.spans.remove(place));
        }
        let span = open.clone();
        open.is_sent = true;
        open.input = None;
        open.output = None;
        open.events.clear();
        open.unread_results.clear();
        Some(span)
    }

    pub(super) fn deliver(&mut self, mut span: Span) {
        give_length(&mut span);
        let scope = span.scope.unwrap_or(self.root());
        if let Some(sent) = self.lineage(scope).find(|outer| outer.is_sent) {
            span.true_times = Some((span.start, span.end));
            span.start = span.start.min(sent.end - SHORTEST).max(sent.start);
            span.end = span.end.min(sent.end).max(span.start + SHORTEST);
        }
        if let Some(parent) = span.parent.filter(|_| !span.is_scope()) {
            self.extend(parent, span.start, span.end);
        }
        let scopes: Vec<SpanId> = self.lineage(scope).map(Span::id).collect();
        for scope in scopes {
            let Some(scope) = self.get_mut(scope) else { continue };
            scope.extend(span.start, span.end);
            // A turn that is a trace of its own is not counted again in the session's.
            if scope.context.trace == span.context.trace {
                scope.totals.add(&span);
            }
        }
        self.hand_over(span);
    }

    fn hand_over(&mut self, span: Span) {
        let is_in_session_trace = span.context.trace == self.root_context().trace;
        if is_in_session_trace && span.as_call().is_some() {
            self.note_work();
        }
        if self.has_work || !is_in_session_trace {
            self.finished.push(span);
        } else if self.waiting.len() < MAX_PER_SPAN {
            self.waiting.push(span);
        }
    }

    pub(super) fn note_work(&mut self) {
        self.has_work = true;
        self.finished.append(&mut self.waiting);
    }

    pub fn forget_old_scopes(&mut self) {
        while self.spans.iter().filter(|span| span.is_sent).count() > MAX_SENT_SCOPES {
            let holds_a_scope = |outer: &Span| {
                self.spans.iter().any(|span| span.is_scope() && span.scope == Some(outer.id()))
            };
            let oldest = self.spans.iter().find(|span| span.is_sent && !holds_a_scope(span));
            let Some(oldest) = oldest.map(Span::id) else { return };
            self.send_inner_spans(oldest);
            self.spans.retain(|span| span.id() != oldest);
        }
    }
}

fn give_length(span: &mut Span) {
    span.start = span.start.min(UnixTime::MAX - SHORTEST);
    span.end = span.end.max(span.start + SHORTEST);
}
