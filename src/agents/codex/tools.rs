//! Tools. One may log its start, without its name, and then a decision, before its result.
//!
//! Current models call one tool, `exec`, whose script calls the others. Those name no parent, and are
//! nested by their times.

use std::mem;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::log::{Event, Log};
use super::thread::Thread;
use super::tool_text;
use crate::time::UnixTime;
use crate::trace::{Failure, Kind, MAX_PER_SPAN, Outcome, Session, SpanId, Tool, Tree, derive};

const UNNAMED: &str = "unknown";
const SCRIPT: &str = "exec";
/// Goes on with a script that has yielded.
const SCRIPT_WAIT: &str = "wait";
const NESTED_ID_PREFIX: &str = "exec-";
/// Where nobody can be asked, a refusal is logged as the user's at once.
const SHORTEST_APPROVAL: Duration = Duration::from_millis(250);
/// Times and durations are each cut to milliseconds.
pub const ROUNDING: Duration = Duration::from_millis(2);

/// A tool whose span has not been sent.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct OpenTool {
    id: SpanId,
    call_id_hash: u64,
    /// A script called it.
    pub is_nested: bool,
    pub has_result: bool,
    /// When a person or a reviewer decided on it.
    decided_at: Option<UnixTime>,
}

impl Thread {
    pub fn read_tool(&mut self, log: &Log<'_>, scope: SpanId, session: &mut Session) -> SpanId {
        let has_person = session.is_interactive != Some(false);
        let tree = &mut session.tree;
        let mut tool = self.take_or_start_tool(log, scope, tree);
        match log.event {
            Event::ToolDecision => tool.read_decision(log, tree, has_person),
            Event::ToolResult => tool.read_result(log, tree),
            _ => {}
        }
        self.tools.push(tool);
        if tool.has_result && !tool.is_nested {
            self.conclude(tool.id, scope, tree);
        }
        // A tool that never gets a name gets no span.
        if log.event == Event::ToolStart { scope } else { tool.id }
    }

    fn take_or_start_tool(&mut self, log: &Log<'_>, scope: SpanId, tree: &mut Tree) -> OpenTool {
        let call_id = log.text("call_id").unwrap_or_default();
        let call_id_hash = derive(0, call_id);
        self.tools.retain(|tool| tree.get(tool.id).is_some());
        let is_it = |tool: &OpenTool| tool.call_id_hash == call_id_hash && !tool.has_result;
        if let Some(place) = self.tools.iter().position(is_it) {
            return self.tools.remove(place);
        }
        if self.tools.len() >= MAX_PER_SPAN {
            let place = self.tools.iter().position(|tool| tool.has_result).unwrap_or(0);
            let oldest = self.tools.remove(place);
            oldest.close(tree, &Outcome::Unfinished);
        }

        let id = log.span_id("tool");
        let is_nested = call_id.starts_with(NESTED_ID_PREFIX);
        let tool = Tool { name: UNNAMED.to_owned(), call_id: log.label("call_id"), ..Tool::default() };
        tree.start(id, scope, log.start(), Kind::Tool(tool));
        if !is_nested && let Some(call) = self.note_tool() {
            self.is_answered = false;
            tree.link_to_call(id, call);
        }
        OpenTool { id, call_id_hash, is_nested, has_result: false, decided_at: None }
    }

    /// A tool that the model called has given its result.
    fn conclude(&mut self, id: SpanId, scope: SpanId, tree: &mut Tree) {
        if tree.tool_mut(id).is_some_and(|tool| matches!(&*tool.name, SCRIPT | SCRIPT_WAIT)) {
            self.nest_under(id, tree);
        }
        if tree.get(id).is_some_and(|tool| tool.outcome == Outcome::Cancelled) {
            tree.set_outcome(scope, Outcome::Cancelled);
        }
        tree.add_result(scope, id);
    }

    /// Gives a script the tools that started while it ran.
    fn nest_under(&self, script: SpanId, tree: &mut Tree) {
        let Some(start) = tree.get(script).map(|script| script.start) else { return };
        // A tool that still runs may be another script's.
        let is_alone = self.tools.iter().all(|tool| tool.is_nested || tool.has_result || tool.id == script);
        for tool in self.tools.iter().filter(|tool| tool.is_nested && (tool.has_result || is_alone)) {
            if tree
                .get(tool.id)
                .is_some_and(|span| span.parent == span.scope && start <= span.start + ROUNDING)
            {
                tree.move_under_tool(tool.id, script);
            }
        }
    }

    /// Where starts are not logged, a script is known only by its result, so its tools wait for that.
    pub fn send_tools_after_result(&mut self, tree: &mut Tree) {
        if self.tools.last().is_some_and(|tool| !tool.is_nested) {
            self.send_finished_tools(tree);
        }
    }

    /// Sends the tools that are over. A script that has yielded waits for the tools that it started.
    pub fn send_finished_tools(&mut self, tree: &mut Tree) {
        let is_script_running = self.tools.iter().any(|tool| !tool.is_nested && !tool.has_result);
        for tool in self.tools.iter().filter(|tool| tool.has_result) {
            let mut inner = tree.spans.iter().filter(|span| span.parent == Some(tool.id) && !span.is_scope());
            let must_wait =
                if tool.is_nested { is_script_running } else { inner.any(|span| span.is_running()) };
            if !must_wait {
                tree.send(tool.id);
            }
        }
        self.tools.retain(|tool| tree.get(tool.id).is_some());
    }

