//! The state machine: events and silences in, finished work out.
//!
//! It has no I/O and no clock, and its whole state can be stored. For any sequence of events:
//!
//! - each span is handed out once, under an id that the events determine;
//! - its parent is handed out by the end of the session, and lies around it;
//! - a session's totals are the sum of its calls;
//! - the state is bounded, and holds no more of any text than a span will.
//!
//! These types are part of the store's format. Add a field last, with `#[serde(default)]`, and a
//! variant under a new name; anything else needs a migration.

mod calls;
mod clock_steps;
mod ending;
pub mod event;
mod scope;
mod seen;
mod tools;
mod turns;
pub mod work;

use serde::{Deserialize, Serialize};

pub use clock_steps::LEAST_STEP;
use ending::EndSignal;
pub use ending::{Liveness, Timers};
use event::*;
use scope::{ROOT, Trace};
use seen::{Seen, Sighting};
use turns::Arrival;
use work::*;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Session {
    pub id: String,
    pub setup: Setup,
    pub directory: Option<String>,
    /// The provider that the latest call named.
    pub provider: Option<String>,
    interactive: Option<bool>,
    /// Whether calls have a role. Releases without roles run a script's tools one after another.
    has_roles: bool,
    turn_count: u32,
    /// The time of the latest event.
    latest: Nanos,
    seen: Seen,
    trace: Option<Trace>,
    /// The root of this session's trace before the open one.
    previous: Option<Anchor>,
    turn_signal: Option<EndSignal>,
    end_signal: Option<EndSignal>,
    /// The silence after which the last turn was sent.
    turn_sent_after: Option<std::time::Duration>,
    /// How far the agent's clock was set back during the open turn.
    #[serde(default)]
    clock_step: Nanos,
    /// A release that honours `logPrompts` has logged a conversation.
    #[serde(default)]
    pub has_logged_text: bool,
}

impl Session {
    pub fn is_open(&self) -> bool {
        self.trace.is_some() || self.turn_signal.is_some() || self.end_signal.is_some()
    }

    pub fn has_trace(&self) -> bool {
        self.trace.is_some()
    }

    pub fn latest(&self) -> Nanos {
        self.latest
    }

    pub fn turn_count(&self) -> u32 {
        self.turn_count
    }

    /// When the open trace began, if it has a turn or a model call.
    pub fn at_work_since(&self) -> Option<Nanos> {
        let trace = self.trace.as_ref()?;
        (trace.has_substance || trace.scopes.len() > 1).then_some(trace.scopes[ROOT].start)
    }

    pub fn open_prompt(&self) -> Option<&str> {
        let trace = self.trace.as_ref()?;
        trace.scopes[trace.open_turn()?].as_turn()?.prompt.as_deref()
    }

    pub fn has_seen(&self, event: &Event) -> bool {
        matches!(self.seen.check(event), Sighting::Repeat(_))
    }

    /// Whether `event` is a fresh start, so that the open trace must end first.
    pub fn is_restarted_by(&self, event: &Event, from_new_process: bool) -> bool {
        let after_end = self.end_signal.is_some_and(|signal| signal.at < event.at);
        let is_a_start = matches!(event.kind, Kind::Started(..) | Kind::Prompt(_));
        self.is_open() && is_a_start && (after_end || from_new_process && self.latest <= event.at)
    }

    /// Takes in an event, and says which span it belongs to. Finished work waits in [`Self::take_ready`].
    pub fn handle(&mut self, mut event: Event, trace_per_turn: bool) -> Option<Anchor> {
        if let Sighting::Repeat(anchor) = self.seen.check(&event) {
            return anchor;
        }
        let logged_at = event.at;
        self.follow_clock(&mut event);
        self.learn_from(&event);
        let (at, fingerprint, cue, turns_before) =
            (event.at, event.fingerprint, event.kind.cue(), self.turn_count);
        let goes_on = matches!(&event.kind, Kind::Request(_, request) if request.model.helper != Some(true));
        let anchor = self.route(event, trace_per_turn);
        if goes_on || self.turn_count != turns_before {
            self.turn_signal.take_if(|signal| signal.at <= at);
        }
        if let Some(cue) = cue {
            self.signal(cue, at);
        }
        self.seen.insert(logged_at, fingerprint, anchor);
        Some(anchor)
    }

    /// Takes in word of an end, from the logs or from a hook that is ahead of them.
    pub fn signal(&mut self, cue: Cue, at: Nanos) {
        match cue {
            Cue::TurnEnd(reason) => {
                // A hook is the stronger word, and the CLI's own follows it at once.
                let by_hook = self.turn_signal.filter(|signal| signal.reason == EndReason::Hook);
                self.turn_signal = Some(EndSignal { at, reason: by_hook.map_or(reason, |hook| hook.reason) });
            }
            Cue::SessionEnd(reason) => {
                let specific =
                    self.end_signal.map(|signal| signal.reason).filter(|_| reason == EndReason::Hook);
                self.end_signal = Some(EndSignal { at, reason: specific.unwrap_or(reason) });
            }
            Cue::CallsDropped => {
                if let Some(trace) = &mut self.trace
                    && let Some(turn) = trace.open_turn().filter(|&turn| !trace.scopes[turn].calls.is_empty())
                {
                    trace.leave_calls(turn, at);
                    trace.scopes[turn].record_call(at, &Sequel::Unanswered);
                }
            }
            Cue::Cleared => {}
        }
    }

