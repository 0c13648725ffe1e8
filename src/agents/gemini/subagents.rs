//! Subagents, and the tools that started them.

use std::time::Duration;

use super::batch::{Batch, BatchTool, Run};
use super::log::{Log, event_name};
use super::reader::GeminiReader;
use crate::agents::Entry;
use crate::time::UnixTime;
use crate::trace::{Failure, Kind, Outcome, Span, SpanId, Subagent, Tree};

const MAX_OPEN_SUBAGENTS: usize = 64;
/// The tools that start one. In older releases each subagent is a tool of its own name.
const DELEGATING_TOOLS: [&str; 2] = ["invoke_agent", "delegate_to_agent"];
/// A subagent starts no later than this after its tool seems to end.
const START_SLACK: Duration = Duration::from_secs(1);

impl GeminiReader {
    pub fn read_subagent(&mut self, log: &Log<'_>, tree: &mut Tree) -> SpanId {
        let id = self.find_or_start_subagent(&log.label("agent_id").unwrap_or_default(), log.entry, tree);
        tree.extend(id, log.at, log.at);
        self.thread(id).native = self.thread(id).native.or(log.native_span);
        let Some(subagent) = tree.subagent_mut(id) else { return id };
        subagent.name = log.label("agent_name").or(subagent.name.take());
        if event_name(log) == "agent.finish" {
            let reason = log.label("terminate_reason");
            subagent.end_reason.clone_from(&reason);
            let outcome = match reason {
                Some(reason) if reason == "ABORTED" => Outcome::Cancelled,
                Some(kind) if kind != "GOAL" => Outcome::Failed(Failure { kind, message: None }),
                _ => Outcome::Ok,
            };
            tree.set_outcome(id, outcome);
            tree.extend(id, log.start(), log.at);
        }
        id
    }

    pub fn find_or_start_subagent(&mut self, agent_id: &str, entry: &Entry<'_>, tree: &mut Tree) -> SpanId {
        if let Some(known) = find_subagent(tree, agent_id) {
            return known;
        }
        let scope = self.work_in_progress(tree, entry.record.at);
        let siblings = subagents_in(tree, scope);
        if let Some(&oldest) = siblings.first()
            && siblings.len() >= MAX_OPEN_SUBAGENTS
        {
            self.send_subagent(tree, oldest);
        }
        let id = entry.fingerprint.span_id("subagent");
        let subagent = Subagent { id: agent_id.to_owned(), ..Subagent::default() };
        tree.start(id, scope, entry.record.at, Kind::Subagent(subagent));
        id
    }

    pub fn send_subagent(&mut self, tree: &mut Tree, id: SpanId) {
        self.close_thread(tree, id);
        tree.send(id);
    }

    /// Puts each subagent of a scope under the one of these tools that started it. Returns those that found one.
    pub fn adopt_subagents(
        &mut self,
        tree: &mut Tree,
        scope: SpanId,
        closed_at: UnixTime,
        batch: &Batch,
        runs: &[(&BatchTool, Run)],
    ) -> Vec<SpanId> {
        let mut subagents = subagents_in(tree, scope);
        subagents.retain(|&id| tree.get(id).is_some_and(|span| span.start <= closed_at));
        subagents.sort_by_key(|&id| tree.get(id).map(|span| span.end));
        let mut free: Vec<&BatchTool> = batch.done.iter().chain(&batch.waiting).collect();
        let mut adopted = Vec::new();
        for id in subagents {
            let named = self
                .native_parent(id, runs)
                .and_then(|parent| free.iter().position(|tool| tool.id == parent));
            let fits =
                free.iter().enumerate().filter_map(|(place, tool)| Some((doubt(tree, id, tool)?, place)));
            let Some(place) = named.or(fits.min().map(|(_, place)| place)) else { continue };
            let tool = free.remove(place);
            self.close_thread(tree, id);
            tree.move_under_tool(id, tool.id);
            if let Some(&Span { start, end, .. }) = tree.get(id) {
                tree.extend(tool.id, start, end);
            }
            adopted.push(id);
        }
        adopted
    }

    /// The tool that the native spans give as a subagent's parent.
    fn native_parent(&self, subagent: SpanId, runs: &[(&BatchTool, Run)]) -> Option<SpanId> {
        let parent = self.natives.get(self.threads.get(&subagent)?.native?)?.parent?;
        runs.iter().find(|(_, run)| run.native == Some(parent)).map(|(tool, _)| tool.id)
    }
}

pub fn find_subagent(tree: &Tree, agent_id: &str) -> Option<SpanId> {
    tree.spans.iter().rfind(|span| span.as_subagent().is_some_and(|own| own.id == agent_id)).map(Span::id)
}

pub fn subagents_in(tree: &Tree, scope: SpanId) -> Vec<SpanId> {
    tree.inside(scope).filter(|span| span.as_subagent().is_some()).map(Span::id).collect()
}

/// How unlikely it is that this tool started the subagent: the one that names it is best, and then the
/// one that ended with it. `None` if it cannot have.
fn doubt(tree: &Tree, subagent: SpanId, tool: &BatchTool) -> Option<(bool, bool, Duration)> {
    let span = tree.get(subagent)?;
    let subagent = span.as_subagent()?;
    let tool_span = tree.get(tool.id)?;
    let fits = match &tool.subagent_id {
        Some(id) => *id == subagent.id,
        None => {
            let delegates =
                DELEGATING_TOOLS.contains(&&*tool.name) || subagent.name.as_ref() == Some(&tool.name);
            delegates && (tool_span.is_running() || span.start <= tool_span.end + START_SLACK)
        }
    };
    let only_one_has_ended = tool_span.is_running() != span.is_running();
    fits.then_some((tool.subagent_id.is_none(), only_one_has_ended, tool_span.end.distance(span.end)))
}

pub fn has_running_subagent(tree: &Tree, scope: SpanId) -> bool {
    tree.inside(scope).any(|span| span.as_subagent().is_some() && span.is_running())
}
