//! The tools that one model call asked for.
//!
//! They are handed out together when the model is called again: only then are their true start,
//! their results and their subagents all known.

use std::mem;

use serde::{Deserialize, Serialize};

use super::event::*;
use super::scope::{MAX_PER_SPAN, Trace};
use super::work::*;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Round {
    /// The call that asked, and when it ended.
    asked: Option<(Anchor, Nanos)>,
    waiting: Vec<Slot>,
    done: Vec<Slot>,
    /// Each tool's duration is its own. Otherwise all are counted from the start of the batch.
    one_by_one: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Slot {
    id: u64,
    /// Its place among the tools that were asked for, and so among their results.
    position: Option<usize>,
    run: ToolRun,
    logged_at: Nanos,
    notes: Vec<Note>,
}

impl Slot {
    fn own_start(&self) -> Nanos {
        self.logged_at.saturating_sub(self.run.duration)
    }
}

impl Round {
    pub fn begin(&mut self, call: Anchor, at: Nanos, asks: Vec<Ask>) {
        let slot = |(position, ask): (usize, Ask)| Slot {
            id: derive(call.span, (position as u64).to_be_bytes()),
            position: Some(position),
            run: ToolRun { ask, ..ToolRun::default() },
            logged_at: at,
            notes: Vec::new(),
        };
        self.asked = Some((call, at));
        self.waiting = asks.into_iter().take(MAX_PER_SPAN).enumerate().map(slot).collect();
    }

    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn has_results(&self) -> bool {
        !self.done.is_empty()
    }

    /// When the person refuses every tool, the model is not called again.
    pub fn was_refused(&self) -> bool {
        self.has_results() && self.done.iter().all(|slot| slot.run.refused)
    }

    /// The id of the `nth` waiting tool of this name.
    pub fn waiting_id(&self, tool: &str, nth: usize) -> Option<u64> {
        self.waiting.iter().filter(|slot| slot.run.ask.name == tool).nth(nth).map(|slot| slot.id)
    }

    /// The CLI renames some tools and edits some arguments, so the best match need not be exact.
    fn claim(&mut self, ask: &Ask, at: Nanos) -> Option<Slot> {
        let unlike = |slot: &Slot| (slot.run.ask.name != ask.name, slot.run.ask.digest != ask.digest);
        let earlier = self.waiting.iter().enumerate().filter(|(_, slot)| slot.logged_at <= at);
        let (position, _) = earlier.min_by_key(|(_, slot)| unlike(slot))?;
        Some(self.waiting.remove(position))
    }
}

impl Trace {
    pub(super) fn log_tool(
        &mut self,
        index: usize,
        event: (Nanos, u64),
        mut run: ToolRun,
        one_by_one: bool,
    ) -> Anchor {
        let ((at, fingerprint), scope) = (event, &mut self.scopes[index]);
        let asked = scope.round.claim(&run.ask, at);
        if run.twin && asked.is_none() && !matches!(scope.last_call, Some((_, Sequel::Hidden))) {
            return scope.anchor.beside(scope.round.done.last().map_or(scope.anchor.span, |slot| slot.id));
        }
        let (id, position) =
            asked.as_ref().map_or((derive(fingerprint, "tool"), None), |slot| (slot.id, slot.position));
        run.ask.call_id = asked.and_then(|slot| slot.run.ask.call_id);
        let mut claimed = Vec::new();
        let is_first_of_its_kind = |(tool, note): &mut (String, Note)| {
            let wanted = *tool == run.ask.name && !claimed.contains(&note.name);
            claimed.extend(wanted.then(|| note.name.clone()));
            wanted
        };
        let notes = self.tool_notes.extract_if(.., is_first_of_its_kind).map(|(_, note)| note).collect();
        scope.round.one_by_one = one_by_one;
        scope.round.done.push(Slot { id, position, run, logged_at: at, notes });
        let anchor = scope.anchor.beside(id);
        if scope.sent || scope.outer.is_none() || scope.round.done.len() >= MAX_PER_SPAN {
            self.hand_out_tools(index, Vec::new(), None);
        }
        anchor
    }

    /// The model is called again at `at`, so tools that were asked for before then are over.
    pub(super) fn finish_round(&mut self, index: usize, at: Nanos, results: Vec<ToolResult>) {
        if self.scopes[index].round.asked.is_none_or(|(_, asked_at)| asked_at <= at) {
            self.hand_out_tools(index, results, None);
            self.scopes[index].round = Round::default();
        }
    }

    /// Hands out every tool and subagent of a scope that ends, finished or not.
    pub(super) fn close_round(&mut self, index: usize, reason: EndReason) {
        let scope = &mut self.scopes[index];
        if scope.as_subagent().is_some_and(|agent| agent.end.is_some()) {
            // Older releases do not log the tool with which a subagent gives its result.
            scope.round.waiting.clear();
        }
        self.hand_out_tools(index, Vec::new(), Some(reason));
        for inner in self.subagents_of(index) {
            self.send_subagent(inner, reason);
        }
    }

    pub(super) fn send_subagent(&mut self, index: usize, reason: EndReason) {
        let (work, outer) = (self.seal(index, reason), self.lineage(index).nth(1));
        self.deliver(outer.unwrap_or_default(), work);
    }

    fn hand_out_tools(&mut self, index: usize, results: Vec<ToolResult>, closing: Option<EndReason>) {
        let mut tools = self.time_tools(index, results, closing);
        let mut agents = self.subagents_of(index);
        agents.sort_by_key(|&inner| self.scopes[inner].end);
        let mut free: Vec<usize> = (0..tools.len()).collect();
        let mut subagents = Vec::new();
        for inner in agents {
            let Some(place) = self.starter_of(inner, &tools, &free) else { continue };
            let (tool, agent) =
                (&mut tools[free.remove(place)], self.seal(inner, closing.unwrap_or(EndReason::NextTurn)));
            (tool.start, tool.end) = (tool.start.min(agent.start), tool.end.max(agent.end));
            subagents.push(Work { parent: Some(tool.anchor.span), ..agent });
        }
        for tool in tools {
            if self.scopes[index].results.len() >= MAX_PER_SPAN {
                let links = mem::take(&mut self.scopes[index].results);
                self.overflow(index, Vec::new(), links);
            }
            self.scopes[index].results.push(Link::Consumes(tool.anchor));
            self.deliver(index, tool);
        }
        for agent in subagents {
            self.deliver(index, agent);
        }
    }

    fn time_tools(
        &mut self,
        index: usize,
        mut results: Vec<ToolResult>,
        closing: Option<EndReason>,
    ) -> Vec<Work> {
        let scope = &mut self.scopes[index];
        let done = mem::take(&mut scope.round.done);
        let unlogged = if closing.is_some() { mem::take(&mut scope.round.waiting) } else { Vec::new() };
        let batch_start = done.iter().map(Slot::own_start).min().filter(|_| !scope.round.one_by_one);
        let span = |slot: Slot, start, end, outcome, result| {
            let links = scope.round.asked.iter().map(|&(call, _)| Link::ProducedBy(call)).collect();
            let work = Work::new(
                scope.anchor.beside(slot.id),
                start,
                end,
                outcome,
                What::Tool { run: slot.run, result },
            );
            Work { links, notes: slot.notes, ..work }
        };
        let mut tools = Vec::new();
        for slot in done {
            let start = batch_start.unwrap_or(slot.own_start());
            let (start, end) = slot.run.exact.unwrap_or((start, start.saturating_add(slot.run.duration)));
            let own = slot.position.and_then(|position| results.get_mut(position));
            let result =
                own.filter(|result| result.tool == slot.run.ask.name).and_then(|result| result.text.take());
            let outcome = Outcome::of(slot.run.failure.as_ref());
            tools.push(span(slot, start, end, outcome, result));
        }
        for (slot, reason) in unlogged.into_iter().zip(closing.into_iter().cycle()) {
            let start = slot.logged_at;
            tools.push(span(slot, start, scope.end, Outcome::cut_off(reason), None));
        }
        tools
    }

    /// The place in `free` of the tool that started a subagent: by id, or else the one that ended with it.
    fn starter_of(&self, inner: usize, tools: &[Work], free: &[usize]) -> Option<usize> {
        let (scope, agent) = (&self.scopes[inner], self.scopes[inner].as_subagent()?);
        let candidates = free.iter().enumerate().filter_map(|(place, &tool)| {
            let (work, What::Tool { run, .. }) = (&tools[tool], &tools[tool].what) else { return None };
            let is_logged = matches!(work.outcome, Outcome::Ok | Outcome::Failed(_));
            let delegates = run.ask.delegates || Some(&run.ask.name) == agent.name.as_ref();
            let in_time = !is_logged || scope.start <= work.end.saturating_add(SECOND);
            let fits = run.agent_id.as_ref().map_or(delegates && in_time, |id| *id == agent.id);
            let doubt =
                (run.agent_id.is_none(), is_logged != agent.end.is_some(), work.end.abs_diff(scope.end));
            fits.then_some((doubt, place))
        });
        candidates.min().map(|(_, place)| place)
    }
}
