//! Subagents. Each is a conversation of its own, which outlives the tool that starts it.
//!
//! Its span is sent with its turn, since a follow-up may set it to work again until then.

use super::log::Log;
use super::reader::CodexReader;
use super::thread::{Role, Thread};
use super::tools::ROUNDING;
use crate::trace::{Kind, Outcome, Session, Span, SpanId, Subagent, Tree};

/// The tools that set a subagent to work.
const STARTING_TOOLS: [&str; 4] = ["spawn_agent", "followup_task", "send_input", "resume_agent"];

impl CodexReader {
    /// `sender` is the thread of the record.
    pub fn read_message(
        &mut self,
        log: &Log<'_>,
        sender: &mut Thread,
        session: &mut Session,
    ) -> Option<SpanId> {
        match log.text("kind")? {
            "spawn" | "followup" => {
                let receiver = log.label("receiver_thread_id").filter(|id| *id != session.id)?;
                let scope = self.scope_for_work(log, sender, session);
                let mut thread = self.take_thread(&receiver, Role::Subagent);
                let id = thread.start_subagent(log, &receiver, scope, &mut session.tree);
                self.others.insert(receiver, thread);
                let task = log.text("content").filter(|task| is_readable(task));
                session.tree.add_exchange(id, task.and_then(|task| log.policy.body(task)).as_deref(), None);
                Some(id)
            }
            "result" if sender.role == Role::Subagent => {
                let id = sender.open_scope(&session.tree)?;
                sender.is_answered = true;
                session.tree.extend(id, log.at, log.at);
                sender.stop(&mut session.tree, &Outcome::Cancelled);
                set_done(&mut session.tree, id);
                Some(id)
            }
            _ => None,
        }
    }
}

impl Thread {
    /// Returns its span, which is a new one unless the last is still open.
    pub fn start_subagent(
        &mut self,
        log: &Log<'_>,
        conversation: &str,
        scope: SpanId,
        tree: &mut Tree,
    ) -> SpanId {
        let id = self.open_scope(tree).unwrap_or_else(|| log.span_id("subagent"));
        let subagent = Subagent { id: conversation.to_owned(), ..Subagent::default() };
        tree.start(id, scope, log.start(), Kind::Subagent(subagent));
        tree.set_outcome(id, Outcome::Running);
        self.scope = Some(id);
        self.is_answered = false;
        id
    }
}

/// A subagent whose last call failed stays failed.
pub fn set_done(tree: &mut Tree, subagent: SpanId) {
    if tree.get(subagent).is_some_and(Span::is_running) {
        tree.set_outcome(subagent, Outcome::Ok);
    }
}

/// Gives the tool whose result this is the subagent that started while it ran.
pub fn place_under_tool(result: &Log<'_>, tool: SpanId, tree: &mut Tree) {
    if !result.text("tool_name").is_some_and(|name| STARTING_TOOLS.contains(&name)) {
        return;
    }
    let Some(scope) = tree.get(tool).and_then(|tool| tool.scope) else { return };
    let unplaced =
        tree.inside(scope).filter(|span| span.as_subagent().is_some() && span.parent == Some(scope));
    let mut started = unplaced.filter(|span| result.start() <= span.start + ROUNDING);
    let found = started.next().map(Span::id);
    drop(started);
    let Some(id) = found else { return };
    tree.move_under_tool(id, tool);
    let arguments: Option<serde_json::Value> = result.text("arguments").and_then(|text| text.parse().ok());
    let name = arguments.as_ref().and_then(|arguments| {
        ["task_name", "target", "agent_type"].iter().find_map(|key| arguments.get(key)?.as_str())
    });
    // The model makes the name up, so it is content.
    if let Some(subagent) = tree.subagent_mut(id) {
        subagent.name = name.and_then(|name| result.policy.preview(name));
    }
}

/// A task is logged as a placeholder, or as the provider encrypted it, unless it is in the clear.
fn is_readable(task: &str) -> bool {
    task != "[plaintext]" && !task.starts_with("gAAAA")
}
