//! Tools, from the model's request for them to the next call, which reads their results.

use std::mem;
use std::time::Duration;

use serde::Deserialize;

use super::batch::{Batch, BatchTool, Fate};
use super::calls::Reply;
use super::family::messages::parse;
use super::family::request_text::ToolResult;
use super::family::tool_request::ToolRequest;
use super::held::{HeldBatch, show_run};
use super::log::{Log, prompt_id};
use super::owner::{INTERACTIVE_MARK, Owner};
use super::reader::GeminiReader;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Failure, Kind, MAX_PER_SPAN, Outcome, Session, Span, SpanId, Tree};

pub const REFUSED: &str = "rejected";

#[derive(Default, Deserialize)]
struct Metadata {
    #[serde(alias = "ai_added_lines")]
    model_added_lines: Option<u64>,
    #[serde(alias = "ai_removed_lines")]
    model_removed_lines: Option<u64>,
    #[serde(rename = "agentId")]
    agent_id: Option<String>,
    #[serde(rename = "exitCode")]
    exit_code: Option<i64>,
}

impl GeminiReader {
    pub fn start_batch(
        &mut self,
        tree: &mut Tree,
        scope: SpanId,
        call: SpanId,
        at: UnixTime,
        tools: Vec<ToolRequest>,
    ) {
        let batch = &mut self.thread(scope).batch;
        withdraw(tree, mem::take(&mut batch.waiting));
        batch.asked = Some((call, at));
        for (position, request) in tools.into_iter().take(MAX_PER_SPAN).enumerate() {
            let id = call.child((position as u64).to_be_bytes());
            batch.waiting.push(BatchTool {
                id,
                name: request.tool.name.clone(),
                call_id: request.tool.call_id.clone(),
                arguments_hash: request.arguments_hash,
                position: Some(position),
                logged_at: at,
                ..BatchTool::default()
            });
            tree.start(id, scope, at, Kind::Tool(request.tool));
            tree.set_input(id, request.arguments);
        }
    }

    pub fn read_tool(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let scope = self.place(&Owner::of_work(log), log.entry, log.at, session);
        let is_serial = session.tree.turn_mut(scope).is_some() && self.runs_tools_serially(scope, log);
        let name = log.first_text(&["function_name", "tool_name"]).unwrap_or("unknown");
        let logged = ToolRequest::new(name, log.text("function_args"), log.policy);
        let fate = self.fate_in_batch(scope, log);

        let thread = self.thread(scope);
        let asked = thread.batch.claim(&logged, log.at);
        // The model did not ask for it twice, so the second record is a repeat.
        if log.entry.is_twin && asked.is_none() && thread.last_reply() != Some(Reply::Hidden) {
            return thread.batch.done.last().map_or(scope, |tool| tool.id);
        }
        let asked = asked.unwrap_or_else(|| BatchTool { id: log.span_id("tool"), ..BatchTool::default() });
        let id = asked.id;
        let metadata: Metadata = log.text("metadata").and_then(parse).unwrap_or_default();
        let has_clock_stepped = !session.clock.step.is_zero();
        let batch = &mut thread.batch;
        batch.is_serial = is_serial;
        let duration = batch.true_duration(fate, log.duration().unwrap_or_default(), log.at);
        batch.done.push(BatchTool {
            name: logged.tool.name.clone(),
            logged_at: log.at,
            duration,
            logged_times: if has_clock_stepped { None } else { logged_times(log) },
            fate,
            subagent_id: metadata.agent_id.as_deref().map(label),
            native_batch: log.native_span,
            ..asked
        });

        let tree = &mut session.tree;
        tree.start(id, scope, log.at, Kind::Tool(logged.tool.clone()));
        tree.extend(scope, log.at, log.at);
        describe(tree, id, logged, fate, log, &metadata);
        tree.claim_events(id);
        show_interruption(tree, scope, batch);
        let has_no_next_call = scope == tree.root();
        if has_no_next_call || batch.done.len() >= MAX_PER_SPAN {
            let done =
                Batch { asked: batch.asked, done: mem::take(&mut batch.done), is_serial, ..Batch::default() };
            self.hold(tree, HeldBatch { scope, closed_at: log.at, batch: done });
        }
        id
    }

    /// Releases without roles log no decision for a refusal. A tool that was stopped had been accepted,
    /// unless it was queued behind another that was stopped.
    fn fate_in_batch(&mut self, scope: SpanId, log: &Log<'_>) -> Fate {
        let fate = fate_of(log);
        let is_undecided = fate == Fate::Stopped && log.text("decision").is_none();
        if is_undecided && !self.has_roles && !self.thread(scope).batch.has(Fate::Stopped) {
            return Fate::Refused;
        }
        fate
    }

    /// An editor does, which announces no prompts, and so does a script on a release without roles.
    fn runs_tools_serially(&mut self, turn: SpanId, log: &Log<'_>) -> bool {
        let is_in_terminal = prompt_id(log).contains(INTERACTIVE_MARK);
        !(is_in_terminal || self.has_roles && self.thread(turn).is_announced)
    }

    /// Holds a record about a tool that has not been logged yet. Returns that tool, if it is known.
    pub fn hold_for_tool(&mut self, log: &Log<'_>, tree: &mut Tree) -> SpanId {
        let name = log.label("tool_name").unwrap_or_default();
        let event = log.as_span_event();
        let held =
            tree.held_events.iter().filter(|held| held.tool_name == name && held.event.name == event.name);
        let ahead = held.count();
        let mut threads = tree.spans.iter().filter_map(|span| self.threads.get(&span.id()));
        let tool = threads
            .find_map(|thread| thread.batch.waiting.iter().filter(|tool| tool.name == name).nth(ahead));
        let scope = self.work_in_progress(tree, log.at);
        tree.hold_event(name, event, scope);
        tool.map_or(scope, |tool| tool.id)
    }

