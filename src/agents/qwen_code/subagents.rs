//! Subagents. One in the foreground ends before its tool is logged, and one in the background starts after that.
//!
//! `subagent_execution` names no id, so a subagent's span starts with the first record under its prompt id.

use serde::{Deserialize, Serialize};

use super::log::{Key, Log, is_managed};
use super::native::Work;
use super::reader::QwenReader;
use super::turns::Phase;
use crate::agents::NativeId;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Failure, Kind, MAX_PER_SPAN, Outcome, Session, Span, SpanId, Subagent, Tree};

/// The tool that starts a subagent, and its name in earlier releases.
const LAUNCHERS: [&str; 2] = ["agent", "task"];

/// A subagent or a helper that was logged as started, and not yet as ended.
#[derive(Serialize, Deserialize)]
pub struct Execution {
    pub turn: SpanId,
    name: Option<Key>,
    native: Option<NativeId>,
}

/// A tool whose subagent has logged nothing yet.
#[derive(Serialize, Deserialize)]
pub struct Launch {
    pub scope: SpanId,
    tool: SpanId,
    call_id: String,
}

impl QwenReader {
    /// The span of the subagent with this id, which is started if none is at work.
    pub fn subagent(&mut self, id: &str, log: &Log<'_>, start: UnixTime, session: &mut Session) -> SpanId {
        let id = label(id);
        let is_first_round = log.prompt_id().ends_with("#0");
        let known = subagents(&session.tree).rfind(|(_, subagent)| subagent.id == id);
        // Some providers use a call id again, and so the subagent's id.
        if let Some((span, _)) = known.filter(|(span, _)| span.is_running() || !is_first_round) {
            return span.id();
        }

        let launch = self.launches.iter().rposition(|launch| is_started_by(&id, &launch.call_id));
        let launch = launch.map(|place| self.launches.remove(place));
        let scope = match &launch {
            Some(launch) => launch.scope,
            None => self.turn_for_work(log, start, session),
        };
        let tree = &mut session.tree;
        let is_at_its_tools =
            |span: &Span| span.is_running() && self.requests.iter().all(|request| request.scope != span.id());
        let may_be_nested = launch.is_none() && subagents(tree).any(|(span, _)| is_at_its_tools(span));
        let span = log.span_id("subagent");
        let subagent = Subagent { id, name: log.label("subagent_name"), end_reason: None };
        tree.start(span, scope, start, Kind::Subagent(subagent));
        self.thread(span).may_be_nested = may_be_nested;
        if let Some(launch) = launch {
            tree.move_under_tool(span, launch.tool);
        }
        span
    }

    /// Puts the subagent that a tool ran under it, or remembers the tool for one that is still to start.
    pub fn note_launch(&mut self, log: &Log<'_>, tree: &mut Tree, tool: SpanId, scope: SpanId) {
        let call_id = log.label("call_id");
        let without_tool =
            || subagents(tree).filter(|(span, _)| span.parent == span.scope && span.id() != scope);
        let by_id = without_tool()
            .rfind(|(_, subagent)| call_id.as_ref().is_some_and(|id| is_started_by(&subagent.id, id)));
        let is_launcher = log.text("function_name").is_some_and(|name| LAUNCHERS.contains(&name));
        // In earlier releases a subagent's id is random. Its tool is logged as soon as it has ended.
        let by_time =
            without_tool().filter(|(span, _)| is_launcher && !span.is_running() && log.start() <= span.start);
        let found = by_id.or_else(|| by_time.max_by_key(|(span, _)| span.end)).map(|(span, _)| span.id());
        if let Some(subagent) = found {
            self.thread(subagent).may_be_nested = false;
            move_under(tree, subagent, tool, scope);
        } else if let Some(call_id) = call_id.filter(|_| is_launcher && log.flag("success") != Some(false)) {
            push_bounded(&mut self.launches, Launch { scope, tool, call_id });
        }
    }

