//! The open spans of one trace, and what a reader can report about them.
//!
//! A report about a span that is not open does nothing, so a reader need not know what the limits
//! have closed.

use std::iter;

use super::{Call, Kind, Link, Outcome, Prices, Response, Span, SpanContext, SpanId, Turn};
use super::{EndReason, Failure, HeldEvent, PastTurn, Subagent, Tool};
use crate::privacy::PREVIEW_CHARS;
use crate::text::abridge;
use crate::time::UnixTime;

/// Events on one span, and links from one.
pub const MAX_PER_SPAN: usize = 128;
/// Past this many, the oldest is sent as it stands.
const MAX_OPEN_SPANS: usize = 1024;

#[derive(Debug, Default)]
pub struct Tree {
    /// In the order in which they were reported, so the session is the first. Empty between traces.
    pub spans: Vec<Span>,
    pub held_events: Vec<HeldEvent>,
    /// The last few that were sent, the oldest first. They outlast the trace.
    pub past_turns: Vec<PastTurn>,
    pub trace_per_turn: bool,
    /// It has a turn or a model call. Without one, the session's span is not sent.
    pub has_work: bool,
    /// Finished children of the session, until it is known that its span will be sent.
    pub waiting: Vec<Span>,
    /// Spans for the pipeline to take.
    pub finished: Vec<Span>,
    /// It is ended only to be looked at, so what runs is not marked as unfinished.
    pub is_preview: bool,
}

/// Looking spans up.
impl Tree {
    pub fn is_open(&self) -> bool {
        !self.spans.is_empty()
    }

    pub(super) fn root_context(&self) -> SpanContext {
        self.spans.first().map(|session| session.context).unwrap_or_default()
    }

    /// The session's span.
    pub fn root(&self) -> SpanId {
        self.root_context().span
    }

    pub fn get(&self, id: SpanId) -> Option<&Span> {
        self.spans.iter().rfind(|span| span.id() == id)
    }

    pub fn get_mut(&mut self, id: SpanId) -> Option<&mut Span> {
        self.spans.iter_mut().rfind(|span| span.id() == id)
    }

    pub fn turn_mut(&mut self, id: SpanId) -> Option<&mut Turn> {
        if let Kind::Turn(turn) = &mut self.get_mut(id)?.kind { Some(turn) } else { None }
    }

    pub fn subagent_mut(&mut self, id: SpanId) -> Option<&mut Subagent> {
        if let Kind::Subagent(subagent) = &mut self.get_mut(id)?.kind { Some(subagent) } else { None }
    }

    pub fn tool_mut(&mut self, id: SpanId) -> Option<&mut Tool> {
        if let Kind::Tool(tool) = &mut self.get_mut(id)?.kind { Some(tool) } else { None }
    }

    pub fn call_mut(&mut self, id: SpanId) -> Option<&mut Call> {
        if let Kind::Call(call) = &mut self.get_mut(id)?.kind { Some(call) } else { None }
    }

    /// The oldest first.
    pub fn open_turns(&self) -> impl DoubleEndedIterator<Item = &Span> {
        self.spans.iter().filter(|span| span.as_turn().is_some())
    }

    /// The newest turn that is not known to be over.
    pub fn latest_turn(&self) -> Option<&Span> {
        self.open_turns().rfind(|span| span.as_turn().is_some_and(|turn| turn.end_reason == EndReason::Open))
    }

    pub fn past_turn(&self, prompt_id: &str) -> Option<&PastTurn> {
        self.past_turns.iter().rfind(|turn| turn.prompt_id.as_deref() == Some(prompt_id))
    }

    /// The open spans that count directly in a scope.
    pub fn inside(&self, scope: SpanId) -> impl Iterator<Item = &Span> {
        self.spans.iter().filter(move |span| span.scope == Some(scope))
    }

    /// The span itself, and then each scope around it.
    pub fn lineage(&self, id: SpanId) -> impl Iterator<Item = &Span> {
        iter::successors(self.get(id), |span| self.get(span.scope?))
    }

    /// A span's trace. One that has left the tree is taken to be of the work in progress.
    pub fn context_of(&self, id: SpanId) -> SpanContext {
        let mut known = self.spans.iter().rev().chain(self.finished.iter().rev()).chain(&self.waiting);
        let neighbour = known.find(|span| span.id() == id).or_else(|| self.latest_turn());
        neighbour.map_or(self.root_context(), |span| span.context).with_span(id)
    }
}

/// What a reader reports. A turn is started by [`super::Session::start_turn`].
impl Tree {
    /// A subagent, a model call, a tool or a hook has started in a scope.
    pub fn start(&mut self, id: SpanId, scope: SpanId, at: UnixTime, kind: Kind) {
        self.make_room();
        let Some(scope) = self.get(scope).or(self.spans.first()) else { return };
        let mut span = Span::new(scope.context.with_span(id), at, kind);
        span.parent = Some(scope.id());
        span.scope = Some(scope.id());
        span.turn_number = scope.turn_number;
        if self.get(id).is_none() {
            self.spans.push(span);
        }
    }

    /// It has ended. It stays open until it is [sent](Self::send), so that more can be learnt about it.
    pub fn finish(&mut self, id: SpanId, at: UnixTime, outcome: Outcome) {
        if let Some(span) = self.get_mut(id) {
            span.end = at.max(span.start);
            span.outcome = outcome;
        }
    }

    /// A model has answered. The price is that of the answering model, or else of the requested one.
    pub fn set_response(&mut self, id: SpanId, response: Response, prices: &Prices) {
        let Some(Span { start, kind: Kind::Call(call), .. }) = self.get_mut(id) else { return };
        if let Some(usage) = &response.usage {
            let mut models = response.model.iter().chain(&call.model);
            call.cost = models.find_map(|model| prices.cost(model, *start, usage));
        }
        call.response = response;
    }

