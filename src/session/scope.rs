//! The spans that hold other spans, and how finished work is added to them.

use std::{iter, mem};

use serde::{Deserialize, Serialize};

use super::calls::OpenCall;
use super::event::*;
use super::tools::Round;
use super::work::*;

/// Notes on one span, and links from one.
pub const MAX_PER_SPAN: usize = 128;
/// Sent turns and subagents that a late event can still find.
const MAX_SENT_SCOPES: usize = 16;

pub const ROOT: usize = 0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Role {
    Session(Exchange),
    Turn(Turn),
    Subagent(Subagent),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scope {
    pub anchor: Anchor,
    /// The span id of the scope around this one.
    pub outer: Option<u64>,
    pub role: Role,
    pub turn: Option<u32>,
    pub start: Nanos,
    pub end: Nanos,
    pub sent: bool,
    pub totals: Totals,
    pub notes: Vec<Note>,
    pub calls: Vec<OpenCall>,
    pub round: Round,
    /// The tools whose results the next main call reads.
    pub results: Vec<Link>,
    /// The start and the sequel of the latest main call.
    pub last_call: Option<(Nanos, Sequel)>,
}

impl Scope {
    pub fn new(anchor: Anchor, outer: Option<&Self>, role: Role, at: Nanos) -> Self {
        Self {
            anchor,
            outer: outer.map(|outer| outer.anchor.span),
            role,
            turn: outer.and_then(|outer| outer.turn),
            start: at,
            end: at,
            sent: false,
            totals: Totals::default(),
            notes: Vec::new(),
            calls: Vec::new(),
            round: Round::default(),
            results: Vec::new(),
            last_call: None,
        }
    }

    pub fn as_turn(&self) -> Option<&Turn> {
        if let Role::Turn(turn) = &self.role { Some(turn) } else { None }
    }

    pub fn as_subagent(&self) -> Option<&Subagent> {
        if let Role::Subagent(agent) = &self.role { Some(agent) } else { None }
    }

    pub fn record_call(&mut self, start: Nanos, sequel: &Sequel) -> bool {
        let latest = self.last_call.as_ref().is_none_or(|(last, _)| *last <= start);
        if latest {
            self.last_call = Some((start, sequel.clone()));
        }
        latest
    }

    pub fn cover(&mut self, start: Nanos, end: Nanos) {
        if !self.sent {
            (self.start, self.end) = (self.start.min(start), self.end.max(end));
        }
    }
}

/// One stretch of a session, from its first event to its end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trace {
    /// The session first, and every other scope after the one around it.
    pub scopes: Vec<Scope>,
    pub trace_per_turn: bool,
    /// Notes that wait for their tool, by its name.
    pub tool_notes: Vec<(String, Note)>,
    /// Whether the session's own span will be sent. Until then its children wait in `ready`.
    pub has_substance: bool,
    pub ready: Vec<Work>,
}

impl Trace {
    pub fn new(event: &Event, trace_per_turn: bool) -> Self {
        let id = derive(event.fingerprint, "session");
        let root =
            Scope::new(Anchor { trace: id, span: id }, None, Role::Session(Exchange::default()), event.at);
        let (tool_notes, ready) = (Vec::new(), Vec::new());
        Self { scopes: vec![root], trace_per_turn, tool_notes, has_substance: false, ready }
    }

    /// `index`, and then each scope around it.
    pub fn lineage(&self, index: usize) -> impl Iterator<Item = usize> {
        iter::successors(Some(index), |&inner| {
            let outer = self.scopes[inner].outer?;
            self.scopes[..inner].iter().position(|scope| scope.anchor.span == outer)
        })
    }

    /// The unsent subagents directly under a scope.
    pub fn subagents_of(&self, index: usize) -> Vec<usize> {
        let outer = Some(self.scopes[index].anchor.span);
        let is_inside = |scope: &Scope| scope.outer == outer && !scope.sent && scope.as_subagent().is_some();
        (0..self.scopes.len()).filter(|&inner| is_inside(&self.scopes[inner])).collect()
    }

