//! Finds the turn or subagent that an event belongs to, and starts and ends them.

use std::mem;

use super::calls::OpenCall;
use super::event::*;
use super::scope::{MAX_PER_SPAN, ROOT, Role, Scope, Trace};
use super::work::*;

pub const MAX_OPEN_SUBAGENTS: usize = 64;
/// What comes this soon after a turn's last work is part of it.
const AFTERMATH: Nanos = SECOND;

/// What the logs tell about whether a turn is over.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    /// A model call, a tool or a subagent is known to be running.
    Busy,
    Unsure,
    Settled,
}

/// The event that is being placed, and the count of turns that it may add to.
pub struct Arrival<'a> {
    pub at: Nanos,
    pub fingerprint: u64,
    pub turn_count: &'a mut u32,
}

impl Trace {
    pub(super) fn open_turn(&self) -> Option<usize> {
        self.scopes.iter().rposition(|scope| !scope.sent && scope.as_turn().is_some())
    }

    pub(super) fn standing(&self, turn: usize) -> Standing {
        let is_busy =
            |scope: &Scope| scope.round.is_waiting() || scope.calls.iter().any(OpenCall::is_awaited);
        let is_running =
            |&inner: &usize| self.scopes[inner].as_subagent().is_some_and(|agent| agent.end.is_none());
        let scope = &self.scopes[turn];
        match &scope.last_call {
            _ if is_busy(scope) || self.subagents_of(turn).iter().any(is_running) => Standing::Busy,
            _ if scope.round.was_refused() => Standing::Settled,
            Some((_, Sequel::Final | Sequel::Cancelled | Sequel::Unanswered)) => Standing::Settled,
            Some((_, Sequel::Failed { retryable: false, .. })) => Standing::Settled,
            _ => Standing::Unsure,
        }
    }

    pub(super) fn place(&mut self, owner: &Owner, arrival: &mut Arrival<'_>) -> usize {
        let named = |id: &str| {
            let has_id = |turn: &Turn| turn.prompt_id.as_deref() == Some(id);
            self.scopes.iter().rposition(|scope| scope.as_turn().is_some_and(has_id))
        };
        match owner {
            Owner::Session => ROOT,
            Owner::Agent(id) => self.subagent(id, arrival),
            Owner::Turn(id) | Owner::Current(id) | Owner::Upcoming(id) if let Some(turn) = named(id) => turn,
            Owner::Turn(id) => self.name_turn(id, arrival),
            Owner::Current(_) => self.current(arrival.at),
            Owner::Upcoming(_) => {
                let goes_on = |&turn: &usize| {
                    let Scope { last_call, round, .. } = &self.scopes[turn];
                    let is_hidden_end =
                        matches!(last_call, Some((_, Sequel::Hidden))) && !round.has_results();
                    self.standing(turn) != Standing::Settled && !is_hidden_end
                };
                self.open_turn().filter(goes_on).unwrap_or_else(|| self.start_turn(arrival))
            }
        }
    }

    /// The turn that is at work at this time, or else the session.
    fn current(&self, at: Nanos) -> usize {
        let is_at_work = |&turn: &usize| {
            self.standing(turn) != Standing::Settled || at <= self.scopes[turn].end.saturating_add(AFTERMATH)
        };
        self.open_turn().filter(is_at_work).unwrap_or(ROOT)
    }

    pub(super) fn prompt(&mut self, prompt: Prompt, arrival: &mut Arrival<'_>) -> Anchor {
        // Work that was logged ahead of its prompt has started the turn already.
        let awaits_it = |&index: &usize| {
            let scope = &self.scopes[index];
            let is_same =
                |id: &String| *id == prompt.id && arrival.at <= scope.start.saturating_add(SECOND / 10);
            scope.as_turn().is_some_and(|turn| !turn.announced && turn.prompt_id.as_ref().is_none_or(is_same))
        };
        let index = self.open_turn().filter(awaits_it).unwrap_or_else(|| self.start_turn(arrival));
        let scope = &mut self.scopes[index];
        scope.cover(arrival.at, arrival.at);
        if let Role::Turn(turn) = &mut scope.role {
            turn.prompt_id = Some(prompt.id).filter(|id| !id.is_empty());
            (turn.announced, turn.prompt, turn.prompt_length) = (true, prompt.text, prompt.length);
        }
        scope.anchor
    }

