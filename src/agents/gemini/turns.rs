//! Finds the turn that a record belongs to, starts turns, and tells whether one is over.

use std::mem;
use std::time::Duration;

use super::calls::Reply;
use super::log::{Log, prompt_id};
use super::owner::Owner;
use super::reader::{GeminiReader, Thread};
use super::requests::OpenRequest;
use super::subagents::{find_subagent, has_running_subagent};
use crate::agents::Entry;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Activity, EndReason, PastTurn, Session, Span, SpanId, Tree};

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
                if let Some(turn) = find_turn(tree, id) =>
            {
                turn
            }
            Owner::Turn(id) | Owner::CurrentTurn(id) | Owner::UpcomingTurn(id)
                if let Some(past) = tree.past_turn(id).cloned() =>
            {
                self.continue_turn(entry, at, &past, session)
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

    /// The same for a record that is only an event, and so starts nothing.
    pub fn place_event(&self, owner: &Owner, at: UnixTime, tree: &Tree) -> SpanId {
        let named = match owner {
            Owner::Session => Some(tree.root()),
            Owner::Subagent(id) => find_subagent(tree, id),
            Owner::Turn(id) | Owner::CurrentTurn(id) | Owner::UpcomingTurn(id) => find_turn(tree, id),
        };
        named.unwrap_or_else(|| self.work_in_progress(tree, at))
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
        if let Some(&Span { context, end, .. }) = tree.latest_turn() {
            let (own, later) =
                mem::take(&mut tree.held_events).into_iter().partition(|held| held.event.at <= end);
            tree.held_events = own;
            tree.release_events(context.span);
            tree.held_events = later;
            let signal = session.turn_signal.filter(|signal| signal.at <= at);
            self.mark_over(
                tree,
                context.span,
                at,
                signal.map_or(EndReason::NextTurn, |signal| signal.reason),
            );
        }
        let turn = entry.fingerprint.span_id("turn");
        session.start_turn(turn, at);
        self.take_prelude(&mut session.tree, turn);
        turn
    }

    /// Routing, and the reading of `@` files, come before the call that shows which turn they were for.
    pub fn take_prelude(&mut self, tree: &mut Tree, turn: SpanId) {
        tree.release_events(turn);
        for call in mem::take(&mut self.router_calls) {
            tree.move_to_scope(call, turn);
            tree.send(call);
        }
    }

    fn continue_turn(
        &mut self,
        entry: &Entry<'_>,
        at: UnixTime,
        past: &PastTurn,
        session: &mut Session,
    ) -> SpanId {
        let turn = entry.fingerprint.span_id("turn");
        session.continue_turn(turn, at, past);
        let thread = self.thread(turn);
        thread.is_announced = true;
        thread.is_routed = true;
        thread.last_call = Some((UnixTime::EPOCH, Reply::Final));
        if past.number < session.turn_count {
            self.mark_over(&mut session.tree, turn, session.clock.latest, EndReason::NextTurn);
        }
        turn
    }

    /// It takes no more work but its own, and is sent once it has its native spans.
    fn mark_over(&mut self, tree: &mut Tree, id: SpanId, at: UnixTime, reason: EndReason) {
        self.thread(id).over_at = Some(at);
        if let Some(turn) = tree.turn_mut(id) {
            turn.end_reason = reason;
            turn.activity = Activity::Settled;
        }
    }

    pub fn report_activity(&self, tree: &mut Tree) {
        let Some(id) = tree.latest_turn().map(Span::id) else { return };
        let activity = self.activity(tree, id);
        let awaits_native_spans = self.awaits_native_spans(tree, id);
        if let Some(turn) = tree.turn_mut(id) {
            turn.activity = activity;
            turn.awaits_native_spans = awaits_native_spans;
        }
    }

    fn activity(&self, tree: &Tree, turn: SpanId) -> Activity {
        let no_work = Thread::default();
        let thread = self.threads.get(&turn).unwrap_or(&no_work);
        if thread.requests.iter().any(OpenRequest::is_awaited) {
            return Activity::Busy;
        }
        if thread.batch.was_interrupted() {
            return Activity::Settled;
        }
        match thread.last_reply() {
            _ if thread.batch.is_waiting() || has_running_subagent(tree, turn) => Activity::Busy,
            Some(Reply::OverQuota | Reply::SentBack) => Activity::Busy,
            Some(reply) if reply.ends_turn() => Activity::Settled,
            _ => Activity::Unsure,
        }
    }
}

fn find_turn(tree: &Tree, prompt_id: &str) -> Option<SpanId> {
    tree.open_turns().rfind(|turn| prompt_id_of(turn) == Some(prompt_id)).map(Span::id)
}

fn prompt_id_of(span: &Span) -> Option<&str> {
    span.as_turn()?.prompt_id.as_deref()
}