    /// The number of the turn that an end signal is about, whose logs may not be here yet.
    pub fn ending_turn(&self) -> u32 {
        let is_known = self.standing().is_some() && self.turn_signal.is_none();
        self.turn_count.saturating_add((!is_known).into())
    }

    pub fn take_ready(&mut self) -> Vec<Work> {
        self.trace.as_mut().map(Trace::take_ready).unwrap_or_default()
    }

    /// Ends the open trace. An end that was signalled gives the better reason.
    pub fn end(&mut self, reason: EndReason) -> Vec<Work> {
        let is_real = |_: &EndSignal| reason != EndReason::Open;
        let reason = self.end_signal.take().filter(is_real).map_or(reason, |signal| signal.reason);
        let turn_reason = self.turn_signal.take().filter(is_real).map_or(reason, |signal| signal.reason);
        self.turn_sent_after = None;
        let Some(mut trace) = self.trace.take() else { return Vec::new() };
        trace.end_turn(turn_reason);
        for index in 1..trace.scopes.len() {
            if trace.scopes[index].sent {
                trace.abandon_calls(index, reason);
            }
        }
        let mut root = trace.seal(ROOT, reason);
        if trace.has_substance {
            root.links.extend(self.previous.replace(root.anchor).map(Link::Continues));
            trace.ready.push(root);
        }
        trace.take_ready()
    }

    /// What is open, as it would be sent if it ended now.
    pub fn open_work(&self) -> Vec<Work> {
        self.clone().end(EndReason::Open)
    }

    fn learn_from(&mut self, event: &Event) {
        self.latest = self.latest.max(event.at);
        self.interactive = event.interactive.or(self.interactive);
        let (model, directory) = match &event.kind {
            Kind::Started(setup, _) => return self.setup = setup.clone(),
            Kind::Request(_, request) => (Some(&request.model), &request.directory),
            Kind::Response(_, response) => (Some(&response.model), &None),
            Kind::Hook(_, hook, _) => (None, &hook.directory),
            _ => return,
        };
        if let Some(model) = model {
            self.has_roles |= model.role.is_some();
            self.provider = model.provider.clone().or(self.provider.take());
        }
        self.directory = self.directory.take().or_else(|| directory.clone());
    }

    fn route(&mut self, event: Event, trace_per_turn: bool) -> Anchor {
        let trace = self.trace.get_or_insert_with(|| Trace::new(&event, trace_per_turn));
        let Event { at, fingerprint, kind, .. } = event;
        let arrival = &mut Arrival { at, fingerprint, turn_count: &mut self.turn_count };
        trace.prune();
        trace.scopes[ROOT].cover(at, at);
        match kind {
            Kind::Started(_, note) => trace.add_note(ROOT, note),
            Kind::Prompt(prompt) => trace.prompt(prompt, arrival),
            Kind::Request(owner, request) => {
                let index = trace.place(&owner, arrival);
                trace.open_call(index, at, fingerprint, request)
            }
            Kind::Response(owner, response) => {
                let index =
                    trace.scope_awaiting(&response.model).unwrap_or_else(|| trace.place(&owner, arrival));
                trace.answer_call(index, at, fingerprint, response)
            }
            Kind::Tool(owner, run) => {
                let index = trace.place(&owner, arrival);
                // An editor, which announces no prompts, runs tools one after another too.
                let is_serial = |turn: &Turn| !(run.in_terminal || self.has_roles && turn.announced);
                let one_by_one = trace.scopes[index].as_turn().is_some_and(is_serial);
                trace.log_tool(index, (at, fingerprint), run, one_by_one)
            }
            Kind::AgentStart { id, name } => {
                trace.update_subagent(Subagent { id, name, ..Subagent::default() }, arrival)
            }
            Kind::AgentEnd { id, name, end } => {
                trace.update_subagent(Subagent { id, name, end: Some(end), ..Subagent::default() }, arrival)
            }
            Kind::Hook(owner, hook, _) => {
                let start = at.saturating_sub(hook.duration);
                let index = trace
                    .place(&owner, &mut Arrival { at: start, fingerprint, turn_count: arrival.turn_count });
                let anchor = trace.scopes[index].anchor.beside(derive(fingerprint, "hook"));
                trace.deliver(
                    index,
                    Work::new(anchor, start, at, Outcome::of(hook.failure.as_ref()), What::Hook(hook)),
                )
            }
            Kind::Note(owner, note, _) => {
                let index = trace.place(&owner, arrival);
                trace.add_note(index, note)
            }
            Kind::ToolNote { tool, note } => trace.hold_tool_note(tool, note),
            Kind::Heartbeat => trace.scopes[trace.open_turn().unwrap_or(ROOT)].anchor,
        }
    }
}
