//! Model calls. A request and its response share no id, so they are paired by their times.

use std::mem;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::harmless::HARMLESS;
use super::log::{Log, event_name, model_name, prompt_id};
use super::owner::{self, Owner};
use super::reader::GeminiReader;
use super::request_text::RequestText;
use super::response_text::ResponseText;
use crate::otlp::attributes::Any;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Call, Kind, LEAST_STEP, Outcome, Prices, Session, Span, SpanId, Tree, Usage};

/// Unanswered calls in one turn or subagent.
const MAX_OPEN_REQUESTS: usize = 64;
const MAX_FINISH_REASONS: usize = 8;
/// A request is logged before its clock starts, by as long as it takes to write it out.
const PAIRING_SLACK: Duration = Duration::from_secs(2);

/// What the end of a model call means for the work after it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    Final,
    /// It asked for tools, or was empty and will be tried again.
    Continues,
    /// Its text is not logged.
    #[default]
    Hidden,
    FailedForNow,
    FailedForGood,
    Cancelled,
    Unanswered,
}

impl Reply {
    pub fn ends_turn(self) -> bool {
        matches!(self, Self::Final | Self::FailedForGood | Self::Cancelled | Self::Unanswered)
    }
}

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
    fn of(log: &Log<'_>) -> Self {
        Self {
            prompt_id: label(prompt_id(log)),
            role: log.label("role"),
            model: model_name(log).map(label),
            is_helper: owner::is_helper(log),
        }
    }

    fn is_main(&self) -> bool {
        self.is_helper != Some(true)
    }

    fn is_same(&self, other: &Self) -> bool {
        self.prompt_id == other.prompt_id && self.role == other.role
    }

    fn call(&self) -> Kind {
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
    /// Sent as unanswered, and kept so that its late cancellation makes no second span.
    pub is_sent: bool,
}

impl OpenRequest {
    pub fn is_awaited(&self) -> bool {
        !self.is_sent && self.left_at.is_none()
    }
}

impl GeminiReader {
    pub fn read_request(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let mut text = RequestText::of(log);
        let mut caller = Caller::of(log);
        session.directory = session.directory.take().or(text.directory.take());
        let scope = self.place(&Owner::of_work(log), log.entry, log.at, session);
        if caller.is_main() {
            session.work_goes_on(log.at);
        }
        // Where there are no roles: a fresh prompt while tools are running is a tool's own call.
        if caller.is_helper.is_none() && self.thread(scope).batch.is_waiting() && text.prompt.is_some() {
            caller.is_helper = Some(true);
        }

        let tree = &mut session.tree;
        if caller.is_main() {
            self.leave_requests(scope, log.at);
            self.finish_batch(tree, scope, log.at, mem::take(&mut text.tool_results));
            self.show_request(tree, scope, &text);
        }
        if self.thread(scope).requests.len() >= MAX_OPEN_REQUESTS {
            let mut oldest = self.thread(scope).requests.remove(0);
            self.abandon(tree, scope, &mut oldest);
        }
        let id = log.span_id("call");
        tree.extend(scope, log.at, log.at);
        tree.start(id, scope, log.at, caller.call());
        tree.set_input(id, text.last_message);
        if let Some(call) = tree.call_mut(id) {
            call.messages = text.messages;
        }
        add_details(log, id, session);
        self.thread(scope).requests.push(OpenRequest {
            id,
            start: log.at,
            caller,
            left_at: None,
            is_sent: false,
        });
        id
    }

    /// The first request of a subagent, or of a turn that was not announced, holds its prompt.
    fn show_request(&mut self, tree: &mut Tree, scope: SpanId, text: &RequestText) {
        if tree.subagent_mut(scope).is_some() {
            tree.add_exchange(scope, text.last_message.as_deref(), None);
        }
        let thread = self.thread(scope);
        if let (Some(turn), Some(prompt)) = (tree.turn_mut(scope), &text.prompt)
            && thread.last_call.is_none()
            && !thread.is_announced
        {
            turn.prompt_length = Some(prompt.length);
            tree.set_input(scope, prompt.text.clone());
        }
    }

