//! How a span leaves the tree. The spans around it grow to hold it, and add it to their totals.

use std::mem;
use std::time::Duration;

use super::{
    Activity, EndReason, Kind, Link, MAX_PER_SPAN, Outcome, PastTurn, Span, SpanContext, SpanId, Tree,
};
use crate::time::UnixTime;

/// Jaeger warns of a span of no length.
const SHORTEST: Duration = Duration::from_nanos(1);
/// Sent turns that late work can continue.
const MAX_PAST_TURNS: usize = 16;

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
        self.remember_turn(&span);
        self.deliver(span);
    }

    /// A turn that has a reason for its end already keeps it.
    pub fn send_turn(&mut self, id: SpanId, reason: EndReason) {
        let is_preview = self.is_preview;
        let Some(turn) = self.turn_mut(id) else { return };
        if turn.end_reason == EndReason::Open {
            turn.end_reason = reason;
        }
        if is_preview && turn.activity != Activity::Settled {
            self.set_outcome(id, Outcome::Running);
        }
        self.send(id);
    }

    /// Ends the trace. Returns the session's span, unless there was no work and so none is sent.
    pub(super) fn close(&mut self, reason: EndReason, previous: Option<SpanContext>) -> Option<SpanContext> {
        self.release_events(self.root());
        self.send_inner_spans(self.root());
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
            span.scope == Some(id) || is_within_tool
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

    /// The session's span stays until the trace is closed.
    fn take(&mut self, id: SpanId) -> Option<Span> {
        let place = self.spans.iter().rposition(|span| span.id() == id).filter(|place| *place > 0)?;
        Some(self.spans.remove(place))
    }

    fn remember_turn(&mut self, span: &Span) {
        let (Some(turn), Some(number)) = (span.as_turn(), span.turn_number) else { return };
        let mut outcome = span.outcome.clone();
        if let Outcome::Failed(failure) = &mut outcome {
            failure.message = None;
        }
        self.past_turns.retain(|past| past.number != number);
        if self.past_turns.len() >= MAX_PAST_TURNS {
            self.past_turns.remove(0);
        }
        let prompt_id = turn.prompt_id.clone();
        self.past_turns.push(PastTurn { context: span.context, number, prompt_id, outcome });
    }

    pub(super) fn deliver(&mut self, mut span: Span) {
        give_length(&mut span);
        let scope = span.scope.unwrap_or(self.root());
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
}

fn give_length(span: &mut Span) {
    span.start = span.start.min(UnixTime::MAX - SHORTEST);
    span.end = span.end.max(span.start + SHORTEST);
}