    /// No more results will come. The tools that lack one end in this way.
    pub fn close_tools(&mut self, tree: &mut Tree, outcome: &Outcome) {
        let (nested, mut outer): (Vec<OpenTool>, Vec<OpenTool>) =
            self.tools.iter().partition(|tool| tool.is_nested);
        outer.reverse();
        for script in outer.iter().filter(|tool| !tool.has_result) {
            if is_unnamed(tree, script.id) {
                self.nest_under(script.id, tree);
            }
        }
        self.tools.clear();
        for tool in &nested {
            if is_unnamed(tree, tool.id) {
                tool.close(tree, outcome);
            }
        }
        // Only a script has tools inside it.
        for script in &outer {
            let has_inner = tree.spans.iter().any(|span| span.parent == Some(script.id) && !span.is_scope());
            if let Some(tool) = tree.tool_mut(script.id).filter(|tool| has_inner && tool.name == UNNAMED) {
                SCRIPT.clone_into(&mut tool.name);
            }
        }
        for tool in nested.into_iter().chain(outer) {
            tool.close(tree, outcome);
        }
    }
}

fn is_unnamed(tree: &Tree, id: SpanId) -> bool {
    tree.get(id).is_some_and(|span| matches!(&span.kind, Kind::Tool(tool) if tool.name == UNNAMED))
}

impl OpenTool {
    fn read_decision(&mut self, log: &Log<'_>, tree: &mut Tree, has_person: bool) {
        let Some(asked_at) = tree.get(self.id).map(|span| span.start) else { return };
        let Some(tool) = tree.tool_mut(self.id) else { return };
        tool.name = log.label("tool_name").unwrap_or_else(|| UNNAMED.to_owned());
        // After a second decision it runs again outside the sandbox, and its span covers both runs.
        let is_first = mem::replace(&mut tool.decision, log.label("decision")).is_none();
        let source = log.text("source").unwrap_or_default();
        if !is_first || source.eq_ignore_ascii_case("config") {
            return;
        }
        self.decided_at = Some(log.at);
        if has_person && source.eq_ignore_ascii_case("user") && log.at.since(asked_at) >= SHORTEST_APPROVAL {
            tree.add_approval(self.id, asked_at, log.at);
        }
    }

    fn read_result(&mut self, log: &Log<'_>, tree: &mut Tree) {
        self.has_result = true;
        let Some(tool) = tree.tool_mut(self.id) else { return };
        let output = log.text("output").unwrap_or_default();
        tool.name = log.label("tool_name").unwrap_or_else(|| UNNAMED.to_owned());
        tool.mcp_server = log.label("mcp_server");
        if log.flag("output_truncated") != Some(true) {
            tool.result_size = Some(output.chars().count() as u64);
        }
        // Its duration includes the wait for the decision.
        let start = self.decided_at.map_or(log.start(), |decided_at| decided_at.clamp(log.start(), log.at));
        tool.wait = self.decided_at.map(|_| start.since(log.start()));
        let input = tool_text::read_arguments(tool, log.text("arguments").unwrap_or_default(), log.policy);
        let exit_code = tool_text::exit_code(&tool.name, output).filter(|_| tool.mcp_server.is_none());
        let outcome = outcome(log, tool, exit_code);
        if outcome != Outcome::Ok {
            tool.changed_lines = None;
        }
        tree.set_times(self.id, start, log.at);
        tree.set_outcome(self.id, outcome);
        tree.set_exit_code(self.id, exit_code);
        tree.set_input(self.id, input);
        tree.set_output(self.id, log.body("output"));
    }

    fn close(self, tree: &mut Tree, outcome: &Outcome) {
        if !self.has_result {
            tree.set_outcome(self.id, outcome.clone());
        }
        if !self.has_result && is_unnamed(tree, self.id) {
            tree.withdraw(self.id);
        } else {
            tree.send(self.id);
        }
    }
}

/// A command that fails is logged as a success, and fails by its exit code.
fn outcome(log: &Log<'_>, tool: &Tool, exit_code: Option<i64>) -> Outcome {
    let output = log.text("output").unwrap_or_default();
    let failed =
        |kind: &str| Outcome::Failed(Failure { kind: kind.to_owned(), message: log.policy.preview(output) });
    let has_script_failed =
        matches!(&*tool.name, SCRIPT | SCRIPT_WAIT) && output.starts_with("Script failed");
    let has_failed = log.flag("success") == Some(false) || has_script_failed;
    match tool.decision.as_deref() {
        Some("abort") => Outcome::Cancelled,
        Some("denied") if has_failed => failed("rejected"),
        _ if tool.mcp_server.is_none() && tool_text::was_aborted(output) => Outcome::Cancelled,
        _ if has_failed && exit_code.is_none_or(|code| code == 0) => failed("tool_error"),
        _ => Outcome::Ok,
    }
}
