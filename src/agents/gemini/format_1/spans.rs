//! The open trace of a format 1 session, as a tree of spans.

use super::types as old;
use crate::time::UnixTime;
use crate::trace::{
    Attribute, AttributeValue, Call, EndReason, Failure, HeldEvent, Hook, Kind, Link, Outcome,
};
use crate::trace::{
    PastTurn, Span, SpanContext, SpanEvent, SpanId, Subagent, Tool, Totals, TraceId, Tree, Turn, Usage,
};

pub fn context(anchor: &old::Anchor) -> SpanContext {
    SpanContext { trace: TraceId::of_root(SpanId(anchor.trace)), span: SpanId(anchor.span) }
}

pub fn tree(old: old::Trace) -> Tree {
    let held =
        old.tool_notes.into_iter().map(|(tool_name, note)| HeldEvent { tool_name, event: event(note) });
    let mut tree = Tree {
        held_events: held.collect(),
        trace_per_turn: old.trace_per_turn,
        has_work: old.has_substance,
        waiting: old.ready.into_iter().map(finished_span).collect(),
        ..Tree::default()
    };
    for scope in old.scopes {
        let id = SpanId(scope.anchor.span);
        add_scope(&mut tree, &scope);
        for call in scope.calls.into_iter().filter(|call| !call.sent) {
            start_call(&mut tree, id, call);
        }
        for slot in scope.round.waiting {
            start_tool(&mut tree, id, slot, Outcome::Running);
        }
        for slot in scope.round.done {
            let outcome = Outcome::of(slot.run.failure.clone().map(failure));
            start_tool(&mut tree, id, slot, outcome);
        }
    }
    tree
}

/// Format 1 kept sent scopes for late work. What is still open in one goes under the session.
fn add_scope(tree: &mut Tree, scope: &old::Scope) {
    let mut span = scope_span(scope);
    if !scope.sent {
        if span.scope.is_some_and(|outer| tree.get(outer).is_none()) {
            span.context = tree.context_of(tree.root()).with_span(span.id());
            span.scope = Some(tree.root());
            span.parent = span.scope;
        }
        tree.spans.push(span);
    } else if let (Kind::Turn(turn), Some(number)) = (span.kind, span.turn_number) {
        let Span { context, outcome, .. } = span;
        tree.past_turns.push(PastTurn { context, number, prompt_id: turn.prompt_id, outcome });
    }
}

fn scope_span(scope: &old::Scope) -> Span {
    let mut span =
        Span::new(context(&scope.anchor), UnixTime::from_nanos(scope.start), Kind::Session(EndReason::Open));
    span.end = UnixTime::from_nanos(scope.end);
    span.scope = scope.outer.map(SpanId);
    // A turn that is a trace of its own has no parent.
    if scope.anchor.trace != scope.anchor.span {
        span.parent = span.scope;
    }
    span.turn_number = scope.turn;
    span.totals = totals(&scope.totals);
    span.events = scope.notes.iter().cloned().map(event).collect();
    for result in &scope.results {
        if let old::Link::Consumes(tool) = result {
            span.unread_results.push(SpanId(tool.span));
        }
    }
    match scope.role.clone() {
        old::Role::Session(exchange) => {
            span.input = exchange.input;
            span.output = exchange.output;
            span.outcome = Outcome::Ok;
        }
        old::Role::Turn(turn) => {
            span.kind = Kind::Turn(Turn {
                prompt_id: turn.prompt_id,
                prompt_length: turn.prompt_length,
                ..Turn::default()
            });
            span.input = turn.prompt;
            span.output = turn.output;
            span.outcome = match scope.last_call.clone() {
                Some((_, old::Sequel::Failed { failure: cause, .. })) => Outcome::Failed(failure(cause)),
                Some((_, old::Sequel::Cancelled)) => Outcome::Cancelled,
                Some((_, old::Sequel::Unanswered)) => Outcome::Unfinished,
                _ => Outcome::Ok,
            };
        }
        old::Role::Subagent(subagent) => describe_subagent(&mut span, subagent),
    }
    span
}

fn describe_subagent(span: &mut Span, subagent: old::Subagent) {
    let mut end_reason = None;
    if let Some(end) = subagent.end {
        span.outcome = match end.reason.clone() {
            Some(kind) if !end.reached_goal => Outcome::Failed(Failure { kind, message: None }),
            _ => Outcome::Ok,
        };
        end_reason = end.reason;
    }
    span.kind = Kind::Subagent(Subagent { id: subagent.id, name: subagent.name, end_reason });
    span.input = subagent.exchange.input;
    span.output = subagent.exchange.output;
}

