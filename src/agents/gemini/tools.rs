//! The tools that one model call asked for.
//!
//! They are sent together when the model is called again: only then are their true start, their
//! results and their subagents all known.

use std::mem;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::calls::Reply;
use super::log::{Log, prompt_id};
use super::messages::parse;
use super::owner::{INTERACTIVE_MARK, Owner};
use super::reader::GeminiReader;
use super::request_text::ToolResult;
use super::response_text::ToolRequest;
use super::subagents::subagents_in;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Kind, MAX_PER_SPAN, Outcome, Session, Span, SpanId, Tree};

#[derive(Default, Serialize, Deserialize)]
pub struct Batch {
    /// The call that asked, and when it ended.
    pub asked: Option<(SpanId, UnixTime)>,
    pub waiting: Vec<BatchTool>,
    pub done: Vec<BatchTool>,
    /// Each tool's duration is its own. Otherwise all are counted from the start of the batch.
    pub is_serial: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct BatchTool {
    pub id: SpanId,
    pub name: String,
    /// Tells apart two calls of one tool, whatever text is kept.
    pub arguments_hash: u64,
    /// Its place among the tools that were asked for, and so among their results.
    pub position: Option<usize>,
    pub logged_at: UnixTime,
    pub duration: Duration,
    /// Start and end, in the rare case that they are logged.
    pub logged_times: Option<(UnixTime, UnixTime)>,
    pub is_refused: bool,
    pub subagent_id: Option<String>,
}

#[derive(Default, Deserialize)]
struct Metadata {
    #[serde(alias = "ai_added_lines")]
    model_added_lines: Option<u64>,
    #[serde(alias = "ai_removed_lines")]
    model_removed_lines: Option<u64>,
    #[serde(rename = "agentId")]
    agent_id: Option<String>,
}

impl Batch {
    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn has_results(&self) -> bool {
        !self.done.is_empty()
    }

    /// When the person refuses every tool, the model is not called again.
    pub fn was_refused(&self) -> bool {
        self.has_results() && self.done.iter().all(|tool| tool.is_refused)
    }

    /// The CLI renames some tools and edits some arguments, so the best match need not be exact.
    fn claim(&mut self, logged: &ToolRequest, at: UnixTime) -> Option<BatchTool> {
        let earlier = self.waiting.iter().enumerate().filter(|(_, asked)| asked.logged_at <= at);
        let (place, _) = earlier.min_by_key(|(_, asked)| {
            (asked.name != logged.tool.name, asked.arguments_hash != logged.arguments_hash)
        })?;
        Some(self.waiting.remove(place))
    }
}

impl BatchTool {
    fn own_start(&self) -> UnixTime {
        self.logged_at - self.duration
    }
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

        let thread = self.thread(scope);
        let asked = thread.batch.claim(&logged, log.at);
        // The model did not ask for it twice, so the second record is a repeat.
        if log.entry.is_twin && asked.is_none() && thread.last_reply() != Some(Reply::Hidden) {
            return thread.batch.done.last().map_or(scope, |tool| tool.id);
        }
        let metadata: Metadata = log.text("metadata").and_then(parse).unwrap_or_default();
        let id = asked.as_ref().map_or(log.span_id("tool"), |tool| tool.id);
        let has_clock_stepped = !session.clock.step.is_zero();
        thread.batch.is_serial = is_serial;
        thread.batch.done.push(BatchTool {
            id,
            name: logged.tool.name.clone(),
            arguments_hash: logged.arguments_hash,
            position: asked.and_then(|tool| tool.position),
            logged_at: log.at,
            duration: log.duration().unwrap_or_default(),
            logged_times: if has_clock_stepped { None } else { logged_times(log) },
            is_refused: is_refused(log),
            subagent_id: metadata.agent_id.as_deref().map(label),
        });
        let is_full = thread.batch.done.len() >= MAX_PER_SPAN;

