//! Model calls. Each is logged once, when it ends, and its text follows in a record of its own.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::cost;
use super::log::{Key, Log, event_name};
use super::reader::ClaudeReader;
use super::subagents::LAUNCHERS;
use super::tools::only_running_tool;
use super::turns::Phase;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Call, Kind, Outcome, Prices, Response, Session, Span, SpanId, Tree, Usage};

/// A call's text is logged within this time of it, if it has any.
const TEXT_FOLLOWS: Duration = Duration::from_secs(1);
/// The error with which earlier releases log a cancelled call.
const ABORTED: &str = "Request was aborted.";

/// A call of a turn's or a subagent's own conversation.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct MainCall {
    pub span: SpanId,
    pub request: Option<Key>,
    pub end: UnixTime,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Main,
    Subagent,
    /// Of a subagent, in a release that does not say which.
    UnnamedSubagent,
    Helper,
}

impl ClaudeReader {
    pub fn read_call(&mut self, log: &Log<'_>, session: &mut Session, prices: &Prices) -> SpanId {
        let role = role_of(log, session);
        let scope = match role {
            Role::Main | Role::Subagent => self.scope_for_work(log, log.start(), session),
            Role::UnnamedSubagent | Role::Helper => self.scope_for_helper(log, session),
        };
        session.provider = provider(log).map(str::to_owned);

        let id = log.span_id("call");
        let outcome = outcome(log);
        let tree = &mut session.tree;
        tree.start(id, scope, log.start(), Kind::Call(Box::new(call(log, role))));
        tree.finish(id, log.at, outcome.clone());
        tree.set_response(id, response(log), prices);
        if let Some(call) = tree.call_mut(id) {
            call.cost = cost::corrected(call, log, prices);
        }
        if let Some(tool) = only_running_tool(tree, scope, calling_tools(log, role)) {
            tree.move_under_tool(id, tool);
        }

        if matches!(role, Role::Main | Role::Subagent) {
            tree.read_results(id);
            let call = MainCall { span: id, request: log.key("request_id"), end: log.at };
            self.thread(scope).last_call = Some(call);
            self.send_early_tools(tree, scope, call);
            self.follow_call(log, scope, outcome, session);
        } else if log.text("query_source") == Some("prompt_suggestion") {
            self.suggests_prompts = true;
            self.thread(scope).has_suggestion = true;
        }
        id
    }

    /// A turn or a subagent fails, or is cancelled, as its last call is.
    fn follow_call(&mut self, log: &Log<'_>, scope: SpanId, outcome: Outcome, session: &mut Session) {
        // After an error the CLI may compact the conversation or try another model.
        self.thread(scope).phase =
            if outcome == Outcome::Cancelled { Phase::Settled } else { Phase::Answered };
        if session.tree.turn_mut(scope).is_some() {
            session.tree.set_outcome(scope, outcome);
            session.work_goes_on(log.start());
            session.setup.model = log.label("model");
            self.last_step = self.last_step.max(log.at);
        } else if outcome != Outcome::Ok && session.tree.subagent_mut(scope).is_some() {
            session.tree.finish(scope, log.at, outcome);
        }
    }

    pub fn read_answer(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let request = log.label("request_id");
        let is_its_call = |span: &&Span| span.as_call().is_some_and(|call| call.response.id == request);
        let Some(call) = session.tree.spans.iter().rfind(is_its_call) else {
            return self.open_scope(log, session);
        };
        let id = call.id();
        let is_main = call.as_call().is_some_and(|call| !call.is_helper) && call.parent == call.scope;
        let scope = call.scope.filter(|_| is_main);

        let tree = &mut session.tree;
        let answer = log.body("response");
        match scope {
            Some(turn) if tree.turn_mut(turn).is_some() => tree.set_output(turn, answer.clone()),
            Some(subagent) => tree.add_exchange(subagent, None, answer.as_deref()),
            None => {}
        }
        tree.set_output(id, answer);
        if tree.get(id).is_some_and(|call| call.parent == call.scope) {
            tree.send(id);
        }
        id
    }
}

