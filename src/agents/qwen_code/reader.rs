//! Hands each record to the part that knows its kind, and holds what those parts remember.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::calls::Request;
use super::held::Held;
use super::log::{Key, Log, Owner, event_name};
use super::native::Natives;
use super::subagents::{Execution, Launch};
use super::turns::Phase;
use crate::agents::{Context, Entry, NativeSpan, Reader, Record};
use crate::privacy::NO_TEXT;
use crate::time::UnixTime;
use crate::trace::{EndReason, Ending, Session, Span, SpanId, Tree};

#[derive(Default, Serialize, Deserialize)]
pub struct QwenReader {
    /// By the span of their turn or subagent.
    pub threads: BTreeMap<SpanId, Thread>,
    /// The model calls that have not ended.
    pub requests: Vec<Request>,
    pub held: Vec<Held>,
    pub natives: Natives,
    /// The CLI's spans come here too, so one of them will tell when a turn is over.
    pub has_natives: bool,
    pub executions: Vec<Execution>,
    pub launches: Vec<Launch>,
    /// The latest prompt's id and time.
    pub prompt: Option<(Key, UnixTime)>,
    /// The last time that the main conversation or one of its subagents moved on.
    pub last_step: UnixTime,
    /// The time of a slash command, if that is the last thing that the user did.
    pub command_at: Option<UnixTime>,
}

/// One line of conversation with the model: call, tools, call.
#[derive(Default, Serialize, Deserialize)]
pub struct Thread {
    pub phase: Phase,
    /// The prompt id and the time of its latest prompt or request.
    pub last_request: Option<(Key, UnixTime)>,
    /// The span and the end of its latest call.
    pub last_call: Option<(SpanId, UnixTime)>,
    pub last_approval: UnixTime,
    /// Of a subagent: another may have started it, in whose totals it must count.
    pub may_be_nested: bool,
}

impl Reader for QwenReader {
    fn read(&mut self, entry: &Entry<'_>, session: &mut Session, context: &Context<'_>) -> SpanId {
        let record = &entry.record;
        self.forget_what_is_sent(&session.tree);
        learn_settings(record, session);
        // Tools' arguments and errors, and subagents' results, are logged even where prompts are hidden.
        let policy = if session.setup.logs_prompts == Some(true) { context.policy } else { &NO_TEXT };
        let log = &Log { entry, policy };
        let span = match event_name(log) {
            "user_prompt" => self.read_prompt(log, session),
            "api_request" => self.read_request(log, session),
            "api_response" | "api_error" => self.read_response(log, session, context.prices),
            "api_cancel" => self.read_cancel(log, session),
            "tool_call" => self.read_tool(log, session),
            "subagent_execution" => self.read_execution(log, session),
            _ => self.read_event(log, session),
        };
        self.send_complete_work(&mut session.tree, log.at);
        self.report_turns(session);
        self.send_earlier_turns(&mut session.tree, log.at);
        span
    }

    /// Nothing is sent from here, since the spans that belong together can be anywhere in their request.
    fn read_native_span(&mut self, span: &NativeSpan<'_>, session: &mut Session) {
        self.has_natives = true;
        self.natives.add(span);
        self.report_turns(session);
    }

    fn end_turn(&mut self, tree: &mut Tree, turn: SpanId, reason: EndReason) {
        self.send_turn(tree, turn, reason);
    }

    fn end_trace(&mut self, tree: &mut Tree) {
        self.send_work_in(tree, tree.root());
        *self = Self { prompt: self.prompt, last_step: self.last_step, ..Self::default() };
    }
}

impl QwenReader {
    pub fn thread(&mut self, scope: SpanId) -> &mut Thread {
        self.threads.entry(scope).or_default()
    }

    pub fn owner<'a>(&self, log: &Log<'a>) -> Owner<'a> {
        // Earlier releases give a one-shot prompt a random id.
        let is_of_prompt = self.prompt.is_some_and(|(prompt, _)| prompt == Key::of(log.prompt_id()));
        if is_of_prompt { Owner::Main } else { Owner::of(log.prompt_id()) }
    }

    fn read_event(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let mut scope = newest_turn(session).unwrap_or(session.tree.root());
        match event_name(log) {
            "session.start" if log.at >= session.clock.latest => {
                self.end_earlier_process(&mut session.tree);
                scope = session.tree.root();
            }
            "session.end" => {
                let reason = session.end_signal.map_or(EndReason::Finished, |signal| signal.reason);
                session.signal(Ending::Session(reason), log.at);
                scope = session.tree.root();
            }
            "slash_command" => {
                self.command_at = Some(log.at);
                if log.text("command") == Some("quit") {
                    session.signal(Ending::Session(EndReason::Quit), log.at);
                }
                scope = session.tree.root();
            }
            // It comes while subagents still work too, and again after a command.
            "conversation_finished" => {
                let is_news = newest_turn(session).is_some() && session.turn_signal.is_none();
                if is_news && !self.has_subagents_at_work(scope) {
                    session.signal(Ending::Turn(EndReason::Finished), log.at);
                }
            }
            "file_operation" | "tool_output_truncated" => {
                if let Some(tool) = log.label("tool_name") {
                    session.tree.hold_event(tool, log.as_span_event(), scope);
                    return scope;
                }
            }
            _ => {}
        }
        session.tree.add_event(scope, log.as_span_event())
    }

    /// A resumed session keeps its id, and nothing of the process before it runs on.
    fn end_earlier_process(&mut self, tree: &mut Tree) {
        let turns: Vec<SpanId> = tree.open_turns().map(Span::id).collect();
        for turn in turns {
            self.send_turn(tree, turn, EndReason::Resumed);
        }
    }

    fn forget_what_is_sent(&mut self, tree: &Tree) {
        let is_open = |span: SpanId| tree.get(span).is_some();
        self.threads.retain(|scope, _| is_open(*scope));
        self.requests.retain(|request| is_open(request.span));
        self.held.retain(|held| is_open(held.span));
        self.executions.retain(|execution| is_open(execution.turn));
        self.launches.retain(|launch| is_open(launch.scope));
    }
}

/// The turn of the latest prompt, if that is open.
pub fn newest_turn(session: &Session) -> Option<SpanId> {
    session.tree.open_turns().rfind(|turn| turn.turn_number == Some(session.turn_count)).map(Span::id)
}

fn learn_settings(record: &Record<'_>, session: &mut Session) {
    let setup = &mut session.setup;
    match event_name(record) {
        "config" => {
            setup.model = record.label("model");
            setup.approval_mode = record.label("approval_mode");
            setup.is_sandboxed = record.flag("sandbox_enabled");
            setup.mcp_servers = record.label("mcp_servers").filter(|servers| !servers.is_empty());
        }
        "user_prompt" => setup.logs_prompts = Some(record.text("prompt").is_some()),
        _ => {}
    }
    let Some(auth_type) = record.label("auth_type") else { return };
    // Many providers speak OpenAI's protocol, so `openai` names none.
    let provider = match auth_type.as_str() {
        "anthropic" => Some("anthropic"),
        "gemini" => Some("gcp.gen_ai"),
        "vertex-ai" => Some("gcp.vertex_ai"),
        _ => None,
    };
    session.provider = provider.map(str::to_owned);
    session.auth_type = Some(auth_type);
}
