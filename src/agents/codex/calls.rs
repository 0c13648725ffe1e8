//! Model calls. One lasts from a request to its conversation's next usage or error.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::log::{Event, Log};
use super::thread::{Role, Thread};
use crate::time::UnixTime;
use crate::trace::{Call, Failure, Kind, Outcome, Response, Session, SpanId, Tree, Usage};

const WARM_UP: &str = "prewarm";
const COMPACTION: &str = "compaction";
const TITLE: &str = "thread_title";
/// Codex logs these words in place of a status of 500.
const WORDS_FOR_500: &str = "currently experiencing high demand";
/// Codex goes on by itself within this time, and a person who types `/compact` takes longer.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1500);

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct OpenCall {
    pub id: SpanId,
    /// When the answer began to stream. `ttft_ms` counts from here.
    streams_since: UnixTime,
    is_on_websocket: bool,
    /// It is under the session, as no prompt is known to have led to it.
    pub is_aside: bool,
    pub has_streamed_all: bool,
    has_tools: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct LastCall {
    pub id: SpanId,
    pub end: UnixTime,
    pub reply: Reply,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    /// An answer, for which no tool has started so far.
    Text,
    Tools,
    /// It may be tried again.
    Failed,
    /// A status that no retry would change.
    Refused,
}

impl Thread {
    /// Whether a request is no part of a turn: a warm-up before the prompt, or a compaction after the answer.
    pub fn is_aside(&self, request: &Log<'_>, is_interactive: bool) -> bool {
        let Some(last) = self.last_call else {
            let is_first = self.call.is_none_or(|call| call.is_aside);
            return !self.has_prompt && is_first;
        };
        let is_over = matches!(last.reply, Reply::Text | Reply::Refused) && !self.has_open_work();
        is_over && is_interactive && request.start().since(last.end) >= SHORTEST_PAUSE
    }

    pub fn read_request(&mut self, log: &Log<'_>, scope: SpanId, session: &mut Session) -> SpanId {
        let tree = &mut session.tree;
        self.abandon_call(tree, &Outcome::Unfinished);
        self.send_finished_tools(tree);
        let id = log.span_id("call");
        let is_aside = scope == tree.root();
        let is_on_websocket = log.event == Event::WebSocketRequest;
        // The provider compacts in one exchange, without a stream.
        let is_remote_compaction = log.text("endpoint").is_some_and(|path| path.ends_with("/compact"));
        let role = match self.role {
            Role::Title => Some(TITLE),
            _ if is_remote_compaction => Some(COMPACTION),
            _ if is_aside && is_on_websocket && !self.has_prompt => Some(WARM_UP),
            _ if is_aside => Some(COMPACTION),
            Role::Subagent => Some("subagent"),
            Role::Main => None,
        };
        let http_status = log.count("http.response.status_code").and_then(|status| status.try_into().ok());
        let call = Call {
            model: log.label("model"),
            role: role.map(str::to_owned),
            auth_type: session.auth_type.clone(),
            is_helper: matches!(role, Some(TITLE | COMPACTION | WARM_UP)),
            response: Response { http_status, ..Response::default() },
            ..Call::default()
        };
        tree.start(id, scope, log.start(), Kind::Call(Box::new(call)));
        tree.extend(id, log.at, log.at);
        self.is_answered &= is_aside;
        self.call = Some(OpenCall {
            id,
            streams_since: log.at,
            is_on_websocket,
            is_aside,
            has_streamed_all: false,
            has_tools: false,
        });

        let has_failed = log.text("error.message").is_some() || log.flag("success") == Some(false);
        if has_failed || http_status >= Some(400) {
            self.read_error(log, tree);
        } else if is_remote_compaction {
            self.finish_call(tree, log.at, Outcome::Ok, Reply::Text);
        }
        id
    }

    /// A call that is cut short lasted at least until its last chunk.
    pub fn read_chunk(&mut self, log: &Log<'_>, tree: &mut Tree) -> Option<SpanId> {
        let call = self.call.as_mut().filter(|call| call.streams_since <= log.at)?;
        call.has_streamed_all |= log.event == Event::StreamEnd;
        tree.extend(call.id, log.at, log.at);
        Some(call.id)
    }

    pub fn read_usage(&mut self, log: &Log<'_>, tree: &mut Tree) -> Option<SpanId> {
        let open = self.call?;
        let usage = usage(log);
        let first_token = log.milliseconds("ttft_ms");
        let start = tree.get(open.id).map_or(open.streams_since, |span| span.start);
        let mut http_status = None;
        if let Some(call) = tree.call_mut(open.id) {
            http_status = call.response.http_status;
            // A warm-up generates nothing, so it has no first token. Old releases never give one.
            let is_unprompted = open.is_aside || !self.has_prompt && self.last_call.is_none();
            if open.is_on_websocket && first_token.is_none() && (is_unprompted || usage.output == 0) {
                call.role = Some(WARM_UP.to_owned());
                call.is_helper = true;
            }
        }
        let time_to_first_chunk = first_token.map(|wait| (open.streams_since + wait).since(start));
        let response =
            Response { http_status, usage: Some(usage), time_to_first_chunk, ..Response::default() };
        tree.set_response(open.id, response, log.prices);
        self.finish_call(tree, log.at, Outcome::Ok, if open.has_tools { Reply::Tools } else { Reply::Text });
        Some(open.id)
    }

    /// A broken stream logs two errors, and the second finds no call.
    pub fn read_error(&mut self, log: &Log<'_>, tree: &mut Tree) -> Option<SpanId> {
        let Some(open) = self.call else { return self.last_call.map(|call| call.id) };
        let message = log.text("error.message").unwrap_or_default();
        let status = tree.call_mut(open.id).and_then(|call| {
            call.response.http_status = call.response.http_status.or_else(|| status_in(message));
            call.response.http_status.filter(|status| *status >= 400)
        });
        let kind = match status {
            Some(status) => status.to_string(),
            None if log.event == Event::StreamError => "stream_error".to_owned(),
            None => "connection_error".to_owned(),
        };
        let failure = Failure { kind, message: log.policy.preview(message) };
        let reply = if status == Some(400) { Reply::Refused } else { Reply::Failed };
        self.finish_call(tree, log.at, Outcome::Failed(failure), reply);
        Some(open.id)
    }

    /// A call under the session stays in the tree, since what follows may show it to be a turn's.
    fn finish_call(&mut self, tree: &mut Tree, at: UnixTime, outcome: Outcome, reply: Reply) {
        let Some(open) = self.call.take() else { return };
        tree.finish(open.id, at, outcome.clone());
        if open.is_aside {
            return;
        }
        if tree.call_mut(open.id).is_some_and(|call| !call.is_helper) {
            self.last_call = Some(LastCall { id: open.id, end: at, reply });
            tree.read_results(open.id);
            // A turn ends as its last call did. A subagent runs until it gives its result.
            if let Some(scope) = self.scope {
                let is_running = self.role == Role::Subagent && outcome == Outcome::Ok && !self.is_answered;
                tree.set_outcome(scope, if is_running { Outcome::Running } else { outcome });
            }
        }
        tree.send(open.id);
    }

    /// No more will be logged about the open call.
    pub fn abandon_call(&mut self, tree: &mut Tree, outcome: &Outcome) {
        let Some(open) = self.call else { return };
        let end = tree.get(open.id).map_or(open.streams_since, |span| span.end);
        if open.has_streamed_all {
            let reply = if open.has_tools { Reply::Tools } else { Reply::Text };
            return self.finish_call(tree, end, Outcome::Ok, reply);
        }
        self.call = None;
        tree.finish(open.id, end, outcome.clone());
        tree.send(open.id);
    }

    /// A tool has started. Returns the call that asked for it, which may still be streaming.
    pub fn note_tool(&mut self) -> Option<SpanId> {
        if let Some(call) = &mut self.call {
            call.has_tools = true;
            return Some(call.id);
        }
        let last = self.last_call.as_mut()?;
        last.reply = Reply::Tools;
        Some(last.id)
    }

    /// A call that was under the session has given an answer or asked for a tool, so it is the turn's.
    pub fn reclaim(&mut self, id: SpanId, turn: SpanId, tree: &mut Tree) {
        tree.move_to_scope(id, turn);
        if let Some(call) = tree.call_mut(id) {
            call.role = None;
            call.is_helper = false;
        }
        self.is_answered = false;
        if let Some(open) = self.call.as_mut().filter(|open| open.id == id) {
            open.is_aside = false;
        } else if let Some(span) = tree.get(id) {
            self.last_call = Some(LastCall { id, end: span.end, reply: Reply::Text });
            tree.send(id);
        }
    }
}

/// The input includes the cache, and the output the reasoning. `tool_token_count` is only their sum.
fn usage(log: &Log<'_>) -> Usage {
    let count = |key| log.count(key).unwrap_or(0);
    let input = count("input_token_count");
    let output = count("output_token_count");
    Usage {
        input,
        output,
        cache_read: count("cached_token_count"),
        cache_write: count("cache_write_token_count"),
        reasoning: count("reasoning_token_count"),
        total: input + output,
        ..Usage::default()
    }
}

/// On a WebSocket, an error's status is only in its message.
fn status_in(message: &str) -> Option<i64> {
    if message.contains(WORDS_FOR_500) {
        return Some(500);
    }
    let (_, rest) = message.split_once("status")?;
    let digits = rest.trim_start_matches(['"', ':', ' ']).get(..3)?;
    digits.parse().ok().filter(|status| (400..600).contains(status))
}
