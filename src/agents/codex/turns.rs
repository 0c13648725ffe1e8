//! Turns. A prompt starts one, and only the final answer, which is logged on request, shows its end.

use super::log::{HIDDEN_PROMPT, Log};
use super::reader::CodexReader;
use super::subagents::set_done;
use super::thread::{Role, Thread};
use crate::trace::{Activity, EndReason, Outcome, Session, Span, SpanId, Tree};

impl CodexReader {
    /// Work that is open goes on in its own turn: the user may have steered it, and not stopped it.
    pub fn read_prompt(&mut self, log: &Log<'_>, main: &mut Thread, session: &mut Session) -> SpanId {
        let id = log.span_id("turn");
        session.start_turn(id, log.at);
        let tree = &mut session.tree;
        tree.set_input(id, log.body("prompt").filter(|prompt| prompt != HIDDEN_PROMPT));
        if let Some(turn) = tree.turn_mut(id) {
            turn.prompt_length = log.count("prompt_length");
        }
        match self.aside.take() {
            // A one-shot run warms up for this prompt alone.
            Some(call) if session.is_interactive == Some(false) => {
                tree.move_to_scope(call, id);
                match &mut main.call {
                    Some(open) => open.is_aside = false,
                    None => tree.send(call),
                }
            }
            Some(call) if main.call.is_none() => tree.send(call),
            open => self.aside = open,
        }
        main.has_prompt = true;
        self.next_turn = Some(id);
        if !main.has_open_work() {
            self.enter_next_turn(main, tree);
        }
        id
    }

    /// The model is asked about a new prompt, so what is still open was cancelled.
    pub fn enter_next_turn(&mut self, main: &mut Thread, tree: &mut Tree) {
        let Some(turn) = self.next_turn.take() else { return };
        if main.has_open_work() {
            main.stop(tree, &Outcome::Cancelled);
        } else {
            main.last_call = None;
            main.stop(tree, &Outcome::Unfinished);
        }
        main.scope = Some(turn);
        main.last_call = None;
        main.is_answered = false;
    }

    /// The turn for work that has come. One that was sent is continued, and one without a prompt is started.
    pub fn turn_for_work(&self, log: &Log<'_>, scope: Option<SpanId>, session: &mut Session) -> SpanId {
        let tree = &session.tree;
        let past = tree.past_turns.iter().rfind(|past| Some(past.context.span) == scope);
        let open = scope.and_then(|scope| tree.get(scope));
        let continuation =
            past.and_then(|past| tree.open_turns().find(|turn| turn.turn_number == Some(past.number)));
        if let Some(turn) = open.or(continuation).or(tree.latest_turn().filter(|_| past.is_none())) {
            return turn.id();
        }
        let id = log.span_id("turn");
        match past.or(tree.past_turns.iter().max_by_key(|past| past.number)).cloned() {
            Some(past) => session.continue_turn(id, log.start(), &past),
            None => session.start_turn(id, log.start()),
        }
        id
    }

    /// Tells the timers how each turn stands, and sends those that a later one has replaced.
    pub fn report_activity(&mut self, tree: &mut Tree) {
        let turns: Vec<(SpanId, Option<u32>)> =
            tree.open_turns().map(|turn| (turn.id(), turn.turn_number)).collect();
        let newest = turns.iter().filter_map(|(_, number)| *number).max();
        for (id, number) in turns {
            let helpers = self.others.values().filter(|thread| works_in(thread, id, tree));
            let of_helpers = helpers.map(Thread::activity).max().unwrap_or(Activity::Settled);
            let is_main_here = self.main.scope == Some(id);
            // Nothing is logged when the user stops the main thread, so a hook must be able to end its work.
            let of_main = if is_main_here {
                self.main.activity().min(Activity::Unsure)
            } else if self.next_turn == Some(id) {
                Activity::Unsure
            } else {
                Activity::Settled
            };
            let is_replaced = number < newest && !is_main_here;
            if is_replaced && of_helpers == Activity::Settled {
                self.close_turn(tree, id, EndReason::NextTurn);
            } else if let Some(turn) = tree.turn_mut(id) {
                turn.activity = of_main.max(of_helpers);
                let is_over = is_replaced && of_helpers != Activity::Busy;
                turn.end_reason = if is_over { EndReason::NextTurn } else { EndReason::Open };
            }
        }
    }

    pub fn close_turn(&mut self, tree: &mut Tree, turn: SpanId, reason: EndReason) {
        if !tree.is_preview {
            self.stop_work_in(tree, turn, reason);
        }
        tree.send_turn(turn, reason);
    }

    fn stop_work_in(&mut self, tree: &mut Tree, turn: SpanId, reason: EndReason) {
        for thread in self.others.values_mut() {
            if works_in(thread, turn, tree) {
                let is_done = thread.activity() != Activity::Busy && thread.last_call.is_some();
                thread.stop(tree, &Outcome::Unfinished);
                if let Some(subagent) = thread.scope.filter(|_| is_done && thread.role == Role::Subagent) {
                    set_done(tree, subagent);
                }
            }
        }
        if self.main.scope == Some(turn) {
            // A hook finds work open after a cancel, but also when a failed one-shot run has lost its last batch.
            let was_stopped = (reason == EndReason::Hook && !self.is_one_shot) || self.next_turn.is_some();
            self.main.stop(tree, if was_stopped { &Outcome::Cancelled } else { &Outcome::Unfinished });
        }
        if self.next_turn == Some(turn) {
            self.enter_next_turn_unasked(tree);
        }
    }

    /// The newest turn ends before the model was asked about it.
    fn enter_next_turn_unasked(&mut self, tree: &mut Tree) {
        let mut main = std::mem::take(&mut self.main);
        self.enter_next_turn(&mut main, tree);
        self.main = main;
    }
}

fn works_in(thread: &Thread, turn: SpanId, tree: &Tree) -> bool {
    thread.scope.is_some_and(|scope| tree.lineage(scope).map(Span::id).any(|id| id == turn))
}