        let tree = &mut session.tree;
        tree.start(id, scope, log.at, Kind::Tool(logged.tool.clone()));
        describe(tree, id, logged, log, &metadata);
        tree.claim_events(id);
        let has_no_next_call = scope == tree.root() || tree.get(scope).is_some_and(|scope| scope.is_sent);
        if has_no_next_call || is_full {
            self.send_tools(tree, scope, Vec::new(), Vec::new());
        }
        id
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
        if self.thread(scope).batch.asked.is_none_or(|(_, asked_at)| asked_at <= at) {
            self.send_tools(tree, scope, results, Vec::new());
            withdraw(tree, mem::take(&mut self.thread(scope).batch).waiting);
        }
    }

    /// Sends every tool and subagent of a scope that ends, finished or not.
    pub fn close_batch(&mut self, tree: &mut Tree, scope: SpanId) {
        let mut unlogged = mem::take(&mut self.thread(scope).batch.waiting);
        // Older releases do not log the tool with which a subagent gives its result.
        if tree.get(scope).is_some_and(|span| span.as_subagent().is_some() && !span.is_running()) {
            withdraw(tree, mem::take(&mut unlogged));
        }
        self.send_tools(tree, scope, Vec::new(), unlogged);
        for subagent in subagents_in(tree, scope) {
            self.send_subagent(tree, subagent);
        }
    }

    fn send_tools(
        &mut self,
        tree: &mut Tree,
        scope: SpanId,
        mut results: Vec<ToolResult>,
        unlogged: Vec<BatchTool>,
    ) {
        let batch = &mut self.thread(scope).batch;
        let asked_by = batch.asked.map(|(call, _)| call);
        let mut tools = mem::take(&mut batch.done);
        let shared_start = if batch.is_serial { None } else { tools.iter().map(BatchTool::own_start).min() };
        for tool in &tools {
            let start = shared_start.unwrap_or(tool.own_start());
            let (start, end) = tool.logged_times.unwrap_or((start, start + tool.duration));
            tree.set_times(tool.id, start, end);
            let result = tool.position.and_then(|position| results.get_mut(position));
            if let Some(result) = result.filter(|result| result.tool == tool.name) {
                tree.set_output(tool.id, result.text.take());
            }
        }
        let scope_end = tree.get(scope).map(|scope| scope.end).unwrap_or_default();
        for tool in unlogged {
            tree.set_times(tool.id, tool.logged_at, scope_end);
            tools.push(tool);
        }

        let subagents = self.adopt_subagents(tree, scope, &tools);
        for tool in &tools {
            if let Some(call) = asked_by {
                tree.link_to_call(tool.id, call);
            }
            tree.add_result(scope, tool.id);
            tree.send(tool.id);
        }
        for subagent in subagents {
            tree.send(subagent);
        }
    }
}

fn withdraw(tree: &mut Tree, tools: Vec<BatchTool>) {
    for tool in tools {
        tree.withdraw(tool.id);
    }
}

/// Puts on a tool's span what its own record says, which is truer than what the model asked for.
fn describe(tree: &mut Tree, id: SpanId, logged: ToolRequest, log: &Log<'_>, metadata: &Metadata) {
    let Some(Span { kind: Kind::Tool(tool), input, outcome, .. }) = tree.get_mut(id) else { return };
    tool.name = logged.tool.name;
    tool.detail = logged.tool.detail;
    tool.has_whole_arguments = logged.tool.has_whole_arguments;
    tool.decision = log.label("decision");
    tool.mcp_server = log.label("mcp_server_name");
    tool.changed_lines = metadata.model_added_lines.zip(metadata.model_removed_lines);
    *input = logged.arguments;
    *outcome = outcome_of(log);
}

fn is_refused(log: &Log<'_>) -> bool {
    log.text("decision") == Some("reject")
}

fn outcome_of(log: &Log<'_>) -> Outcome {
    if is_refused(log) {
        Outcome::Failed(log.failure("rejected"))
    } else if log.flag("success").unwrap_or(log.text("error").is_none()) {
        Outcome::Ok
    } else {
        Outcome::Failed(log.failure("tool_error"))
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
