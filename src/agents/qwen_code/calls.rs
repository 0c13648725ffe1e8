//! Model calls. A request and its response are logged under the id of the same native span.

use serde::{Deserialize, Serialize};

use super::held::{Held, HeldWork};
use super::log::{Key, Log, Owner, event_name};
use super::reader::{QwenReader, newest_turn};
use super::turns::Phase;
use crate::agents::NativeId;
use crate::agents::gemini::family::request_text::{self, RequestText};
use crate::otlp::attributes::Any;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Call, Kind, Outcome, Prices, Response, Session, Span, SpanId, Tree, Usage};

/// Its lists of tools and skills come before the working directory.
const PREAMBLE_BYTES: usize = 64 << 10;

/// A call that has been asked for.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Request {
    pub span: SpanId,
    pub scope: SpanId,
    pub native: Option<NativeId>,
    prompt: Key,
    is_main: bool,
}

impl QwenReader {
    pub fn read_request(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let request = self.start_call(log, log.at, session);
        self.requests.push(request);
        if session.directory.is_none()
            && let Some(Any::Text(text)) = log.attributes.get("request_text")
        {
            let directory = request_text::directory(text, PREAMBLE_BYTES);
            session.directory = directory.and_then(|directory| log.policy.preview(&directory));
        }

        let text = RequestText::of(log, log.policy);
        let tree = &mut session.tree;
        Self::add_results(tree, request.scope, text.tool_results);
        if tree.subagent_mut(request.scope).is_some() {
            tree.add_exchange(request.scope, text.last_message.as_deref(), None);
        } else if request.is_main && tree.get(request.scope).is_some_and(lacks_prompt) {
            tree.set_input(request.scope, text.prompt.and_then(|prompt| prompt.text));
        }
        tree.set_input(request.span, text.last_message);
        if let Some(call) = tree.call_mut(request.span) {
            call.messages = text.messages;
        }
        request.span
    }

    fn start_call(&mut self, log: &Log<'_>, start: UnixTime, session: &mut Session) -> Request {
        let owner = self.owner(log);
        let scope = self.scope_for(log, start, session);
        let role = match owner {
            Owner::Main => None,
            Owner::Subagent(_) => Some("subagent".to_owned()),
            Owner::Helper(purpose) => Some(label(&format!("utility_{purpose}"))),
            Owner::Compression => Some("utility_compressor".to_owned()),
        };
        let call = Call {
            prompt_id: log.label("prompt_id"),
            model: log.label("model"),
            role,
            is_helper: owner.is_helper(),
            ..Call::default()
        };
        let span = log.span_id("call");
        session.tree.start(span, scope, start, Kind::Call(Box::new(call)));

        let prompt = Key::of(log.prompt_id());
        if !owner.is_helper() {
            self.thread(scope).phase = Phase::Working;
            self.thread(scope).last_request = Some((prompt, start));
        }
        if owner == Owner::Main {
            session.work_goes_on(start);
        }
        Request { span, scope, native: log.native_span, prompt, is_main: owner == Owner::Main }
    }

    pub fn read_response(&mut self, log: &Log<'_>, session: &mut Session, prices: &Prices) -> SpanId {
        let prompt = Key::of(log.prompt_id());
        let place = self
            .requests
            .iter()
            .position(|request| request.prompt == prompt && request.native == log.native_span);
        let request = match place {
            Some(place) => self.requests.remove(place),
            // Some providers' clients still log an error, or what they had got, for a cancelled call.
            None => match self.held_call(log.native_span, &session.tree) {
                Some(cancelled) => {
                    session.tree.set_response(cancelled, response(log), prices);
                    return cancelled;
                }
                None => self.start_call(log, log.start(), session),
            },
        };
        let Request { span, scope, .. } = request;
        let outcome = Outcome::of((event_name(log) == "api_error").then(|| log.failure("api_error")));
        let answer = log.text("response_text").and_then(|text| log.policy.body(text));

        let tree = &mut session.tree;
        tree.set_response(span, response(log), prices);
        tree.set_output(span, answer.clone());
        self.end_call(tree, request, log.at, outcome);
        let write_surcharge =
            tree.get(span).and_then(|call| write_surcharge(call, prices)).unwrap_or_default();
        self.held.push(Held { span, work: HeldWork::Call { native: request.native, write_surcharge } });
        let Some(call) = tree.call_mut(span) else { return span };
        call.auth_type = log.label("auth_type");
        if !call.is_helper {
            self.last_step = self.last_step.max(log.at);
            if !request.is_main {
                tree.add_exchange(scope, None, answer.as_deref());
            } else if answer.is_some() {
                tree.set_output(scope, answer);
            }
        }
        span
    }