    pub fn read_response(&mut self, log: &Log<'_>, session: &mut Session, prices: &Prices) -> SpanId {
        let (mut text, outcome) = response_of(log);
        let mut caller = Caller::of(log);
        // Where there are no roles: only the agent's own calls are streamed.
        caller.is_helper = caller.is_helper.or(text.is_streamed.map(|is_streamed| !is_streamed));
        let scope = match self.scope_awaiting(&session.tree, &caller) {
            Some(scope) => scope,
            None => self.place(&Owner::of_work(log), log.entry, log.at, session),
        };

        let tree = &mut session.tree;
        let (id, start) = match self.take_request(scope, &caller, log) {
            Some(request) if request.is_sent && text.response.usage.is_none() => return request.id,
            Some(request) if !request.is_sent => {
                caller.is_helper = caller.is_helper.or(request.caller.is_helper);
                (request.id, request.start)
            }
            _ => (log.span_id("call"), log.at - log.duration().unwrap_or_default()),
        };
        tree.start(id, scope, start, caller.call());
        if let Some(call) = tree.call_mut(id) {
            call.is_helper = !caller.is_main();
            call.model = call.model.take().or(caller.model.clone());
        }
        if let Some(details) = &log.entry.details {
            text.response.id = details.label("gen_ai.response.id").or(text.response.id);
            text.response.model = details.label("gen_ai.response.model").or(text.response.model);
        }
        tree.set_response(id, mem::take(&mut text.response), prices);
        tree.set_output(id, text.answer.clone());
        tree.finish(id, log.at, outcome.clone());
        add_details(log, id, session);

        let tree = &mut session.tree;
        if caller.is_main() && self.note_main_call(tree, scope, start, text.reply, outcome) {
            self.finish_batch(tree, scope, start, Vec::new());
            tree.read_results(id);
            if tree.get(scope).is_some_and(|scope| !scope.is_sent) {
                show_answer(tree, scope, &text);
                self.start_batch(tree, scope, id, log.at, text.tools);
            }
        }
        tree.send(id);
        id
    }

    /// Where a helper's request went. By the time of its response the work in progress may be another.
    fn scope_awaiting(&self, tree: &Tree, caller: &Caller) -> Option<SpanId> {
        let scopes =
            tree.spans.iter().rev().filter_map(|span| Some((span.id(), self.threads.get(&span.id())?)));
        let requests =
            scopes.flat_map(|(scope, thread)| thread.requests.iter().map(move |request| (scope, request)));
        let mut alike = requests.filter(|(_, request)| request.caller.is_same(caller));
        let unsent = alike.clone().find(|(_, request)| !request.is_sent);
        let (scope, _) = unsent.or_else(|| alike.find(|(_, request)| !request.caller.is_main()))?;
        Some(scope)
    }

    /// The request that a response answers: its time is the response's, less the duration.
    fn take_request(&mut self, scope: SpanId, caller: &Caller, response: &Log<'_>) -> Option<OpenRequest> {
        let requests = &mut self.thread(scope).requests;
        let duration = response.duration();
        let began = response.at - duration.unwrap_or_default();
        let candidates = requests.iter().enumerate().filter(|(_, request)| {
            let is_near = duration.is_none() || request.start.distance(began) <= PAIRING_SLACK;
            request.caller.is_same(caller) && request.start <= response.at && is_near
        });
        let nearest = candidates
            .min_by_key(|(_, request)| (request.start.distance(began), request.caller.model != caller.model))
            .map(|(place, _)| place);
        // A clock that was set forward in mid-call leaves the one awaited main call far behind.
        let place = nearest.or_else(|| {
            requests.iter().position(|request| {
                let is_main = caller.is_main() && request.caller.is_main();
                let is_far_behind = request.start + LEAST_STEP < began;
                is_main
                    && is_far_behind
                    && request.is_awaited()
                    && request.caller.prompt_id == caller.prompt_id
            })
        })?;
        Some(requests.remove(place))
    }

    /// A turn ends as its latest main call does. Returns whether this one is the latest.
    fn note_main_call(
        &mut self,
        tree: &mut Tree,
        scope: SpanId,
        start: UnixTime,
        reply: Reply,
        outcome: Outcome,
    ) -> bool {
        let thread = self.thread(scope);
        if thread.last_call.is_some_and(|(latest, _)| start < latest) {
            return false;
        }
        thread.last_call = Some((start, reply));
        if tree.turn_mut(scope).is_some() {
            tree.set_outcome(scope, outcome);
        }
        true
    }

