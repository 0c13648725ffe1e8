//! Which turn a record belongs to, and whether that turn is over.
//!
//! Work is placed by its time. A prompt id is no guide: when a subagent's result wakes the main agent,
//! it works under the id that the next prompt will have. Nor does an answer prove an end, since the
//! logs do not show whether it asked for tools.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::held::LATEST_NATIVE;
use super::log::{Key, Log, Owner};
use super::native::{Native, SLACK, Work};
use super::reader::{QwenReader, newest_turn};
use crate::time::UnixTime;
use crate::trace::{Activity, EndReason, Outcome, Session, Span, SpanId, Tree};

/// Side work that starts this long after the last step, such as a recap, is the session's.
const LATEST_HELPER: Duration = Duration::from_secs(60);
/// A command that stands for a prompt asks the model within this time.
const COMMAND_ASKS_WITHIN: Duration = Duration::from_secs(3);

/// What a turn's or a subagent's own conversation is doing.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Phase {
    /// The model has a prompt or results to answer.
    Working,
    /// A call has ended, and may have asked for tools.
    #[default]
    Answered,
    /// A tool was refused. In the terminal that ends the turn.
    Refused,
    /// It is known to be over, or had been sent before.
    Over,
}

impl QwenReader {
    pub fn read_prompt(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let id = self.start_turn(log, log.at, session);
        session.tree.set_input(id, log.text("prompt").and_then(|prompt| log.policy.body(prompt)));
        if let Some(turn) = session.tree.turn_mut(id) {
            turn.prompt_length = log.count("prompt_length");
        }
        id
    }

    fn start_turn(&mut self, log: &Log<'_>, at: UnixTime, session: &mut Session) -> SpanId {
        let oldest_open = session.tree.open_turns().next().map_or(at, |turn| turn.start);
        self.natives.forget_before(oldest_open - LATEST_NATIVE);
        let id = log.span_id("turn");
        session.start_turn(id, at);
        if let Some(turn) = session.tree.turn_mut(id) {
            turn.prompt_id = log.label("prompt_id");
        }
        let prompt = Some((Key::of(log.prompt_id()), at));
        self.prompt = prompt;
        self.command_at = None;
        self.last_step = at;
        self.thread(id).phase = Phase::Working;
        self.thread(id).last_request = prompt;
        id
    }

    /// The turn, subagent or session for a call or a tool that began at `start`.
    pub fn scope_for(&mut self, log: &Log<'_>, start: UnixTime, session: &mut Session) -> SpanId {
        let owner = self.owner(log);
        let scope = match owner {
            Owner::Compression => session.tree.root(),
            Owner::Helper(_) => self.turn_for_helper(log, start, session).unwrap_or(session.tree.root()),
            Owner::Subagent(id) => self.subagent(id, log, start, session),
            Owner::Main => match self.command_behind(log, start, session) {
                Some(at) => self.start_turn(log, at, session),
                None => self.turn_for_work(log, start, session),
            },
        };
        if !owner.is_helper() {
            self.last_step = self.last_step.max(log.at);
            self.command_at = None;
        }
        scope
    }

    /// A custom command logs no prompt. Returns its time, if this is the first call that it led to.
    fn command_behind(&self, log: &Log<'_>, start: UnixTime, session: &Session) -> Option<UnixTime> {
        let at = self.command_at.filter(|at| *at <= start && start.since(*at) <= COMMAND_ASKS_WITHIN)?;
        let thread = newest_turn(session).and_then(|turn| self.threads.get(&turn));
        let last_prompt = thread.and_then(|thread| thread.last_request).or(self.prompt);
        let is_new_prompt = last_prompt.is_none_or(|(prompt, _)| prompt != Key::of(log.prompt_id()));
        let is_wake_up = log.text("subagent_name").is_some();
        (is_new_prompt && !is_wake_up).then_some(at)
    }

    pub fn turn_for_work(&mut self, log: &Log<'_>, start: UnixTime, session: &mut Session) -> SpanId {
        self.turn_at(log, start, session).unwrap_or_else(|| self.start_turn(log, start, session))
    }

    pub fn turn_for_helper(
        &mut self,
        log: &Log<'_>,
        start: UnixTime,
        session: &mut Session,
    ) -> Option<SpanId> {
        let is_late = start.since(self.last_step) > LATEST_HELPER;
        if is_late && session.activity() != Some(Activity::Busy) {
            return None;
        }
        self.turn_at(log, start, session)
    }