    /// Hands out `work` as part of a scope, which grows around it, or else has it fitted in.
    pub fn deliver(&mut self, index: usize, mut work: Work) -> Anchor {
        let lineage: Vec<usize> = self.lineage(index).collect();
        if let Some(sent) = lineage.iter().map(|&outer| &self.scopes[outer]).find(|scope| scope.sent) {
            work.late = Some((work.start, work.end));
            work.start = work.start.min(sent.end.saturating_sub(1)).max(sent.start);
            work.end = work.end.min(sent.end).max(work.start.saturating_add(1));
        }
        for outer in lineage {
            let outer = &mut self.scopes[outer];
            outer.cover(work.start, work.end);
            // A turn that is a trace of its own is not counted again in the session's.
            if work.anchor.trace == outer.anchor.trace {
                outer.totals.add(&work);
            }
        }
        let (scope, anchor) = (&self.scopes[index], work.anchor);
        work.turn = work.turn.or(scope.turn);
        if anchor.trace == scope.anchor.trace {
            work.parent.get_or_insert(scope.anchor.span);
        }
        if matches!(work.what, What::Call { .. }) && anchor.trace == self.scopes[ROOT].anchor.trace {
            self.has_substance = true;
        }
        self.ready.push(work);
        anchor
    }

    pub fn add_note(&mut self, index: usize, note: Note) -> Anchor {
        let index = self.lineage(index).find(|&outer| !self.scopes[outer].sent).unwrap_or(ROOT);
        if self.scopes[index].notes.len() >= MAX_PER_SPAN {
            let notes = mem::take(&mut self.scopes[index].notes);
            self.overflow(index, notes, Vec::new());
        }
        self.scopes[index].notes.push(note);
        self.scopes[index].anchor
    }

    pub fn overflow(&mut self, index: usize, notes: Vec<Note>, links: Vec<Link>) {
        let scope = &self.scopes[index];
        let spilled = (scope.totals.overflows + 1).to_be_bytes();
        let anchor = scope.anchor.beside(derive(scope.anchor.span, [&b"overflow"[..], &spilled].concat()));
        let work = Work::new(anchor, scope.end, scope.end, Outcome::Ok, What::Overflow);
        self.deliver(index, Work { notes, links, ..work });
    }

    /// Hands out all that is still open inside a scope, and gives the scope's own span.
    pub fn seal(&mut self, index: usize, reason: EndReason) -> Work {
        self.abandon_calls(index, reason);
        self.close_round(index, reason);
        let scope = &mut self.scopes[index];
        let (totals, ended) = (scope.totals, scope.last_call.take());
        let ended = ended.map_or(Outcome::Ok, |(_, sequel)| Outcome::after(&sequel));
        let (outcome, what) = match &mut scope.role {
            Role::Session(exchange) => {
                (Outcome::Ok, What::Session { totals, reason, exchange: mem::take(exchange) })
            }
            Role::Turn(turn) => {
                let named = Turn { prompt_id: turn.prompt_id.clone(), ..Turn::default() };
                (ended, What::Turn { totals, reason, turn: mem::replace(turn, named) })
            }
            Role::Subagent(agent) => {
                let outcome = match &agent.end {
                    Some(AgentEnd { reached_goal: false, reason: Some(reason), .. }) => {
                        Outcome::Failed(Failure { kind: reason.clone(), message: None })
                    }
                    Some(_) => Outcome::Ok,
                    None => Outcome::cut_off(reason),
                };
                let exchange = mem::take(&mut agent.exchange);
                (outcome, What::Subagent { totals, agent: Subagent { exchange, ..agent.clone() } })
            }
        };
        scope.sent = true;
        scope.results.clear();
        let work = Work::new(scope.anchor, scope.start, scope.end, outcome, what);
        Work { turn: scope.turn, notes: mem::take(&mut scope.notes), ..work }
    }

    /// Forgets the oldest sent scopes. It moves the others, so no index outlives it.
    pub fn prune(&mut self) {
        while self.scopes.iter().filter(|scope| scope.sent).count() > MAX_SENT_SCOPES {
            let is_leaf =
                |scope: &Scope| !self.scopes.iter().any(|inner| inner.outer == Some(scope.anchor.span));
            let Some(oldest) = self.scopes.iter().position(|scope| scope.sent && is_leaf(scope)) else {
                break;
            };
            self.abandon_calls(oldest, EndReason::Limit);
            self.scopes.remove(oldest);
        }
    }

    /// The work that can be sent now.
    pub fn take_ready(&mut self) -> Vec<Work> {
        if self.has_substance {
            return mem::take(&mut self.ready);
        }
        let session = self.scopes[ROOT].anchor.trace;
        let sendable = self.ready.extract_if(.., |work| work.anchor.trace != session).collect();
        self.ready.truncate(MAX_PER_SPAN);
        sendable
    }
}