fn start_call(tree: &mut Tree, scope: SpanId, old: old::OpenCall) {
    let call = Call {
        prompt_id: Some(old.model.prompt_id),
        model: old.model.name,
        role: old.model.role,
        is_helper: old.model.helper == Some(true),
        settings: attributes(old.model.settings),
        messages: old.input.messages,
        ..Call::default()
    };
    tree.start(SpanId(old.id), scope, UnixTime::from_nanos(old.start), Kind::Call(Box::new(call)));
    tree.set_input(SpanId(old.id), old.input.last_message);
}

fn start_tool(tree: &mut Tree, scope: SpanId, slot: old::Slot, outcome: Outcome) {
    let id = SpanId(slot.id);
    tree.start(id, scope, UnixTime::from_nanos(slot.logged_at), tool(&slot.run));
    if let Some(span) = tree.get_mut(id) {
        span.input = slot.run.ask.arguments;
        span.outcome = outcome;
        span.events = slot.notes.into_iter().map(event).collect();
    }
}

fn tool(run: &old::ToolRun) -> Kind {
    let run = run.clone();
    Kind::Tool(Tool {
        name: run.ask.name,
        call_id: run.ask.call_id,
        detail: run.ask.detail,
        has_whole_arguments: run.ask.is_whole,
        decision: run.decision,
        mcp_server: run.mcp_server,
        changed_lines: run.lines,
        ..Tool::default()
    })
}

fn finished_span(work: old::Work) -> Span {
    let mut span = Span::new(context(&work.anchor), UnixTime::from_nanos(work.start), Kind::Overflow);
    match work.what {
        old::What::Subagent { totals: sums, agent } => {
            span.totals = totals(&sums);
            describe_subagent(&mut span, agent);
        }
        old::What::Tool { run, result } => {
            span.kind = tool(&run);
            span.input = run.ask.arguments;
            span.output = result;
        }
        old::What::Hook(hook) => {
            span.kind = Kind::Hook(Hook { event: hook.event, attributes: attributes(hook.facts) })
        }
        old::What::Overflow => {}
    }
    span.end = UnixTime::from_nanos(work.end);
    span.parent = work.parent.map(SpanId);
    span.turn_number = work.turn;
    span.events = work.notes.into_iter().map(event).collect();
    span.links = work.links.iter().map(link).collect();
    span.outcome = match work.outcome {
        old::Outcome::Ok => Outcome::Ok,
        old::Outcome::Failed(cause) => Outcome::Failed(failure(cause)),
        old::Outcome::Cancelled => Outcome::Cancelled,
        old::Outcome::Unfinished => Outcome::Unfinished,
    };
    span
}

fn totals(old: &old::Totals) -> Totals {
    Totals {
        usage: Usage {
            input: old.usage.input.saturating_add(old.usage.tool),
            output: old.usage.output.saturating_add(old.usage.thoughts),
            cache_read: old.usage.cached,
            cache_write: 0,
            reasoning: old.usage.thoughts,
            tool_prompt: old.usage.tool,
            total: old.usage.total,
        },
        cost: old.cost,
        priced_calls: old.priced_calls,
        unpriced_calls: old.unpriced_calls,
        calls: old.calls,
        tools: old.tools,
        tool_errors: old.tool_errors,
        turns: old.turns,
        overflows: old.overflows,
    }
}

fn link(old: &old::Link) -> Link {
    match old {
        old::Link::ProducedBy(call) => Link::ProducedBy(context(call)),
        old::Link::Consumes(tool) => Link::Consumes(context(tool)),
        old::Link::Continues(session) => Link::ContinuesSession(context(session)),
    }
}

fn failure(old: old::Failure) -> Failure {
    Failure { kind: old.kind, message: old.message }
}

fn event(note: old::Note) -> SpanEvent {
    SpanEvent { at: UnixTime::from_nanos(note.at), name: note.name, attributes: attributes(note.facts) }
}

fn attributes(facts: old::Facts) -> Vec<Attribute> {
    facts.into_iter().map(|(key, scalar)| (key, value(scalar))).collect()
}

fn value(scalar: old::Scalar) -> AttributeValue {
    match scalar {
        old::Scalar::Text(text) => AttributeValue::Text(text),
        old::Scalar::Int(number) => AttributeValue::Int(number),
        old::Scalar::Real(number) => AttributeValue::Real(number),
        old::Scalar::Bool(flag) => AttributeValue::Bool(flag),
        old::Scalar::Texts(texts) => AttributeValue::Texts(texts),
    }
}
