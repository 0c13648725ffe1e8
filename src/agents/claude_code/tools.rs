//! Tools. A decision is logged when one may run, and a result when it has run.

use std::time::Duration;

use serde_json::Value;

use super::calls::MainCall;
use super::log::Log;
use super::reader::ClaudeReader;
use super::turns::Phase;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Kind, Outcome, Session, Span, SpanId, Tool, Tree};

/// A rule that the user once saved counts as the user's decision too, and takes no time.
const SHORTEST_APPROVAL: Duration = Duration::from_millis(500);
const REJECT: &str = "reject";
/// The arguments that tell most about a tool, the best first.
const DETAIL_KEYS: [&str; 10] = [
    "command",
    "full_command",
    "pattern",
    "file_path",
    "notebook_path",
    "url",
    "query",
    "skill",
    "description",
    "mcp_tool_name",
];

impl ClaudeReader {
    pub fn read_decision(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let (id, scope) = self.start_tool(log, log.at, session);
        let tree = &mut session.tree;
        if let Some(shown) = self.dialog_start(log, scope) {
            tree.add_approval(id, shown, log.at);
        }
        self.thread(scope).last_tool_step = log.at;
        if log.text("decision") == Some(REJECT) {
            self.thread(scope).last_rejected = Some(id);
            self.finish_tool(log, tree, id, Outcome::Failed(log.failure("rejected")));
        } else {
            self.note_launch(log, id, scope);
        }
        id
    }

    pub fn read_result(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let decided = running_tool(log, &session.tree);
        // Some releases log a result for a rejected tool too.
        if decided.is_none()
            && log.text("decision_type") == Some(REJECT)
            && let Some(rejected) = self.thread(self.open_scope(log, session)).last_rejected
        {
            return rejected;
        }
        let id = decided.unwrap_or_else(|| self.start_tool(log, log.start(), session).0);

        let tree = &mut session.tree;
        tree.set_times(id, log.start(), log.at);
        describe(log, tree, id);
        let failure = (log.flag("success") == Some(false)).then(|| log.failure("tool_error"));
        self.finish_tool(log, tree, id, Outcome::of(failure));
        id
    }

    /// Returns its span and its scope.
    fn start_tool(&mut self, log: &Log<'_>, start: UnixTime, session: &mut Session) -> (SpanId, SpanId) {
        let scope = self.scope_for_work(log, start, session);
        let id = log.span_id("tool");
        let tool = Tool {
            name: log.label("tool_name").unwrap_or_default(),
            call_id: log.label("tool_use_id"),
            decision: log.first_text(&["decision", "decision_type"]).map(label),
            ..Tool::default()
        };
        session.tree.start(id, scope, start, Kind::Tool(tool));
        describe(log, &mut session.tree, id);
        (id, scope)
    }

    /// When a person was first asked about a tool, if one was.
    fn dialog_start(&mut self, decision: &Log<'_>, scope: SpanId) -> Option<UnixTime> {
        let source = decision.text("source").filter(|source| source.starts_with("user_"))?;
        // Without an id, the time since the last call may be that of the next one, which is still streaming.
        if source == "user_permanent" && decision.key("request_id").is_none() {
            return None;
        }
        let shown = self.asking_call(decision, scope)?.end.max(self.thread(scope).last_tool_step);
        (decision.at.since(shown) >= SHORTEST_APPROVAL).then_some(shown)
    }

    /// `None` while that call is still streaming. Where a tool names none, it is the latest.
    fn asking_call(&mut self, log: &Log<'_>, scope: SpanId) -> Option<MainCall> {
        let request = log.key("request_id");
        self.thread(scope).last_call.filter(|call| request.is_none() || request == call.request)
    }

