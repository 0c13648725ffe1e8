//! Finds the turn that a record belongs to, starts turns, and tells whether one is over.

use std::time::Duration;

use super::calls::{OpenRequest, Reply};
use super::log::{Log, prompt_id};
use super::owner::Owner;
use super::reader::GeminiReader;
use crate::agents::{Entry, Reader};
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Activity, EndReason, Session, Span, SpanId, Tree};

/// What comes this soon after a turn's last work is part of it.
const AFTERMATH: Duration = Duration::from_secs(1);
/// Work can be logged this far ahead of its prompt.
const PROMPT_SLACK: Duration = Duration::from_millis(100);

impl GeminiReader {
    pub fn read_prompt(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let id = label(prompt_id(log));
        let started = session.tree.latest_turn().filter(|turn| self.awaits_prompt(turn, &id, log.at));
        let turn = match started {
            Some(turn) => turn.id(),
            None => self.start_turn(log.entry, log.at, session),
        };
        self.thread(turn).is_announced = true;

        let text = log.text("prompt");
        let tree = &mut session.tree;
        tree.extend(turn, log.at, log.at);
        tree.set_input(turn, text.and_then(|text| log.policy.body(text)));
        if let Some(turn) = tree.turn_mut(turn) {
            turn.prompt_id = Some(id).filter(|id| !id.is_empty());
            turn.prompt_length = log.count("prompt_length").or(text.map(|text| text.chars().count() as u64));
        }
        turn
    }

    /// Whether this turn was started by work that was logged ahead of its prompt.
    fn awaits_prompt(&self, turn: &Span, id: &str, at: UnixTime) -> bool {
        if self.threads.get(&turn.id()).is_some_and(|thread| thread.is_announced) {
            return false;
        }
        prompt_id_of(turn).is_none_or(|own| own == id && at <= turn.start + PROMPT_SLACK)
    }

    /// The scope that a record belongs to. If that is a new turn or subagent, it starts at `at`.
    pub fn place(&mut self, owner: &Owner, entry: &Entry<'_>, at: UnixTime, session: &mut Session) -> SpanId {
        let tree = &mut session.tree;
        match owner {
            Owner::Session => tree.root(),
            Owner::Subagent(id) => self.find_or_start_subagent(id, entry, tree),
            Owner::Turn(id) | Owner::CurrentTurn(id) | Owner::UpcomingTurn(id)
                if let Some(turn) = tree.spans.iter().rfind(|span| prompt_id_of(span) == Some(id)) =>
            {
                turn.id()
            }
            Owner::Turn(id) => {
                let unnamed = tree.latest_turn().filter(|turn| prompt_id_of(turn).is_none()).map(Span::id);
                let turn = unnamed.unwrap_or_else(|| self.start_turn(entry, at, session));
                if let Some(turn) = session.tree.turn_mut(turn) {
                    turn.prompt_id = Some(id.clone());
                }
                turn
            }
            Owner::CurrentTurn(_) => self.work_in_progress(tree, at),
            Owner::UpcomingTurn(_) => {
                let going_on = tree.latest_turn().map(Span::id).filter(|&turn| self.goes_on(tree, turn));
                going_on.unwrap_or_else(|| self.start_turn(entry, at, session))
            }
        }
    }

    /// The turn that is at work at this time, or else the session.
    pub fn work_in_progress(&self, tree: &Tree, at: UnixTime) -> SpanId {
        match tree.latest_turn() {
            Some(turn) if at <= turn.end + AFTERMATH => turn.id(),
            Some(turn) if self.activity(tree, turn.id()) != Activity::Settled => turn.id(),
            _ => tree.root(),
        }
    }

    /// With the text hidden, an answer that no tool has followed was the last of its turn.
    fn goes_on(&self, tree: &Tree, turn: SpanId) -> bool {
        let is_hidden_end = self
            .threads
            .get(&turn)
            .is_some_and(|thread| thread.last_reply() == Some(Reply::Hidden) && !thread.batch.has_results());
        self.activity(tree, turn) != Activity::Settled && !is_hidden_end
    }

    fn start_turn(&mut self, entry: &Entry<'_>, at: UnixTime, session: &mut Session) -> SpanId {
        let tree = &mut session.tree;
        match tree.latest_turn().map(Span::id) {
            Some(previous) => self.end_turn(tree, previous, EndReason::NextTurn),
            None => tree.release_events(tree.root()),
        }
        let turn = entry.fingerprint.span_id("turn");
        session.start_turn(turn, at);
        turn
    }

    pub fn report_activity(&self, tree: &mut Tree) {
        let Some(id) = tree.latest_turn().map(Span::id) else { return };
        let activity = self.activity(tree, id);
        if let Some(turn) = tree.turn_mut(id) {
            turn.activity = activity;
        }
    }

    fn activity(&self, tree: &Tree, turn: SpanId) -> Activity {
        if tree.inside(turn).any(|span| span.as_subagent().is_some() && span.is_running()) {
            return Activity::Busy;
        }
        let Some(thread) = self.threads.get(&turn) else { return Activity::Unsure };
        if thread.batch.is_waiting() || thread.requests.iter().any(OpenRequest::is_awaited) {
            return Activity::Busy;
        }
        if thread.batch.was_refused() || thread.last_reply().is_some_and(Reply::ends_turn) {
            Activity::Settled
        } else {
            Activity::Unsure
        }
    }
}

fn prompt_id_of(span: &Span) -> Option<&str> {
    span.as_turn()?.prompt_id.as_deref()
}