    pub fn read_execution(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let name = log.key("subagent_name");
        let native = log.native_span;
        let mut scope = None;
        if log.text("status") == Some("started") {
            scope = if log.text("subagent_name").is_some_and(is_managed) {
                self.turn_for_helper(log, log.at, session)
            } else {
                self.turn_at(log, log.at, session)
            };
            if let Some(turn) = scope {
                push_bounded(&mut self.executions, Execution { turn, name, native });
            }
        } else {
            let named = || self.executions.iter().enumerate().filter(|(_, execution)| execution.name == name);
            let place = named().find(|(_, execution)| execution.native == native).or_else(|| named().next());
            if let Some((place, _)) = place {
                scope = Some(self.executions.remove(place).turn);
            }
            scope = self.end_subagent(log, &mut session.tree).or(scope);
        }
        session.tree.add_event(scope.unwrap_or(session.tree.root()), log.as_span_event())
    }

    /// Of the subagents with the record's name, it ends the one that answered last.
    fn end_subagent(&mut self, log: &Log<'_>, tree: &mut Tree) -> Option<SpanId> {
        let name = log.label("subagent_name");
        let running = subagents(tree).filter(|(span, subagent)| span.is_running() && subagent.name == name);
        let last_answer = |id: &SpanId| {
            let thread = self.threads.get(id).filter(|thread| thread.phase == Phase::Answered)?;
            thread.last_call.map(|(_, end)| end)
        };
        let id = running.map(|(span, _)| span.id()).max_by_key(last_answer)?;
        tree.finish(id, log.at, outcome(log.text("status")));
        tree.subagent_mut(id)?.end_reason = log.label("terminate_reason");
        self.last_step = self.last_step.max(log.at);
        Some(id)
    }

    pub fn has_subagents_at_work(&self, turn: SpanId) -> bool {
        let mut executions = self.executions.iter().filter(|execution| execution.turn == turn);
        executions.any(|execution| {
            let native = execution.native.and_then(|native| self.natives.get(native));
            !native.is_some_and(|native| matches!(native.work, Work::Subagent { .. }))
        })
    }

    /// Gives a turn's subagents the times and the ends of their native spans, which name their ids.
    pub fn time_subagents(&self, tree: &mut Tree, turn: SpanId) {
        let in_turn =
            subagents(tree).filter(|(span, _)| tree.lineage(span.id()).any(|outer| outer.id() == turn));
        let all: Vec<_> =
            in_turn.map(|(span, subagent)| (span.id(), Key::of(&subagent.id), span.start)).collect();
        for (span, key, start) in all {
            for native in self.natives.iter().filter(|native| native.overlaps(start, start)) {
                if let Work::Subagent { id, status } = &native.work
                    && *id == key
                {
                    tree.extend(span, native.start, native.end);
                    tree.set_outcome(span, outcome(status.as_deref()));
                }
            }
        }
    }
}

fn subagents(tree: &Tree) -> impl DoubleEndedIterator<Item = (&Span, &Subagent)> {
    tree.spans.iter().filter_map(|span| Some((span, span.as_subagent()?)))
}

fn is_started_by(subagent_id: &str, call_id: &str) -> bool {
    subagent_id.strip_suffix(call_id).is_some_and(|name| name.ends_with('-'))
}

/// A subagent counts in the scope of its tool, which is another subagent if it is nested.
fn move_under(tree: &mut Tree, subagent: SpanId, tool: SpanId, scope: SpanId) {
    let turn_of = |span: SpanId| tree.get(span).map(|span| span.turn_number);
    if turn_of(subagent) != turn_of(scope) || tree.lineage(scope).any(|outer| outer.id() == subagent) {
        return;
    }
    if let Some(span) = tree.get_mut(subagent) {
        span.scope = Some(scope);
        span.parent = Some(tool);
    }
}

fn outcome(status: Option<&str>) -> Outcome {
    match status {
        Some("cancelled" | "aborted") => Outcome::Cancelled,
        Some("failed") => Outcome::Failed(Failure { kind: "subagent_failed".to_owned(), message: None }),
        _ => Outcome::Ok,
    }
}

fn push_bounded<T>(list: &mut Vec<T>, item: T) {
    if list.len() >= MAX_PER_SPAN {
        list.remove(0);
    }
    list.push(item);
}
