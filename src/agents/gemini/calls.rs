//! Model calls, and what their ends mean for their turn.

use std::mem;

use serde::{Deserialize, Serialize};

use super::family::request_text::RequestText;
use super::harmless::HARMLESS;
use super::held::InnerCall;
use super::log::{Log, event_name};
use super::native::means_aborted;
use super::owner::Owner;
use super::reader::GeminiReader;
use super::requests::{Caller, OpenRequest};
use super::response_text::ResponseText;
use super::subagents::has_running_subagent;
use crate::agents::NativeId;
use crate::otlp::attributes::Any;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Failure, Outcome, Prices, Session, SpanId, Tree, Usage};

const MAX_FINISH_REASONS: usize = 8;
/// Finished calls of one kind that are kept until more is known about them.
const MAX_KEPT_CALLS: usize = 64;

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
    /// It will be tried again, perhaps only once the person has answered the quota dialog.
    OverQuota,
    FailedForGood,
    Cancelled,
    Unanswered,
    /// A hook did not accept the answer.
    SentBack,
}

impl Reply {
    pub fn ends_turn(self) -> bool {
        matches!(self, Self::Final | Self::FailedForGood | Self::Cancelled | Self::Unanswered)
    }
}

impl GeminiReader {
    pub fn read_request(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let mut text = RequestText::of(log, log.policy);
        let mut caller = Caller::of(log);
        self.has_native_spans |= log.native_span.is_some();
        session.directory = session.directory.take().or(text.directory.take());
        let scope = self.place(&Owner::of_work(log), log.entry, log.at, session);
        // Where there are no roles: a fresh prompt while tools are running is a tool's own call.
        if let (None, Some(prompt)) = (caller.is_helper, &text.prompt)
            && (prompt.is_check || self.thread(scope).batch.is_waiting())
        {
            caller.is_helper = Some(true);
        }

        if caller.is_main() {
            session.work_goes_on(log.at);
            let tree = &mut session.tree;
            self.leave_requests(scope, log.at);
            self.finish_batch(tree, scope, log.at, mem::take(&mut text.tool_results));
            self.show_request(tree, scope, &text);
            if tree.turn_mut(scope).is_some() {
                self.take_prelude(tree, scope);
            }
        }
        let tree = &mut session.tree;
        let id = log.span_id("call");
        if !caller.is_router() {
            tree.extend(scope, log.at, log.at);
        }
        tree.start(id, scope, log.at, caller.call());
        tree.set_input(id, text.last_message);
        if let Some(call) = tree.call_mut(id) {
            call.messages = text.messages;
        }
        self.add_request(
            tree,
            scope,
            OpenRequest { id, start: log.at, caller, left_at: None, native: log.native_span },
        );
        add_details(log, id, session);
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
        let request = self.take_request(&caller, log);
        if request.is_none()
            && text.response.usage.is_none()
            && let Some(sent) = self.take_abandoned(&caller, log)
        {
            return sent;
        }
        let (scope, id, start, native) = match request {
            Some((scope, request)) => {
                caller.is_helper = caller.is_helper.or(request.caller.is_helper);
                (scope, request.id, request.start, request.native)
            }
            None => {
                let scope = self.place(&Owner::of_work(log), log.entry, log.at, session);
                (scope, log.span_id("call"), log.start(), None)
            }
        };

        let tree = &mut session.tree;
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
            show_answer(tree, scope, &text);
            self.start_batch(tree, scope, id, log.at, text.tools);
        }
        self.send_or_keep(tree, scope, id, &caller, native);
        id
    }

    /// Only a later record shows where some calls belong, or whose they were.
    fn send_or_keep(
        &mut self,
        tree: &mut Tree,
        scope: SpanId,
        id: SpanId,
        caller: &Caller,
        native: Option<NativeId>,
    ) {
        let has_failed = tree.get(id).is_some_and(|call| call.is_error());
        let is_in_turn = tree.turn_mut(scope).is_some();
        let thread = self.thread(scope);
        thread.is_routed |= caller.is_main() && !has_failed;
        let may_be_router = is_in_turn && caller.is_helper.is_none() && !thread.is_routed;
        let is_during_tools = thread.batch.asked.is_some();
        let is_of_a_tool =
            caller.role.as_deref().map_or(thread.batch.is_waiting(), |role| role == "utility_tool");

        if may_be_router && thread.unrouted_failures.len() < MAX_KEPT_CALLS {
            thread.unrouted_failures.push(id);
        } else if is_in_turn && caller.is_router() && self.router_calls.len() < MAX_KEPT_CALLS {
            self.router_calls.push(id);
        } else if !caller.is_main() && is_during_tools && self.inner_calls.len() < MAX_KEPT_CALLS {
            self.inner_calls.push(InnerCall { id, native, is_of_a_tool });
        } else {
            tree.send(id);
        }
    }

    /// Routing is logged before the first main call. So where there are no roles, what failed before it was the router.
    pub fn note_routing(&mut self, tree: &mut Tree, turn: SpanId) {
        let thread = self.thread(turn);
        let failures = mem::take(&mut thread.unrouted_failures);
        if mem::replace(&mut thread.is_routed, true) || failures.is_empty() {
            return;
        }
        thread.last_call = None;
        tree.set_outcome(turn, Outcome::Ok);
        for id in failures {
            if let Some(call) = tree.call_mut(id) {
                call.is_helper = true;
            }
            tree.send(id);
        }
    }

    /// Every attempt gave an answer that the CLI could not use, even if each was a 200.
    pub fn note_exhausted_retries(&mut self, log: &Log<'_>, tree: &mut Tree, turn: SpanId) {
        let is_in_turn = tree.turn_mut(turn).is_some();
        let thread = self.thread(turn);
        let has_subagent_failed = thread.batch.is_waiting() || has_running_subagent(tree, turn);
        if !is_in_turn || has_subagent_failed || thread.last_reply() == Some(Reply::Cancelled) {
            return;
        }
        let kind = log.label("final_error_type").unwrap_or_else(|| "content_retry_failure".to_owned());
        let outcome = match tree.get(turn).map(|turn| &turn.outcome) {
            Some(failed @ Outcome::Failed(_)) => failed.clone(),
            _ => Outcome::Failed(Failure { kind, message: None }),
        };
        self.note_main_call(tree, turn, log.at, Reply::FailedForGood, outcome);
    }

    /// A turn ends as its latest main call does. Returns whether this one is the latest.
    pub fn note_main_call(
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
    if status.is_none() && texts.any(means_aborted) {
        return (Reply::Cancelled, Outcome::Cancelled);
    }
    let failure = log.failure(&status.map_or("api_error".to_owned(), |status| status.to_string()));
    let reply = match status {
        Some(429) => Reply::OverQuota,
        None | Some(408 | 499 | 500..) => Reply::FailedForNow,
        Some(_) => Reply::FailedForGood,
    };
    (reply, Outcome::Failed(failure))
}

/// The CLI lists one for each chunk, and says `stop` for a chunk that has none.
fn finish_reasons(log: &Log<'_>) -> Vec<String> {
    let mut reasons: Vec<String> = Vec::new();
    let logged = log.attributes.get("finish_reasons").into_iter().flat_map(Any::elements);
    for reason in logged.filter_map(Any::text).map(label) {
        if reasons.len() < MAX_FINISH_REASONS && !reasons.contains(&reason) {
            reasons.push(reason);
        }
    }
    if reasons.len() > 1 {
        reasons.retain(|reason| reason != "stop");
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