    pub fn set_times(&mut self, id: SpanId, start: UnixTime, end: UnixTime) {
        if let Some(span) = self.get_mut(id) {
            span.start = start;
            span.end = end.max(start);
        }
    }

    /// It lasts from `start` to `end` at least.
    pub fn extend(&mut self, id: SpanId, start: UnixTime, end: UnixTime) {
        if let Some(span) = self.get_mut(id) {
            span.extend(start, end);
        }
    }

    pub fn set_outcome(&mut self, id: SpanId, outcome: Outcome) {
        if let Some(span) = self.get_mut(id) {
            span.outcome = outcome;
        }
    }

    /// A command that exits with anything but 0 has failed, whatever its record says.
    pub fn set_exit_code(&mut self, id: SpanId, code: Option<i64>) {
        let Some(Span { kind: Kind::Tool(tool), outcome, .. }) = self.get_mut(id) else { return };
        let Some(code) = code.filter(|_| tool.exit_code.is_none()) else { return };
        tool.exit_code = Some(code);
        if code != 0 && *outcome == Outcome::Ok {
            let message = Some(format!("exit code {code}"));
            *outcome = Outcome::Failed(Failure { kind: "nonzero_exit".to_owned(), message });
        }
    }

    pub fn set_input(&mut self, id: SpanId, input: Option<String>) {
        if let Some(span) = self.get_mut(id) {
            span.input = input;
        }
    }

    pub fn set_output(&mut self, id: SpanId, output: Option<String>) {
        if let Some(span) = self.get_mut(id) {
            span.output = output;
        }
    }

    /// A session or subagent shows the first thing asked and the last thing answered, as previews.
    pub fn add_exchange(&mut self, scope: SpanId, input: Option<&str>, output: Option<&str>) {
        let Some(scope) = self.get_mut(scope) else { return };
        if let (None, Some(input)) = (&scope.input, input) {
            scope.input = Some(abridge(input, PREVIEW_CHARS));
        }
        if let Some(output) = output {
            scope.output = Some(abridge(output, PREVIEW_CHARS));
        }
    }

    /// It was started by a tool. A subagent may outlive that tool; anything else lies inside it.
    pub fn move_under_tool(&mut self, id: SpanId, tool: SpanId) {
        let mut ancestors = iter::successors(Some(tool), |&inner| self.get(inner)?.parent);
        if ancestors.any(|ancestor| ancestor == id) {
            return;
        }
        if let Some(scope) = self.get(tool).and_then(|tool| tool.scope) {
            self.move_to_scope(id, scope);
        }
        if let Some(span) = self.get_mut(id) {
            span.parent = Some(tool);
        }
    }

    /// A call, tool or hook turns out to belong to another turn or subagent.
    pub fn move_to_scope(&mut self, id: SpanId, scope: SpanId) {
        let Some(&Span { context, turn_number, .. }) = self.get(scope) else { return };
        if let Some(span) = self.get_mut(id).filter(|span| !span.is_scope()) {
            span.context = context.with_span(id);
            span.parent = Some(scope);
            span.scope = Some(scope);
            span.turn_number = turn_number;
        }
    }

    /// A person took this long to allow or refuse a tool.
    pub fn add_approval(&mut self, tool: SpanId, start: UnixTime, end: UnixTime) {
        let Some(scope) = self.get(tool).and_then(|tool| tool.scope) else { return };
        let id = tool.child("approval");
        self.start(id, scope, start, Kind::Approval);
        self.finish(id, end, Outcome::Ok);
        self.send(id);
    }

    /// A tool was asked for by a model call.
    pub fn link_to_call(&mut self, tool: SpanId, call: SpanId) {
        if let Some(tool) = self.get_mut(tool) {
            tool.links.push(Link::ProducedBy(tool.context.with_span(call)));
        }
    }

    /// The next main call of this scope reads the tool's result.
    pub fn add_result(&mut self, scope: SpanId, tool: SpanId) {
        let Some(span) = self.get_mut(scope) else { return };
        if span.unread_results.len() >= MAX_PER_SPAN {
            let links = result_links(span);
            span.unread_results.clear();
            self.overflow(scope, Vec::new(), links);
        }
        if let Some(span) = self.get_mut(scope) {
            span.unread_results.push(tool);
        }
    }

    /// A finished main call has read its scope's results. If it failed, its retry reads them again.
    pub fn read_results(&mut self, id: SpanId) {
        let Some(call) = self.get(id) else { return };
        let has_succeeded = call.outcome == Outcome::Ok;
        let Some(scope) = call.scope.and_then(|scope| self.get_mut(scope)) else { return };
        let links = result_links(scope);
        if has_succeeded {
            scope.unread_results.clear();
        }
        if let Some(call) = self.get_mut(id) {
            call.links = links;
        }
    }

    /// A tool that was asked for did not run after all.
    pub fn withdraw(&mut self, id: SpanId) {
        let has_children = self.spans.iter().any(|span| span.parent == Some(id));
        if has_children {
            self.send(id);
        } else {
            self.spans.retain(|span| span.id() != id);
        }
    }

    pub(super) fn make_room(&mut self) {
        if self.spans.len() < MAX_OPEN_SPANS {
            return;
        }
        let mut open = self.spans.iter().skip(1);
        let oldest = open.clone().find(|span| !span.is_scope()).or_else(|| open.next());
        if let Some(id) = oldest.map(Span::id) {
            self.send(id);
        }
    }
}

fn result_links(scope: &Span) -> Vec<Link> {
    scope.unread_results.iter().map(|&tool| Link::Consumes(scope.context.with_span(tool))).collect()
}