    /// The model is called again at `at`, so the tools that were asked for before then are over.
    pub fn finish_batch(&mut self, tree: &mut Tree, scope: SpanId, at: UnixTime, results: Vec<ToolResult>) {
        if self.thread(scope).batch.asked.is_some_and(|(_, asked_at)| at < asked_at) {
            return;
        }
        let mut batch = mem::take(&mut self.thread(scope).batch);
        withdraw(tree, mem::take(&mut batch.waiting));
        for (position, result) in results.into_iter().enumerate() {
            let tool =
                batch.done.iter().find(|tool| tool.position == Some(position) && tool.name == result.tool);
            if let Some(tool) = tool {
                tree.set_output(tool.id, result.text);
                tree.set_exit_code(tool.id, result.exit_code);
            }
        }
        self.hold(tree, HeldBatch { scope, closed_at: at, batch });
    }

    /// The scope ends, so a tool that has not been logged never will be.
    pub fn close_batch(&mut self, tree: &mut Tree, scope: SpanId) {
        let mut batch = mem::take(&mut self.thread(scope).batch);
        // Older releases do not log the tool with which a subagent gives its result.
        if tree.get(scope).is_some_and(|span| span.as_subagent().is_some() && span.outcome == Outcome::Ok) {
            withdraw(tree, mem::take(&mut batch.waiting));
        }
        let Some(Span { end, outcome, .. }) = tree.get(scope) else { return };
        let scope_end = *end;
        let is_cancelled = batch.was_interrupted() || *outcome == Outcome::Cancelled;
        for tool in &batch.waiting {
            tree.set_times(tool.id, tool.logged_at, scope_end);
            if is_cancelled {
                tree.set_outcome(tool.id, Outcome::Cancelled);
            }
        }
        self.hold(tree, HeldBatch { scope, closed_at: UnixTime::MAX, batch });
    }

    fn hold(&mut self, tree: &mut Tree, held: HeldBatch) {
        for (tool, run) in held.batch.runs(&self.natives) {
            show_run(tree, tool.id, &run);
        }
        for tool in &held.batch.done {
            tree.add_result(held.scope, tool.id);
        }
        self.held.push(held);
    }
}

fn withdraw(tree: &mut Tree, tools: Vec<BatchTool>) {
    for tool in tools {
        tree.withdraw(tool.id);
    }
}

/// Refusing one tool ends its whole batch, and the others are logged as if they had been stopped.
fn show_interruption(tree: &mut Tree, scope: SpanId, batch: &mut Batch) {
    if tree.turn_mut(scope).is_some() && batch.has(Fate::Stopped) {
        tree.set_outcome(scope, if batch.has(Fate::Refused) { Outcome::Ok } else { Outcome::Cancelled });
    }
    if batch.has(Fate::Refused) {
        for tool in batch.done.iter_mut().filter(|tool| tool.fate == Fate::Stopped) {
            tool.fate = Fate::Refused;
            tree.set_outcome(tool.id, Outcome::Failed(Failure { kind: REFUSED.to_owned(), message: None }));
        }
    }
}

/// Puts on a tool's span what its own record says, which is truer than what the model asked for.
fn describe(
    tree: &mut Tree,
    id: SpanId,
    logged: ToolRequest,
    fate: Fate,
    log: &Log<'_>,
    metadata: &Metadata,
) {
    let Some(Span { kind: Kind::Tool(tool), input, outcome, .. }) = tree.get_mut(id) else { return };
    tool.name = logged.tool.name;
    tool.detail = logged.tool.detail;
    tool.has_whole_arguments = logged.tool.has_whole_arguments;
    tool.decision = log.label("decision");
    tool.mcp_server = log.label("mcp_server_name");
    tool.changed_lines = metadata.model_added_lines.zip(metadata.model_removed_lines);
    tool.result_size = log.count("content_length");
    *input = logged.arguments;
    *outcome = match fate {
        Fate::Refused => Outcome::Failed(log.failure(REFUSED)),
        Fate::Stopped => Outcome::Cancelled,
        Fate::Ran if has_succeeded(log) => Outcome::Ok,
        Fate::Ran | Fate::Blocked => Outcome::Failed(log.failure("tool_error")),
    };
    tree.set_exit_code(id, metadata.exit_code);
}

fn has_succeeded(log: &Log<'_>) -> bool {
    log.flag("success").unwrap_or(log.text("error").is_none())
}

fn fate_of(log: &Log<'_>) -> Fate {
    let has_error = log.error().or(log.error_type()).is_some();
    match log.text("decision") {
        Some("reject") => Fate::Refused,
        _ if has_succeeded(log) => Fate::Ran,
        _ if !has_error => Fate::Stopped,
        Some(_) => Fate::Ran,
        None => Fate::Blocked,
    }
}

/// `start_time` and `end_time`, if they are set and agree with the duration.
fn logged_times(log: &Log<'_>) -> Option<(UnixTime, UnixTime)> {
    let start = UnixTime::EPOCH + Duration::from_millis(log.count("start_time")?);
    let end = UnixTime::EPOCH + Duration::from_millis(log.count("end_time")?);
    let is_in_order = UnixTime::EPOCH < start && start <= end && end <= log.at;
    let mismatch = end.since(start).abs_diff(log.duration().unwrap_or_default());
    (is_in_order && mismatch < Duration::from_secs(1)).then_some((start, end))
}