    fn name_turn(&mut self, id: &str, arrival: &mut Arrival<'_>) -> usize {
        let is_unnamed =
            |&index: &usize| self.scopes[index].as_turn().is_some_and(|turn| turn.prompt_id.is_none());
        let index = self.open_turn().filter(is_unnamed).unwrap_or_else(|| self.start_turn(arrival));
        if let Role::Turn(turn) = &mut self.scopes[index].role {
            turn.prompt_id = Some(id.to_owned());
        }
        index
    }

    fn start_turn(&mut self, arrival: &mut Arrival<'_>) -> usize {
        self.end_turn(EndReason::NextTurn);
        *arrival.turn_count = arrival.turn_count.saturating_add(1);
        let (root, span) = (&self.scopes[ROOT], derive(arrival.fingerprint, "turn"));
        let anchor =
            if self.trace_per_turn { Anchor { trace: span, span } } else { root.anchor.beside(span) };
        let turn = Scope::new(anchor, Some(root), Role::Turn(Turn::default()), arrival.at);
        self.scopes.push(Scope { turn: Some(*arrival.turn_count), ..turn });
        self.has_substance |= !self.trace_per_turn;
        self.scopes.len() - 1
    }

    pub(super) fn end_turn(&mut self, reason: EndReason) {
        let turn = self.open_turn();
        for (_, note) in mem::take(&mut self.tool_notes) {
            self.add_note(turn.unwrap_or(ROOT), note);
        }
        if let Some(turn) = turn {
            let is_running = reason == EndReason::Open && self.standing(turn) != Standing::Settled;
            let mut work = self.seal(turn, reason);
            if is_running {
                work.outcome = Outcome::Running;
            }
            if let (Role::Session(exchange), What::Turn { turn, .. }) =
                (&mut self.scopes[ROOT].role, &work.what)
                && !self.trace_per_turn
            {
                exchange.add(turn.prompt.as_deref(), turn.output.as_deref());
            }
            self.deliver(ROOT, work);
        }
    }

    /// The subagent with this id, which starts now if it is new.
    fn subagent(&mut self, id: &str, arrival: &Arrival<'_>) -> usize {
        if let Some(known) =
            self.scopes.iter().rposition(|scope| scope.as_subagent().is_some_and(|agent| agent.id == id))
        {
            return known;
        }
        let outer = self.current(arrival.at);
        if let siblings @ &[oldest, ..] = &*self.subagents_of(outer)
            && siblings.len() >= MAX_OPEN_SUBAGENTS
        {
            self.send_subagent(oldest, EndReason::Limit);
        }
        let (outer, role) =
            (&self.scopes[outer], Role::Subagent(Subagent { id: id.to_owned(), ..Subagent::default() }));
        let anchor = outer.anchor.beside(derive(arrival.fingerprint, "subagent"));
        self.scopes.push(Scope::new(anchor, Some(outer), role, arrival.at));
        self.scopes.len() - 1
    }

    pub(super) fn update_subagent(&mut self, update: Subagent, arrival: &Arrival<'_>) -> Anchor {
        let index = self.subagent(&update.id, arrival);
        let scope = &mut self.scopes[index];
        scope.cover(arrival.at.saturating_sub(update.end.as_ref().map_or(0, |end| end.duration)), arrival.at);
        if let Role::Subagent(agent) = &mut scope.role {
            agent.name = update.name.or(agent.name.take());
            agent.end = update.end.or(agent.end.take());
        }
        scope.anchor
    }

    pub(super) fn hold_tool_note(&mut self, tool: String, note: Note) -> Anchor {
        if self.tool_notes.len() >= MAX_PER_SPAN {
            let (_, oldest) = self.tool_notes.remove(0);
            self.add_note(self.current(oldest.at), oldest);
        }
        let ahead =
            self.tool_notes.iter().filter(|(other, held)| *other == tool && held.name == note.name).count();
        let waiting = |scope: &Scope| Some(scope.anchor.beside(scope.round.waiting_id(&tool, ahead)?));
        let anchor =
            self.scopes.iter().find_map(waiting).unwrap_or(self.scopes[self.current(note.at)].anchor);
        self.tool_notes.push((tool, note));
        anchor
    }
}