    fn finish_tool(&mut self, log: &Log<'_>, tree: &mut Tree, id: SpanId, outcome: Outcome) {
        let Some(&Span { scope: Some(scope), start, .. }) = tree.get(id) else { return };
        if outcome != Outcome::Ok {
            self.cancel_launch(id);
        }
        tree.finish(id, log.at, outcome);
        let call = self.asking_call(log, scope);
        if let Some(tool) = tree.tool_mut(id) {
            tool.wait = Some(call.map_or(Duration::ZERO, |call| start.since(call.end)));
        }
        if tree.turn_mut(scope).is_some() {
            self.last_step = self.last_step.max(log.at);
        }

        let thread = self.thread(scope);
        thread.last_tool_step = log.at;
        // After a rejection the CLI waits for the user, unless the user gave a reason.
        if thread.phase == Phase::Answered && thread.last_rejected != Some(id) {
            thread.phase = Phase::Working;
        }
        match (call, log.key("request_id")) {
            (None, Some(request)) => thread.early_tools.push((id, request)),
            _ => send_tool(tree, scope, id, call),
        }
    }

    /// A call has ended, so the tools that ended while it streamed can be linked to it.
    pub fn send_early_tools(&mut self, tree: &mut Tree, scope: SpanId, call: MainCall) {
        for (tool, request) in std::mem::take(&mut self.thread(scope).early_tools) {
            send_tool(tree, scope, tool, Some(call).filter(|call| call.request == Some(request)));
        }
    }
}

fn send_tool(tree: &mut Tree, scope: SpanId, id: SpanId, asking_call: Option<MainCall>) {
    if let Some(call) = asking_call {
        tree.link_to_call(id, call.span);
    }
    tree.add_result(scope, id);
    tree.send(id);
}

fn running_tools(tree: &Tree) -> impl Iterator<Item = (&Span, &Tool)> {
    tree.spans.iter().filter_map(|span| match &span.kind {
        Kind::Tool(tool) if span.is_running() => Some((span, tool)),
        _ => None,
    })
}

/// The tool that a result is of: by its id, or where decisions have none, the oldest of its name.
fn running_tool(result: &Log<'_>, tree: &Tree) -> Option<SpanId> {
    let id = result.label("tool_use_id");
    let name = result.label("tool_name").unwrap_or_default();
    let by_id = running_tools(tree).find(|(_, tool)| id.is_some() && tool.call_id == id);
    let by_name = || running_tools(tree).find(|(_, tool)| tool.call_id.is_none() && tool.name == name);
    by_id.or_else(by_name).map(|(span, _)| span.id())
}

/// `None` unless exactly one tool of these names is running in the scope.
pub fn only_running_tool(tree: &Tree, scope: SpanId, names: &[&str]) -> Option<SpanId> {
    let mut tools =
        running_tools(tree).filter(|(span, tool)| span.scope == Some(scope) && names.contains(&&*tool.name));
    let (first, _) = tools.next()?;
    tools.next().is_none().then_some(first.id())
}

/// Adds what a record says of a tool's arguments and result. `tool_parameters` is a digest of `tool_input`.
fn describe(log: &Log<'_>, tree: &mut Tree, id: SpanId) {
    let Some(Span { kind: Kind::Tool(tool), input, .. }) = tree.get_mut(id) else { return };
    tool.result_size = log.count("tool_result_size_bytes");
    let [arguments, digest] = ["tool_input", "tool_parameters"]
        .map(|key| log.shown(key).and_then(|text| serde_json::from_str::<Value>(text).ok()));
    if let Some(server) = digest.as_ref().and_then(|digest| digest["mcp_server_name"].as_str()) {
        tool.mcp_server = Some(label(server));
    }
    let mut sources = arguments.iter().chain(&digest);
    let detail = sources.find_map(|source| DETAIL_KEYS.iter().find_map(|key| source[key].as_str()));
    tool.detail = detail.and_then(|detail| log.policy.preview(detail)).or(tool.detail.take());

    let whole = arguments.and_then(|arguments| log.policy.json(&arguments));
    tool.has_whole_arguments = whole.is_some();
    let text = log.shown("tool_input").or(log.shown("tool_parameters"));
    *input = whole.or_else(|| log.policy.preview(text?)).or(input.take());
}
