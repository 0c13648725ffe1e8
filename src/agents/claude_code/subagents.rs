//! Subagents. No id joins one to the tool that started it, but it starts within milliseconds of that
//! tool's decision. Its start is logged only when it completes, so until then the pairing is provisional.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::log::Log;
use super::reader::ClaudeReader;
use crate::privacy::label;
use crate::time::UnixTime;
use crate::trace::{Kind, Outcome, Session, Span, SpanId, Subagent, Tree};

/// The tool that starts a subagent, under its present name and its earlier one.
pub const LAUNCHERS: [&str; 2] = ["Agent", "Task"];
/// Tools that sometimes start or resume one.
const OCCASIONAL_LAUNCHERS: [&str; 2] = ["Skill", "SendMessage"];
/// A subagent's first record comes with its first call, for which the CLI waits this long.
const SLOWEST_START: Duration = Duration::from_secs(600);
const MAX_LAUNCHES: usize = 256;

/// A tool that may have started a subagent.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Launch {
    tool: SpanId,
    scope: SpanId,
    decided: UnixTime,
    /// A subagent is sure to show itself.
    is_certain: bool,
    subagent: Option<SpanId>,
}

impl Launch {
    pub fn is_of_use(&self, tree: &Tree, now: UnixTime) -> bool {
        match self.subagent {
            Some(subagent) => tree.get(subagent).is_some(),
            None => tree.get(self.scope).is_some() && now.since(self.decided) < SLOWEST_START,
        }
    }

    fn is_at_work(&self, tree: &Tree) -> bool {
        match self.subagent {
            Some(subagent) => tree.get(subagent).is_some_and(Span::is_running),
            None => self.is_certain,
        }
    }
}

pub fn open_subagent(log: &Log<'_>, tree: &Tree) -> Option<SpanId> {
    let id = log.label("agent_id")?;
    tree.spans.iter().rfind(|span| span.as_subagent().is_some_and(|subagent| subagent.id == id)).map(Span::id)
}

impl ClaudeReader {
    pub fn note_launch(&mut self, decision: &Log<'_>, tool: SpanId, scope: SpanId) {
        let name = decision.text("tool_name").unwrap_or_default();
        if !LAUNCHERS.contains(&name) && !OCCASIONAL_LAUNCHERS.contains(&name) {
            return;
        }
        // Releases that do not name a tool's call do not name subagents either.
        let is_certain = LAUNCHERS.contains(&name) && decision.text("request_id").is_some();
        if self.launches.len() >= MAX_LAUNCHES {
            self.launches.remove(0);
        }
        self.launches.push(Launch { tool, scope, decided: decision.at, is_certain, subagent: None });
    }

    /// A tool has failed, so no subagent of its is to be waited for.
    pub fn cancel_launch(&mut self, tool: SpanId) {
        self.launches.retain(|launch| launch.tool != tool || launch.subagent.is_some());
    }

    /// Whether one that was started in this scope, however deep, has yet to complete.
    pub fn has_subagents_at_work(&self, tree: &Tree, scope: SpanId) -> bool {
        let mut at_work = self.launches.iter().filter(|launch| launch.is_at_work(tree));
        at_work.any(|launch| tree.lineage(launch.scope).any(|outer| outer.id() == scope))
    }

    /// The subagent or turn for a main call or a tool that began at `start`.
    pub fn scope_for_work(&mut self, log: &Log<'_>, start: UnixTime, session: &mut Session) -> SpanId {
        let Some(agent_id) = log.label("agent_id") else { return self.turn_for_work(log, start, session) };
        let id = match open_subagent(log, &session.tree) {
            Some(id) => id,
            None => self.start_subagent(log, agent_id, start, session),
        };
        // It goes on after a failed call.
        session.tree.set_outcome(id, Outcome::Running);
        if let Some(subagent) = session.tree.subagent_mut(id)
            && let Some(name) = log.first_text(&["agent_type", "agent.name"])
        {
            subagent.name = Some(label(name));
        }
        id
    }

    /// Its records bear the id of the latest prompt, so its turn is that of its tool.
    fn start_subagent(
        &mut self,
        log: &Log<'_>,
        agent_id: String,
        start: UnixTime,
        session: &mut Session,
    ) -> SpanId {
        let id = log.span_id("subagent");
        let unclaimed = self.launches.iter_mut().filter(|launch| launch.subagent.is_none());
        let nearest = unclaimed.min_by_key(|launch| (!launch.is_certain, launch.decided.distance(start)));
        let launch = nearest.map(|launch| {
            launch.subagent = Some(id);
            *launch
        });
        let scope = launch.map_or_else(|| self.turn_for_work(log, start, session), |launch| launch.scope);
        let subagent = Subagent { id: agent_id, ..Subagent::default() };
        session.tree.start(id, scope, start, Kind::Subagent(subagent));
        if let Some(launch) = launch {
            session.tree.move_under_tool(id, launch.tool);
        }
        id
    }

    pub fn read_completion(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        if log.flag("is_async") == Some(true) {
            self.unreported_results = self.unreported_results.saturating_add(1);
            self.last_step = self.last_step.max(log.at);
        }
        if log.text("agent_id").is_none() {
            let scope = self.open_scope(log, session);
            return session.tree.add_event(scope, log.as_span_event());
        }
        let earlier = open_subagent(log, &session.tree).and_then(|id| session.tree.get(id));
        let outcome =
            earlier.filter(|span| !span.is_running()).map_or(Outcome::Ok, |span| span.outcome.clone());
        let id = self.scope_for_work(log, log.start(), session);

        let tree = &mut session.tree;
        self.settle_launch(tree, id, log.start());
        tree.extend(id, log.start(), log.at);
        tree.set_outcome(id, outcome);
        if let Some(subagent) = tree.subagent_mut(id) {
            subagent.end_reason = Some("completed".to_owned());
        }
        id
    }

    /// Gives a subagent the tool that was decided nearest its start, and its provisional one to that tool's.
    fn settle_launch(&mut self, tree: &mut Tree, id: SpanId, start: UnixTime) {
        let Some(own) = self.launches.iter().find(|launch| launch.subagent == Some(id)).copied() else {
            return;
        };
        let siblings = self.launches.iter().filter(|launch| launch.scope == own.scope);
        let nearest = siblings.min_by_key(|launch| launch.decided.distance(start)).copied().unwrap_or(own);
        self.launches.retain(|launch| launch.tool != nearest.tool);
        tree.move_under_tool(id, nearest.tool);
        if let Some(freed) = self.launches.iter_mut().find(|launch| launch.tool == own.tool) {
            freed.subagent = nearest.subagent;
            if let Some(other) = nearest.subagent {
                tree.move_under_tool(other, own.tool);
            }
        }
    }

    /// A completed subagent waits for those that it started, which count in its totals.
    pub fn send_completed_subagents(&mut self, tree: &mut Tree) {
        let is_completed = |span: &&Span| {
            !span.is_running() && span.as_subagent().is_some_and(|subagent| subagent.end_reason.is_some())
        };
        let completed: Vec<SpanId> = tree.spans.iter().rev().filter(is_completed).map(Span::id).collect();
        for id in completed {
            if !self.has_subagents_at_work(tree, id) {
                tree.send(id);
            }
        }
    }
}
