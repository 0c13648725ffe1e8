//! Which turn a record belongs to, and whether that turn is over.
//!
//! An answer proves no end: text followed by a tool that awaits approval is logged in just the same way.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::log::Log;
use super::prompts::Owner;
use super::reader::ClaudeReader;
use super::subagents::open_subagent;
use crate::time::UnixTime;
use crate::trace::{Activity, AttributeValue, EndReason, Kind, Outcome, Session, Span, SpanId, Tree};

/// Side work that starts this long after the last step, such as a recap, is the session's.
const LATEST_HELPER: Duration = Duration::from_secs(60);

/// What a turn's own conversation is doing.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Phase {
    /// The model has a prompt or results to answer.
    Working,
    /// A call has ended, and may have asked for tools.
    #[default]
    Answered,
    /// The `Stop` hooks are running, and one of them may send the model back to work.
    Stopping,
    /// The `Stop` hooks have let it end.
    Stopped,
    /// It was cancelled, or had been sent before.
    Settled,
}

impl ClaudeReader {
    pub fn start_turn(&mut self, log: &Log<'_>, at: UnixTime, session: &mut Session) -> SpanId {
        let earlier: Vec<SpanId> = session.tree.open_turns().map(Span::id).collect();
        for turn in earlier {
            if !self.has_subagents_at_work(&session.tree, turn) {
                self.send_turn(&mut session.tree, turn, EndReason::NextTurn);
            }
        }
        let id = log.span_id("turn");
        session.start_turn(id, at);
        if let Some(turn) = session.tree.turn_mut(id) {
            turn.prompt_id = log.label("prompt.id");
        }
        self.remember_prompt(log, Owner::Turn(session.turn_count));
        self.thread(id).phase = Phase::Working;
        id
    }

    /// The turn of this number, which is continued if it has been sent. `None` if it is forgotten.
    pub fn reopen_turn(
        &mut self,
        number: u32,
        log: &Log<'_>,
        at: UnixTime,
        session: &mut Session,
    ) -> Option<SpanId> {
        if let Some(turn) = open_turn(&session.tree, number) {
            return Some(turn);
        }
        let past = session.tree.past_turns.iter().find(|past| past.number == number)?.clone();
        let id = log.span_id("turn");
        session.continue_turn(id, at, &past);
        self.thread(id).phase = Phase::Settled;
        Some(id)
    }

    /// The turn for a main call, a tool or a subagent that began at `start`.
    pub fn turn_for_work(&mut self, log: &Log<'_>, start: UnixTime, session: &mut Session) -> SpanId {
        match self.owner_of(log, session) {
            Some(Owner::Turn(number)) => {
                let turn = self.reopen_turn(number, log, start, session);
                turn.unwrap_or_else(|| self.start_turn(log, start, session))
            }
            Some(Owner::Command(at)) => {
                let turn = self.start_turn(log, at, session);
                session.tree.set_input(turn, command_line(&session.tree, at));
                turn
            }
            // Releases that name no prompt warm their caches before the first one.
            None if log.key("prompt.id").is_none() => session.tree.root(),
            None => self.start_turn(log, start, session),
        }
    }

    /// The scope for side work, which starts no turn and no subagent.
    pub fn scope_for_helper(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        if let Some(subagent) = open_subagent(log, &session.tree) {
            return subagent;
        }
        let is_late = log.start().since(self.last_step) > LATEST_HELPER;
        let is_in_time = !is_late || session.activity() == Some(Activity::Busy);
        let turn = match self.owner_of(log, session) {
            Some(Owner::Turn(number)) if is_in_time => self.reopen_turn(number, log, log.start(), session),
            _ => None,
        };
        turn.unwrap_or(session.tree.root())
    }

    /// The record's subagent or turn if that is open, or else the session.
    pub fn open_scope(&self, log: &Log<'_>, session: &Session) -> SpanId {
        let scope = open_subagent(log, &session.tree).or_else(|| self.open_turn_of(log, session));
        scope.unwrap_or(session.tree.root())
    }

    pub fn open_turn_of(&self, log: &Log<'_>, session: &Session) -> Option<SpanId> {
        match self.owner_of(log, session)? {
            Owner::Turn(number) => open_turn(&session.tree, number),
            Owner::Command(_) => None,
        }
    }

    pub fn set_to_work(&mut self, turn: SpanId, at: UnixTime, session: &mut Session) {
        self.thread(turn).phase = Phase::Working;
        session.work_goes_on(at);
    }

    /// Tells the timers how each open turn stands.
    pub fn report_turns(&mut self, session: &mut Session, now: UnixTime) {
        let turns: Vec<_> = session.tree.open_turns().map(|turn| (turn.id(), turn.turn_number)).collect();
        for (id, number) in turns {
            let has_subagents = self.has_subagents_at_work(&session.tree, id);
            let has_tools =
                session.tree.inside(id).any(|span| span.is_running() && matches!(span.kind, Kind::Tool(_)));
            let awaits_suggestion = self.suggests_prompts && !self.thread(id).has_suggestion;
            let (activity, end_reason) = match self.thread(id).phase {
                _ if has_subagents => (Activity::Busy, EndReason::Open),
                // The idle timer leaves time for that call to come in a later batch.
                Phase::Stopped if awaits_suggestion => (Activity::Settled, EndReason::Open),
                Phase::Stopped => (Activity::Settled, EndReason::Hook),
                _ if number < Some(session.turn_count) => (Activity::Settled, EndReason::NextTurn),
                Phase::Working | Phase::Stopping => (Activity::Busy, EndReason::Open),
                _ if has_tools => (Activity::Busy, EndReason::Open),
                Phase::Answered => (Activity::Unsure, EndReason::Open),
                Phase::Settled => (Activity::Settled, EndReason::Open),
            };
            if let Some(turn) = session.tree.turn_mut(id) {
                turn.activity = activity;
                turn.end_reason = end_reason;
            }
        }
        // A hook ends the answer, and not the subagents that outlive it.
        if session.tree.latest_turn().is_some_and(|turn| self.has_subagents_at_work(&session.tree, turn.id()))
        {
            session.work_goes_on(now);
        }
    }

    pub fn send_turn(&mut self, tree: &mut Tree, turn: SpanId, reason: EndReason) {
        let phase = self.threads.remove(&turn).map(|thread| thread.phase);
        if phase == Some(Phase::Working) && reason != EndReason::Hook {
            tree.set_outcome(turn, Outcome::Unfinished);
        }
        tree.send_turn(turn, if phase == Some(Phase::Stopped) { EndReason::Hook } else { reason });
    }
}

fn open_turn(tree: &Tree, number: u32) -> Option<SpanId> {
    tree.open_turns().rfind(|turn| turn.turn_number == Some(number)).map(Span::id)
}

/// The text of the slash command of this time, which became an event of the session.
fn command_line(tree: &Tree, at: UnixTime) -> Option<String> {
    let events = tree.get(tree.root())?.events.iter().filter(|event| event.at == at);
    events.flat_map(|event| &event.attributes).find_map(|(key, value)| match value {
        AttributeValue::Text(text) if key == "prompt" => Some(text.clone()),
        _ => None,
    })
}