    /// The turn that was the latest at `start`. The newest turn is continued if it has been sent.
    pub fn turn_at(&mut self, log: &Log<'_>, start: UnixTime, session: &mut Session) -> Option<SpanId> {
        let is_of_earlier_prompt =
            self.prompt.is_some_and(|(prompt, at)| start < at && prompt != Key::of(log.prompt_id()));
        if is_of_earlier_prompt
            && let Some(turn) = session.tree.open_turns().rfind(|turn| turn.start <= start)
        {
            return Some(turn.id());
        }
        if let Some(turn) = newest_turn(session) {
            return Some(turn);
        }
        let past = session.tree.past_turns.iter().find(|past| past.number == session.turn_count)?.clone();
        let id = log.span_id("turn");
        session.continue_turn(id, start, &past);
        self.thread(id).phase = Phase::Over;
        Some(id)
    }

    /// The native span that was at work on a turn's last request. It comes once it has ended.
    fn interaction(&self, turn: SpanId) -> Option<&Native> {
        let (key, at) = self.threads.get(&turn)?.last_request?;
        self.natives.iter().find(|native| {
            let is_of_prompt = matches!(native.work, Work::Interaction { prompt, .. } if prompt == key);
            is_of_prompt && native.start <= at + SLACK && at <= native.end
        })
    }

    /// Tells the timers how each open turn stands.
    pub fn report_turns(&mut self, session: &mut Session) {
        // After a step of the clock, native times no longer match ours.
        let expects_interaction = self.has_natives && session.clock.step.is_zero();
        let turns: Vec<_> = session.tree.open_turns().map(|turn| (turn.id(), turn.turn_number)).collect();
        for (id, number) in turns {
            let has_ended = self.interaction(id).is_some();
            let is_working = self.has_subagents_at_work(id);
            let is_calling = self.has_calls_running(&session.tree, id);
            let phase = self.thread(id).phase;
            let (activity, end_reason) = match phase {
                _ if is_working => (Activity::Busy, EndReason::Open),
                _ if number < Some(session.turn_count) => (Activity::Settled, EndReason::NextTurn),
                _ if is_calling => (Activity::Busy, EndReason::Open),
                _ if has_ended || phase == Phase::Over => (Activity::Settled, EndReason::Open),
                _ if expects_interaction || phase == Phase::Working => (Activity::Busy, EndReason::Open),
                _ => (Activity::Unsure, EndReason::Open),
            };
            let awaits_native_spans = self.holds_work_in(&session.tree, id);
            if let Some(turn) = session.tree.turn_mut(id) {
                turn.activity = activity;
                turn.end_reason = end_reason;
                turn.awaits_native_spans = awaits_native_spans;
            }
        }
    }

    /// Sends the turns that a later prompt has ended, once their last records and spans have had time to come.
    pub fn send_earlier_turns(&mut self, tree: &mut Tree, now: UnixTime) {
        let is_over = |span: &&Span| span.as_turn().is_some_and(|turn| turn.end_reason != EndReason::Open);
        let over: Vec<SpanId> = tree.open_turns().filter(is_over).map(Span::id).collect();
        for turn in over {
            let asked_next =
                tree.open_turns().skip_while(|span| span.id() != turn).nth(1).map(|next| next.start);
            let last_work = tree.get(turn).map(|turn| turn.end).max(asked_next).unwrap_or(now);
            if now.since(last_work) > LATEST_NATIVE && !self.holds_work_in(tree, turn) {
                self.send_turn(tree, turn, EndReason::NextTurn);
            }
        }
    }

    pub fn send_turn(&mut self, tree: &mut Tree, turn: SpanId, reason: EndReason) {
        let is_cancelled = self
            .interaction(turn)
            .map(|native| matches!(native.work, Work::Interaction { is_cancelled: true, .. }));
        match (self.thread(turn).phase, is_cancelled) {
            // The CLI calls a refusal a cancel. Here it is the tool that shows it.
            (Phase::Refused, _) => {}
            (_, Some(true)) => tree.set_outcome(turn, Outcome::Cancelled),
            (Phase::Working, None) if reason != EndReason::Hook => {
                tree.set_outcome(turn, Outcome::Unfinished)
            }
            _ => {}
        }
        self.send_work_in(tree, turn);
        self.time_subagents(tree, turn);
        if tree.open_turns().count() == 1 {
            tree.release_events(turn);
        }
        tree.send_turn(turn, reason);
    }
}
