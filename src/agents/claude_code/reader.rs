//! Hands each record to the part that knows its kind, and holds what those parts remember.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::calls::{MainCall, send_older_calls};
use super::log::{HIDDEN, Key, Log, event_name, is_first_of_process};
use super::prompts::Prompt;
use super::subagents::Launch;
use super::turns::Phase;
use crate::agents::{Context, Entry, Reader, Record};
use crate::privacy::{NO_TEXT, label};
use crate::time::UnixTime;
use crate::trace::{EndReason, Session, Span, SpanId, Tree};

#[derive(Default, Serialize, Deserialize)]
pub struct ClaudeReader {
    /// By the span of their turn, subagent or session.
    pub threads: BTreeMap<SpanId, Thread>,
    /// The last few, the oldest first. They outlast the trace.
    pub prompts: VecDeque<Prompt>,
    /// The oldest first.
    pub launches: Vec<Launch>,
    /// Results of background subagents, each of which may yet be logged as a prompt.
    pub unreported_results: u32,
    /// The last time that the main conversation moved on, or was given a result to report.
    pub last_step: UnixTime,
    /// The CLI has been seen to ask the model for a next prompt, which it does after the `Stop` hooks.
    #[serde(default)]
    pub suggests_prompts: bool,
}

/// One line of conversation with the model: call, tools, call.
#[derive(Default, Serialize, Deserialize)]
pub struct Thread {
    pub phase: Phase,
    pub last_call: Option<MainCall>,
    /// Tools that ended before the call that asked for them, with that call's request id.
    pub early_tools: Vec<(SpanId, Key)>,
    /// The latest decision on a tool, or end of one. The next dialog was not shown before that.
    pub last_tool_step: UnixTime,
    pub last_rejected: Option<SpanId>,
    #[serde(default)]
    pub has_suggestion: bool,
}

impl Reader for ClaudeReader {
    fn read(&mut self, entry: &Entry<'_>, session: &mut Session, context: &Context<'_>) -> SpanId {
        let record = &entry.record;
        if is_first_of_process(record) && record.at >= session.clock.latest {
            self.end_earlier_process(&mut session.tree);
        }
        self.forget_what_is_sent(&session.tree, record.at);
        learn_settings(record, session);
        // Errors, and in some releases commands, are logged even where prompts are hidden.
        let policy = if session.setup.logs_prompts == Some(true) { context.policy } else { &NO_TEXT };
        let log = &Log { entry, policy };
        let span = match event_name(log) {
            "user_prompt" => self.read_prompt(log, session),
            "api_request" | "api_error" => self.read_call(log, session, context.prices),
            "assistant_response" => self.read_answer(log, session),
            "tool_decision" => self.read_decision(log, session),
            "tool_result" => self.read_result(log, session),
            "subagent_completed" => self.read_completion(log, session),
            "hook_execution_start" => self.read_hook_start(log, session),
            "hook_execution_complete" => self.read_hook_end(log, session),
            _ => {
                let scope = self.open_scope(log, session);
                session.tree.add_event(scope, log.as_span_event())
            }
        };
        send_older_calls(&mut session.tree, log.at);
        self.send_completed_subagents(&mut session.tree);
        self.report_turns(session, log.at);
        span
    }

    fn end_turn(&mut self, tree: &mut Tree, turn: SpanId, reason: EndReason) {
        self.send_turn(tree, turn, reason);
    }

    fn end_trace(&mut self, _: &mut Tree) {
        self.threads.clear();
        self.launches.clear();
    }
}

impl ClaudeReader {
    pub fn thread(&mut self, scope: SpanId) -> &mut Thread {
        self.threads.entry(scope).or_default()
    }

    /// A resumed session keeps its id, and nothing of the process before it runs on.
    fn end_earlier_process(&mut self, tree: &mut Tree) {
        let turns: Vec<SpanId> = tree.open_turns().map(Span::id).collect();
        for turn in turns {
            self.send_turn(tree, turn, EndReason::Resumed);
        }
        self.unreported_results = 0;
    }

    fn forget_what_is_sent(&mut self, tree: &Tree, now: UnixTime) {
        self.threads.retain(|scope, _| tree.get(*scope).is_some());
        for thread in self.threads.values_mut() {
            thread.early_tools.retain(|(tool, _)| tree.get(*tool).is_some());
        }
        self.launches.retain(|launch| launch.is_of_use(tree, now));
    }
}

fn learn_settings(record: &Record<'_>, session: &mut Session) {
    let setup = &mut session.setup;
    match event_name(record) {
        "user_prompt" => {
            let shows_prompt = record.text("prompt").map(|prompt| prompt != HIDDEN);
            setup.logs_prompts = shows_prompt.or(setup.logs_prompts);
        }
        "tool_decision" if record.text("agent_id").is_none() => {
            setup.approval_mode = record.label("permission_mode").or(setup.approval_mode.take());
        }
        _ => {}
    }
    if setup.user.is_none() {
        setup.user = record.text("user.id").filter(|id| is_installation_id(id)).map(label);
    }
}

/// It is 32 random bytes in hexadecimal. Any other id could name a person.
fn is_installation_id(id: &str) -> bool {
    id.len() == 64 && id.bytes().all(|byte| byte.is_ascii_hexdigit())
}
