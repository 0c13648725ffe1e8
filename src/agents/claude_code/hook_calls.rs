//! The user's hooks, which the CLI logs before and after it runs all those of one event.

use super::hook::STOP;
use super::log::Log;
use super::reader::ClaudeReader;
use super::turns::Phase;
use crate::trace::{Failure, Hook, Kind, Outcome, Session, SpanId};

const KEPT_ATTRIBUTES: [&str; 4] = ["hook_name", "num_hooks", "num_blocking", "num_non_blocking_error"];
/// How the events begin that are part of a turn. Others can come long after the turn whose id they bear.
const EVENTS_OF_A_TURN: [&str; 5] = ["PreTool", "PostTool", "Permission", "Subagent", STOP];

impl ClaudeReader {
    pub fn read_hook_start(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let scope = self.scope_for_hook(log, session);
        if is_stop_of_turn(log) {
            self.thread(scope).phase = Phase::Stopping;
        }
        scope
    }

    pub fn read_hook_end(&mut self, log: &Log<'_>, session: &mut Session) -> SpanId {
        let scope = self.scope_for_hook(log, session);
        let event = log.label("hook_event").unwrap_or_default();
        if is_stop_of_turn(log) {
            self.follow_stop(log, scope, session);
        }
        if event == "PreToolUse" {
            self.thread(scope).last_tool_step = log.at;
        }

        let id = log.span_id("hook");
        let start = log.at - log.milliseconds("total_duration_ms").unwrap_or_default();
        let attributes = log.attributes_where(|key| KEPT_ATTRIBUTES.contains(&key));
        let has_failed = log.count("num_non_blocking_error") > Some(0);
        let failure = has_failed.then(|| Failure { kind: "hook_error".to_owned(), message: None });
        session.tree.start(id, scope, start, Kind::Hook(Hook { event, attributes }));
        session.tree.finish(id, log.at, Outcome::of(failure));
        session.tree.send(id);
        id
    }

    fn scope_for_hook(&self, log: &Log<'_>, session: &Session) -> SpanId {
        let event = log.text("hook_event").unwrap_or_default();
        let is_of_turn = EVENTS_OF_A_TURN.iter().any(|start| event.starts_with(start));
        if is_of_turn { self.open_scope(log, session) } else { session.tree.root() }
    }

    fn follow_stop(&mut self, log: &Log<'_>, turn: SpanId, session: &mut Session) {
        // This is the confirmation that our own hook's report was waiting for.
        session.turn_signal.take_if(|signal| signal.confirmed_within.is_some());
        self.last_step = self.last_step.max(log.at);
        self.thread(turn).phase = if log.count("num_blocking") > Some(0) {
            Phase::Working
        } else if self.has_subagents_at_work(&session.tree, turn) {
            Phase::Answered
        } else {
            Phase::Stopped
        };
    }
}

fn is_stop_of_turn(log: &Log<'_>) -> bool {
    log.text("hook_event") == Some(STOP) && log.text("agent_id").is_none()
}