/// Sends the calls whose text would have come by now. One inside a tool is sent with that tool.
pub fn send_older_calls(tree: &mut Tree, now: UnixTime) {
    let calls = tree.spans.iter().filter(|span| span.as_call().is_some() && span.parent == span.scope);
    let older: Vec<SpanId> = calls.filter(|call| call.end + TEXT_FOLLOWS < now).map(Span::id).collect();
    for call in older {
        tree.send(call);
    }
}

fn role_of(log: &Log<'_>, session: &Session) -> Role {
    let Some(source) = log.text("query_source") else {
        // Early releases name no source. They give side work to Haiku.
        let is_haiku = |model: &str| model.contains("haiku");
        let is_main_model_larger = session.setup.model.as_deref().is_some_and(|model| !is_haiku(model));
        let is_helper = is_main_model_larger && log.text("model").is_some_and(is_haiku);
        return if is_helper { Role::Helper } else { Role::Main };
    };
    // Details follow a colon, as in `repl_main_thread:outputStyle:Learning`.
    match source.split(':').next() {
        Some("sdk" | "repl_main_thread") => Role::Main,
        Some("agent") if log.text("agent_id").is_some() => Role::Subagent,
        Some("agent") => Role::UnnamedSubagent,
        _ => Role::Helper,
    }
}

/// The tools that make such a call themselves.
fn calling_tools(log: &Log<'_>, role: Role) -> &'static [&'static str] {
    match log.text("query_source") {
        _ if role == Role::UnnamedSubagent => &LAUNCHERS,
        Some("web_fetch_apply") => &["WebFetch"],
        Some("web_search_tool") => &["WebSearch"],
        _ => &[],
    }
}

fn provider(log: &Log<'_>) -> Option<&'static str> {
    match log.text("anthropic.provider")? {
        "bedrock" => Some("aws.bedrock"),
        "vertex" => Some("gcp.vertex_ai"),
        _ => None,
    }
}

fn call(log: &Log<'_>, role: Role) -> Call {
    let role_name = match role {
        Role::Main => None,
        Role::Subagent | Role::UnnamedSubagent => Some("subagent".to_owned()),
        Role::Helper => log.label("query_source").map(|source| format!("utility_{source}")),
    };
    Call {
        prompt_id: log.label("prompt.id"),
        model: log.label("model"),
        role: role_name,
        is_helper: role == Role::Helper,
        ..Call::default()
    }
}

fn outcome(log: &Log<'_>) -> Outcome {
    if log.text("request_status") == Some("cancelled") || log.text("error") == Some(ABORTED) {
        Outcome::Cancelled
    } else if event_name(log) == "api_error" {
        let status = log.count("status_code").map(|status| status.to_string());
        Outcome::Failed(log.failure(status.as_deref().unwrap_or("api_error")))
    } else {
        Outcome::Ok
    }
}

fn response(log: &Log<'_>) -> Response {
    // A suffix such as `[1m]` chooses the size of the context.
    let model = log.first_text(&["canonical_model", "model"]).and_then(|model| model.split('[').next());
    Response {
        id: log.label("request_id"),
        model: model.filter(|_| event_name(log) == "api_request").map(label),
        http_status: log.count("status_code").and_then(|status| status.try_into().ok()),
        usage: usage(log),
        time_to_first_chunk: log.milliseconds("ttft_ms"),
        ..Response::default()
    }
}

/// Its `input_tokens` leaves out what was read from the cache or written to it.
fn usage(log: &Log<'_>) -> Option<Usage> {
    let counts = ["input_tokens", "output_tokens", "cache_read_tokens", "cache_creation_tokens"]
        .map(|key| log.count(key));
    if counts.iter().all(Option::is_none) {
        return None;
    }
    let [uncached, output, cache_read, cache_write] = counts.map(Option::unwrap_or_default);
    let input = uncached + cache_read + cache_write;
    Some(Usage { input, output, cache_read, cache_write, total: input + output, ..Usage::default() })
}
