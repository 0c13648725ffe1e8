//! Model calls in flight. A request and its response share no id, so they are paired by their times.

use std::mem;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::calls::Reply;
use super::log::{Log, model_name, prompt_id};
use super::native::Work;
use super::owner;
use super::reader::GeminiReader;
use crate::agents::NativeId;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Call, Kind, LEAST_STEP, Outcome, Span, SpanId, Tree};

/// Unanswered calls in one turn or subagent.
const MAX_OPEN_REQUESTS: usize = 64;
const MAX_ABANDONED: usize = 16;
/// A request is logged before its clock starts, by as long as it takes to write it out.
const PAIRING_SLACK: Duration = Duration::from_secs(2);

/// What both records of a call say about who made it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Caller {
    pub prompt_id: String,
    pub role: Option<String>,
    pub model: Option<String>,
    /// `None` where the release does not say.
    pub is_helper: Option<bool>,
}

impl Caller {
    pub fn of(log: &Log<'_>) -> Self {
        Self {
            prompt_id: label(prompt_id(log)),
            role: log.label("role"),
            model: model_name(log).map(label),
            is_helper: owner::is_helper(log),
        }
    }

    pub fn is_main(&self) -> bool {
        self.is_helper != Some(true)
    }

    pub fn is_router(&self) -> bool {
        self.role.as_deref() == Some("utility_router") || self.prompt_id.starts_with(owner::ROUTER_HELPER)
    }

    fn is_same(&self, other: &Self) -> bool {
        self.prompt_id == other.prompt_id && self.role == other.role
    }

    pub fn call(&self) -> Kind {
        Kind::Call(Box::new(Call {
            prompt_id: Some(self.prompt_id.clone()),
            model: self.model.clone(),
            role: self.role.clone(),
            is_helper: !self.is_main(),
            ..Call::default()
        }))
    }
}

#[derive(Serialize, Deserialize)]
pub struct OpenRequest {
    pub id: SpanId,
    pub start: UnixTime,
    pub caller: Caller,
    /// When the agent was seen to move on without it. An answer may still be logged.
    pub left_at: Option<UnixTime>,
    pub native: Option<NativeId>,
}

impl OpenRequest {
    pub fn is_awaited(&self) -> bool {
        self.left_at.is_none()
    }

    /// How badly a response fits, whose time less its duration is its request's. `None` if it cannot be this one's.
    fn misfit(&self, caller: &Caller, response: &Log<'_>) -> Option<(Duration, bool)> {
        let duration = response.duration();
        let gap = self.start.distance(response.at - duration.unwrap_or_default());
        let is_near = duration.is_none() || gap <= PAIRING_SLACK;
        let fits = self.caller.is_same(caller) && self.start <= response.at && is_near;
        fits.then_some((gap, self.caller.model != caller.model))
    }

    /// A clock that was set forward in mid-call leaves the one awaited main call far behind.
    fn was_overtaken_by_clock(&self, caller: &Caller, response: &Log<'_>) -> bool {
        let is_main = caller.is_main() && self.caller.is_main();
        let is_far_behind = self.start + LEAST_STEP < response.start();
        is_main && is_far_behind && self.is_awaited() && self.caller.prompt_id == caller.prompt_id
    }
}

impl GeminiReader {
    pub fn add_request(&mut self, tree: &mut Tree, scope: SpanId, request: OpenRequest) {
        let requests = &mut self.thread(scope).requests;
        requests.push(request);
        if requests.len() > MAX_OPEN_REQUESTS {
            let oldest = requests.remove(0);
            self.abandon(tree, scope, oldest);
        }
    }

    /// Each with its scope and its place there.
    fn requests(&self) -> impl Iterator<Item = (SpanId, usize, &OpenRequest)> {
        self.threads.iter().flat_map(|(&scope, thread)| {
            thread.requests.iter().enumerate().map(move |(place, request)| (scope, place, request))
        })
    }

    /// The request that a response answers, and its scope.
    pub fn take_request(&mut self, caller: &Caller, response: &Log<'_>) -> Option<(SpanId, OpenRequest)> {
        let fitting = self.requests().filter(|(.., request)| request.misfit(caller, response).is_some());
        let nearest = fitting.min_by_key(|(.., request)| request.misfit(caller, response));
        let overtaken =
            self.requests().find(|(.., request)| request.was_overtaken_by_clock(caller, response));
        let (scope, place, _) = nearest.or(overtaken)?;
        Some((scope, self.thread(scope).requests.remove(place)))
    }

    /// The span of a call that was sent before its failure was logged.
    pub fn take_abandoned(&mut self, caller: &Caller, response: &Log<'_>) -> Option<SpanId> {
        let place = self.abandoned.iter().position(|request| request.misfit(caller, response).is_some())?;
        Some(self.abandoned.remove(place).id)
    }

    /// The agent has moved on from the calls that it began before `at`.
    pub fn leave_requests(&mut self, scope: SpanId, at: UnixTime) {
        for request in self.thread(scope).requests.iter_mut().filter(|request| request.start < at) {
            request.left_at.get_or_insert(at);
        }
    }

    /// The calls in flight will get no answer, and their turn is over.
    pub fn drop_requests(&mut self, tree: &mut Tree, at: UnixTime) {
        let Some(turn) = tree.latest_turn().map(Span::id) else { return };
        if !self.thread(turn).requests.is_empty() {
            self.leave_requests(turn, at);
            self.note_main_call(tree, turn, at, Reply::Unanswered, Outcome::Unfinished);
        }
    }

    /// Esc during a streaming answer is not logged. Only the call's native span shows it.
    pub fn cancel_aborted_requests(&mut self, tree: &mut Tree) {
        while let Some((scope, place)) = self.first_aborted_request() {
            let request = self.thread(scope).requests.remove(place);
            self.abandon(tree, scope, request);
        }
    }

    fn first_aborted_request(&self) -> Option<(SpanId, usize)> {
        let (scope, place, _) = self.requests().find(|(.., request)| self.is_aborted(request))?;
        Some((scope, place))
    }

    fn is_aborted(&self, request: &OpenRequest) -> bool {
        request
            .native
            .and_then(|id| self.natives.get(id))
            .is_some_and(|native| native.work == Work::AbortedCall)
    }

    pub fn abandon_requests(&mut self, tree: &mut Tree, scope: SpanId) {
        for request in mem::take(&mut self.thread(scope).requests) {
            self.abandon(tree, scope, request);
        }
    }

    fn abandon(&mut self, tree: &mut Tree, scope: SpanId, request: OpenRequest) {
        let (reply, outcome) = if self.is_aborted(&request) {
            (Reply::Cancelled, Outcome::Cancelled)
        } else {
            (Reply::Unanswered, Outcome::Unfinished)
        };
        if request.caller.is_main() && self.note_main_call(tree, scope, request.start, reply, outcome.clone())
        {
            tree.read_results(request.id);
        }
        let native_end = request.native.and_then(|id| self.natives.get(id)).map(|native| native.end);
        if let Some(end) = native_end.or(request.left_at) {
            tree.finish(request.id, end, outcome);
        } else if let Some(scope) = tree.get(scope) {
            tree.set_times(request.id, request.start, scope.end);
        }
        tree.send(request.id);

        if self.abandoned.len() >= MAX_ABANDONED {
            self.abandoned.remove(0);
        }
        self.abandoned.push(request);
    }
}
