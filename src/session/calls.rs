//! Pairs model requests with their responses, which share no id.

use std::mem;

use serde::{Deserialize, Serialize};

use super::event::*;
use super::scope::{Role, Trace};
use super::work::*;

/// Unanswered calls in one turn or subagent.
pub const MAX_OPEN_CALLS: usize = 64;
/// A request is logged before its clock starts, by as long as it takes to write it out.
const PAIRING_SLACK: Nanos = 2 * SECOND;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OpenCall {
    id: u64,
    start: Nanos,
    model: Model,
    input: Input,
    /// When the agent was seen to move on without it. An answer may still be logged.
    left_at: Option<Nanos>,
    /// Sent as unanswered, and kept so that its late cancellation makes no second span.
    sent: bool,
}

impl OpenCall {
    pub fn is_awaited(&self) -> bool {
        !self.sent && self.left_at.is_none()
    }
}

impl Trace {
    pub(super) fn open_call(
        &mut self,
        index: usize,
        at: Nanos,
        fingerprint: u64,
        request: Request,
    ) -> Anchor {
        let Request { mut model, input, prompt, tool_results, .. } = request;
        if model.helper.is_none() && self.scopes[index].round.is_waiting() && prompt.is_some() {
            model.helper = Some(true);
        }
        if model.helper != Some(true) {
            self.leave_calls(index, at);
            self.finish_round(index, at, tool_results);
            let scope = &mut self.scopes[index];
            if let Role::Subagent(agent) = &mut scope.role {
                agent.exchange.add(input.last_message.as_deref(), None);
            }
            if let (Role::Turn(turn), None, Some((text, length))) =
                (&mut scope.role, &scope.last_call, prompt)
                && !turn.announced
            {
                (turn.prompt, turn.prompt_length) = (text, Some(length));
            }
        }
        if self.scopes[index].calls.len() >= MAX_OPEN_CALLS {
            let oldest = self.scopes[index].calls.remove(0);
            self.abandon(index, oldest, EndReason::Limit);
        }
        let (scope, id) = (&mut self.scopes[index], derive(fingerprint, "call"));
        scope.cover(at, at);
        scope.calls.push(OpenCall { id, start: at, model, input, left_at: None, sent: false });
        scope.anchor.beside(id)
    }

    /// Where a helper's request went. By the time of its response the work in progress may be another.
    pub(super) fn scope_awaiting(&self, model: &Model) -> Option<usize> {
        let is_its =
            |call: &OpenCall| call.model.prompt_id == model.prompt_id && call.model.role == model.role;
        let has_it = |is_wanted: fn(&OpenCall) -> bool| {
            self.scopes
                .iter()
                .rposition(|scope| scope.calls.iter().any(|call| is_its(call) && is_wanted(call)))
        };
        has_it(|call| !call.sent).or_else(|| has_it(|call| call.model.helper == Some(true)))
    }

    pub(super) fn answer_call(
        &mut self,
        index: usize,
        at: Nanos,
        fingerprint: u64,
        response: Response,
    ) -> Anchor {
        let Response { model, duration, answer, sequel, asks } = response;
        let (scope, began) = (&mut self.scopes[index], at.saturating_sub(duration.unwrap_or(0)));
        let distance = |call: &OpenCall| call.start.abs_diff(began);
        let candidates = scope.calls.iter().enumerate().filter(|(_, call)| {
            call.model.prompt_id == model.prompt_id
                && call.model.role == model.role
                && call.start <= at
                && (duration.is_none() || distance(call) <= PAIRING_SLACK)
        });
        let nearest = candidates.min_by_key(|(_, call)| (distance(call), call.model.name != model.name));
        // A clock that was set forward in mid-call leaves the one awaited main call far behind.
        let is_awaited_main = |call: &OpenCall| {
            let is_main = model.helper != Some(true) && call.model.helper != Some(true);
            let is_far_behind = call.start.saturating_add(super::LEAST_STEP) < began;
            is_main && is_far_behind && call.is_awaited() && call.model.prompt_id == model.prompt_id
        };
        let position =
            nearest.map(|(position, _)| position).or_else(|| scope.calls.iter().position(is_awaited_main));
        let request = position.map(|position| scope.calls.remove(position));
        let (id, start, model, input) = match request {
            Some(call) if call.sent && answer.usage.is_none() => return scope.anchor.beside(call.id),
            Some(call) if !call.sent => (call.id, call.start, merge(call.model, model), call.input),
            _ => (derive(fingerprint, "call"), began, model, Input::default()),
        };
        let (anchor, outcome) = (scope.anchor.beside(id), Outcome::after(&sequel));
        let mut links = Vec::new();
        if model.helper != Some(true) && scope.record_call(start, &sequel) {
            self.finish_round(index, start, Vec::new());
            let scope = &mut self.scopes[index];
            // A retry reads the same results.
            links = if matches!(outcome, Outcome::Ok) {
                mem::take(&mut scope.results)
            } else {
                scope.results.clone()
            };
            if !scope.sent {
                match (&mut scope.role, &sequel) {
                    (Role::Turn(turn), Sequel::Final) => turn.output.clone_from(&answer.text),
                    (Role::Subagent(agent), _) => agent.exchange.add(None, answer.text.as_deref()),
                    _ => {}
                }
                scope.round.begin(anchor, at, asks);
            }
        }
        let work = Work::new(anchor, start, at, outcome, What::Call { model, input, answer });
        self.deliver(index, Work { links, ..work })
    }

    /// The agent has moved on from the calls that it began before `at`.
    pub(super) fn leave_calls(&mut self, index: usize, at: Nanos) {
        for call in self.scopes[index].calls.iter_mut().filter(|call| call.start < at) {
            call.left_at.get_or_insert(at);
        }
    }

    pub(super) fn abandon_calls(&mut self, index: usize, reason: EndReason) {
        for call in mem::take(&mut self.scopes[index].calls) {
            let stub = OpenCall { input: Input::default(), sent: true, model: call.model.clone(), ..call };
            self.abandon(index, call, reason);
            self.scopes[index].calls.push(stub);
        }
    }

    fn abandon(&mut self, index: usize, call: OpenCall, reason: EndReason) {
        if call.sent {
            return;
        }
        let scope = &mut self.scopes[index];
        let is_main = call.model.helper != Some(true);
        let is_last = is_main && scope.record_call(call.start, &Sequel::Unanswered);
        let links = if is_last { scope.results.clone() } else { Vec::new() };
        let outcome = if call.left_at.is_some() { Outcome::Unfinished } else { Outcome::cut_off(reason) };
        let what = What::Call { model: call.model, input: call.input, answer: Answer::default() };
        let work = Work::new(
            scope.anchor.beside(call.id),
            call.start,
            call.left_at.unwrap_or(scope.end),
            outcome,
            what,
        );
        self.deliver(index, Work { links, ..work });
    }
}

/// The request knows which model was asked for; the response knows better what kind of call it was.
fn merge(request: Model, response: Model) -> Model {
    Model {
        name: request.name.or(response.name),
        helper: response.helper.or(request.helper),
        provider: request.provider.or(response.provider),
        settings: if request.settings.is_empty() { response.settings } else { request.settings },
        ..request
    }
}
