//! Tools. Each is logged once, when it has ended, and its duration includes the wait for approval.

use super::held::{Held, HeldWork};
use super::log::{Key, Log, Owner};
use super::native::ToolStep;
use super::reader::QwenReader;
use super::turns::Phase;
use crate::agents::gemini::family::request_text::{SHELL_TOOL, ToolResult, exit_code};
use crate::agents::gemini::family::tool_request::ToolRequest;
use crate::otlp::attributes::Any;
use crate::time::UnixTime;
use crate::trace::{Kind, Outcome, Session, Span, SpanId, Tool, Tree};

impl QwenReader {
    pub fn read_tool(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let owner = self.owner(log);
        let scope = self.scope_for(log, log.start(), session);
        let is_refused = log.text("decision") == Some("reject");
        let has_run = !is_refused && log.text("execution_status") != Some("not_started");
        let asking_call = self.thread(scope).last_call.filter(|_| !owner.is_helper());
        let asked_at = asking_call.map_or(log.start(), |(_, end)| end.min(log.start()));

        let name = log.text("function_name").unwrap_or("unknown");
        let request = ToolRequest::new(name, log.text("function_args"), log.policy);
        let tool = Tool {
            call_id: log.label("call_id"),
            decision: log.label("decision"),
            mcp_server: log.label("mcp_server_name"),
            changed_lines: changed_lines(log),
            result_size: log.count("content_length"),
            wait: (!has_run).then(|| log.at.since(asked_at)),
            ..request.tool
        };
        let id = log.span_id("tool");
        let tree = &mut session.tree;
        tree.start(id, scope, if has_run { log.start() } else { log.at }, Kind::Tool(tool));
        tree.finish(id, log.at, outcome(log, is_refused));
        tree.set_input(id, request.arguments);
        tree.set_exit_code(id, log.error().filter(|_| name == SHELL_TOOL).and_then(exit_code));
        tree.claim_events(id);
        self.held.push(Held { span: id, work: HeldWork::Tool { call_id: log.key("call_id"), asked_at } });
        if owner.is_helper() {
            return id;
        }

        if let Some((call, _)) = asking_call {
            tree.link_to_call(id, call);
        }
        tree.add_result(scope, id);
        self.note_launch(log, tree, id, scope);
        let thread = self.thread(scope);
        thread.phase = match thread.phase {
            Phase::Over => Phase::Over,
            _ if is_refused && owner == Owner::Main => Phase::Refused,
            Phase::Refused => Phase::Refused,
            _ => Phase::Working,
        };
        id
    }

    /// Adds the results that a request hands to the model to the tools that gave them.
    pub fn add_results(tree: &mut Tree, scope: SpanId, results: Vec<ToolResult>) {
        for result in results.into_iter().filter(|result| result.call_id.is_some()) {
            let is_its_tool =
                |span: &&Span| matches!(&span.kind, Kind::Tool(tool) if tool.call_id == result.call_id);
            let Some(tool) = tree.inside(scope).filter(is_its_tool).last().map(Span::id) else { continue };
            tree.set_exit_code(tool, result.exit_code);
            tree.set_output(tool, result.text);
        }
    }

    /// Narrows a tool's span to its execution, and shows the time that a person took before it.
    pub fn time_tool(&mut self, tree: &mut Tree, id: SpanId, call_id: Key, asked_at: UnixTime) {
        let Some(&Span { end, scope: Some(scope), .. }) = tree.get(id) else { return };
        let [_, approval, execution] =
            [ToolStep::Whole, ToolStep::Approval, ToolStep::Execution].map(|step| {
                let native = self.natives.tool_step(call_id, step, asked_at, end)?;
                self.natives.take(native)
            });
        if let Some(execution) = execution {
            tree.set_times(id, execution.start, execution.end);
            if let Some(tool) = tree.tool_mut(id) {
                tool.wait = Some(execution.start.since(asked_at));
            }
        }
        // All the tools of a batch wait from its start, but a person is asked about one at a time.
        let thread = self.thread(scope);
        if let Some(approval) = approval.filter(|approval| approval.end > thread.last_approval) {
            tree.add_approval(id, approval.start.max(thread.last_approval), approval.end);
            thread.last_approval = approval.end;
        }
    }
}

fn outcome(log: &Log<'_>, is_refused: bool) -> Outcome {
    if is_refused {
        Outcome::Failed(log.failure("rejected"))
    } else if log.text("status") == Some("cancelled") {
        Outcome::Cancelled
    } else {
        Outcome::of((log.flag("success") == Some(false)).then(|| log.failure("tool_error")))
    }
}

fn changed_lines(log: &Log<'_>) -> Option<(u64, u64)> {
    let metadata = log.attributes.get("metadata").filter(|value| matches!(value, Any::Map(_)))?.to_json();
    metadata["model_added_lines"].as_u64().zip(metadata["model_removed_lines"].as_u64())
}