    /// The agent has moved on from the calls that it began before `at`.
    fn leave_requests(&mut self, scope: SpanId, at: UnixTime) {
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

    pub fn abandon_requests(&mut self, tree: &mut Tree, scope: SpanId) {
        let mut requests = mem::take(&mut self.thread(scope).requests);
        for request in &mut requests {
            self.abandon(tree, scope, request);
        }
        self.thread(scope).requests = requests;
    }

    fn abandon(&mut self, tree: &mut Tree, scope: SpanId, request: &mut OpenRequest) {
        if mem::replace(&mut request.is_sent, true) {
            return;
        }
        let is_main = request.caller.is_main();
        if is_main && self.note_main_call(tree, scope, request.start, Reply::Unanswered, Outcome::Unfinished)
        {
            tree.read_results(request.id);
        }
        if let Some(left_at) = request.left_at {
            tree.finish(request.id, left_at, Outcome::Unfinished);
        } else if let Some(scope) = tree.get(scope) {
            tree.set_times(request.id, request.start, scope.end);
        }
        tree.send(request.id);
    }
}

fn show_answer(tree: &mut Tree, scope: SpanId, text: &ResponseText) {
    if tree.subagent_mut(scope).is_some() {
        tree.add_exchange(scope, None, text.answer.as_deref());
    } else if tree.turn_mut(scope).is_some() && text.reply == Reply::Final {
        tree.set_output(scope, text.answer.clone());
    }
}

/// The sign-in, the provider, the sampling settings and the server.
fn add_details(log: &Log<'_>, id: SpanId, session: &mut Session) {
    if let Some(call) = session.tree.call_mut(id) {
        call.auth_type.clone_from(&session.auth_type);
    }
    let Some(details) = &log.entry.details else { return };
    session.provider = details.label("gen_ai.provider.name").or(session.provider.take());
    if let Some(call) = session.tree.call_mut(id).filter(|call| call.settings.is_empty()) {
        call.settings = details.copy_attributes(is_setting, &HARMLESS, log.policy);
    }
}

fn is_setting(key: &str) -> bool {
    let is_sampling = key.starts_with("gen_ai.request.") && key != "gen_ai.request.model";
    is_sampling || matches!(key, "gen_ai.output.type" | "server.address" | "server.port")
}

fn response_of(log: &Log<'_>) -> (ResponseText, Outcome) {
    let status = log.count("status_code").or(log.count("http.status_code"));
    let status = status.filter(|status| (100..600).contains(status)).map(|status| status as i64);
    // The oldest releases log some failures as responses.
    if event_name(log) == "api_error" || log.error().is_some() || status >= Some(400) {
        let (reply, outcome) = error_of(log, status);
        let mut text = ResponseText { reply, ..ResponseText::default() };
        text.response.http_status = status;
        return (text, outcome);
    }
    let mut text = ResponseText::read(log.text("response_text").unwrap_or_default(), log.policy);
    text.response.http_status = status;
    text.response.usage = usage(log);
    let reasons = finish_reasons(log);
    if !reasons.is_empty() {
        text.response.finish_reasons = reasons;
    }
    (text, Outcome::Ok)
}

fn error_of(log: &Log<'_>, status: Option<i64>) -> (Reply, Outcome) {
    let mut texts = log.error().into_iter().chain(log.error_type());
    if status.is_none() && texts.any(|text| text.contains("AbortError") || text.contains("aborted")) {
        return (Reply::Cancelled, Outcome::Cancelled);
    }
    let failure = log.failure(&status.map_or("api_error".to_owned(), |status| status.to_string()));
    let is_retried = matches!(status, None | Some(408 | 429 | 499 | 500..));
    (if is_retried { Reply::FailedForNow } else { Reply::FailedForGood }, Outcome::Failed(failure))
}

/// The CLI lists one for each chunk.
fn finish_reasons(log: &Log<'_>) -> Vec<String> {
    let mut reasons: Vec<String> = Vec::new();
    let logged = log.attributes.get("finish_reasons").into_iter().flat_map(Any::elements);
    for reason in logged.filter_map(Any::text).map(label) {
        if reasons.len() < MAX_FINISH_REASONS && !reasons.contains(&reason) {
            reasons.push(reason);
        }
    }
    reasons
}

/// Gemini counts tool prompts apart from the input, and thoughts apart from the output. All zeros means unknown.
fn usage(log: &Log<'_>) -> Option<Usage> {
    let [input, output, cache_read, reasoning, tool_prompt, total] = [
        "input_token_count",
        "output_token_count",
        "cached_content_token_count",
        "thoughts_token_count",
        "tool_token_count",
        "total_token_count",
    ]
    .map(|key| log.count(key).unwrap_or_default());
    let input = input + tool_prompt;
    let output = output + reasoning;
    let total = if total == 0 { input + output } else { total };
    (total > 0).then_some(Usage { input, output, cache_read, cache_write: 0, reasoning, tool_prompt, total })
}