    /// It names the next turn's prompt id, so it ends whichever main call is running.
    pub fn read_cancel(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let running = self.requests.iter().rposition(|request| request.is_main);
        let request = running.map(|place| self.requests.remove(place));
        if let Some(request) = request {
            self.end_call(&mut session.tree, request, log.at, Outcome::Cancelled);
            let work = HeldWork::Call { native: request.native, write_surcharge: 0.0 };
            self.held.push(Held { span: request.span, work });
        }
        let Some(turn) = request.map(|request| request.scope).or(newest_turn(session)) else {
            return session.tree.add_event(session.tree.root(), log.as_span_event());
        };
        session.tree.set_outcome(turn, Outcome::Cancelled);
        self.thread(turn).phase = Phase::Over;
        request.map_or_else(|| session.tree.add_event(turn, log.as_span_event()), |request| request.span)
    }

    /// A turn or a subagent fails, or is cancelled, as its last call is.
    fn end_call(&mut self, tree: &mut Tree, request: Request, at: UnixTime, outcome: Outcome) {
        let Request { span, scope, .. } = request;
        tree.finish(span, at, outcome.clone());
        if tree.call_mut(span).is_none_or(|call| call.is_helper) {
            return;
        }
        tree.read_results(span);
        self.thread(scope).phase = Phase::Answered;
        self.thread(scope).last_call = Some((span, at));
        if request.is_main {
            tree.set_outcome(scope, outcome);
        }
    }

    fn held_call(&self, native: Option<NativeId>, tree: &Tree) -> Option<SpanId> {
        let wanted = Some(native?);
        let held = self
            .held
            .iter()
            .find(|held| matches!(held.work, HeldWork::Call { native, .. } if native == wanted))?;
        tree.get(held.span).filter(|call| call.outcome == Outcome::Cancelled).map(Span::id)
    }

    pub fn has_calls_running(&self, tree: &Tree, turn: SpanId) -> bool {
        let mut requests = self.requests.iter().filter(|request| request.scope == turn);
        requests.any(|request| {
            let has_ended = request.native.is_some_and(|native| self.natives.get(native).is_some());
            !has_ended && tree.get(request.span).is_some()
        })
    }
}

/// A turn that a command started shows what the command stood for.
fn lacks_prompt(span: &Span) -> bool {
    span.input.is_none()
        && span.as_turn().is_some_and(|turn| !turn.is_continued && turn.prompt_length.is_none())
}

fn write_surcharge(span: &Span, prices: &Prices) -> Option<f64> {
    let call = span.as_call()?;
    let usage = call.response.usage?;
    let uncached = usage.input.checked_sub(usage.cache_read).filter(|tokens| *tokens > 0)?;
    let if_all_written =
        prices.cost(call.model.as_ref()?, span.start, &Usage { cache_write: uncached, ..usage })?;
    Some((if_all_written - call.cost?) / uncached as f64)
}

fn response(log: &Log<'_>) -> Response {
    Response {
        id: log.label("response_id").filter(|id| !id.is_empty()),
        model: log.label("model").filter(|_| event_name(log) == "api_response"),
        http_status: log.count("status_code").and_then(|status| status.try_into().ok()),
        usage: usage(log),
        time_to_first_chunk: log.milliseconds("ttft_ms"),
        ..Response::default()
    }
}

/// Output includes thoughts, unless the provider is Google. Its total shows that they are apart.
fn usage(log: &Log<'_>) -> Option<Usage> {
    let input = log.count("input_token_count")?;
    let [mut output, cache_read, reasoning, total] =
        ["output_token_count", "cached_content_token_count", "thoughts_token_count", "total_token_count"]
            .map(|key| log.count(key).unwrap_or_default());
    if total == input + output + reasoning {
        output += reasoning;
    }
    Some(Usage { input, output, cache_read, reasoning, total: input + output, ..Usage::default() })
}
