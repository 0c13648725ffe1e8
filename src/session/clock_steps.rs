//! Keeps a turn whole when the agent's clock is set back in the middle of it.
//!
//! The rest of that turn is timed by the old clock, and the next turn by the new one.

use super::Session;
use super::event::{Event, Kind, Nanos, Owner, SECOND};
use super::turns::Standing;

/// No batch is overtaken by this much, so an event that is so far behind the last shows a step.
pub const LEAST_STEP: Nanos = 30 * SECOND;

impl Session {
    pub(super) fn follow_clock(&mut self, event: &mut Event) {
        if self.begins_new_work(event) {
            self.clock_step = 0;
            if event.at.saturating_add(LEAST_STEP) < self.latest {
                self.latest = event.at;
            }
            return;
        }
        let at = event.at.saturating_add(self.clock_step);
        if at.saturating_add(LEAST_STEP) < self.latest && self.is_of_unfinished_turn(event) {
            let duration = match &event.kind {
                Kind::Response(_, response) => response.duration.unwrap_or(0),
                Kind::Tool(_, run) => run.duration,
                _ => 0,
            };
            self.clock_step = self.latest.saturating_add(duration) - event.at;
        }
        shift(event, self.clock_step);
    }

    fn open_prompt_id(&self) -> Option<&str> {
        let trace = self.trace.as_ref()?;
        trace.scopes[trace.open_turn()?].as_turn()?.prompt_id.as_deref()
    }

    fn begins_new_work(&self, event: &Event) -> bool {
        match &event.kind {
            Kind::Started(..) | Kind::Prompt(_) => true,
            Kind::Request(Owner::Turn(id), _) => self.open_prompt_id() != Some(id),
            _ => false,
        }
    }

    fn is_of_unfinished_turn(&self, event: &Event) -> bool {
        let is_of_other_turn = match &event.kind {
            Kind::Response(Owner::Turn(id), _) | Kind::Tool(Owner::Turn(id), _) => {
                self.open_prompt_id() != Some(id)
            }
            _ => false,
        };
        !is_of_other_turn && self.standing().is_some_and(|standing| standing != Standing::Settled)
    }
}

fn shift(event: &mut Event, step: Nanos) {
    event.at = event.at.saturating_add(step).min(i64::MAX as Nanos);
    match &mut event.kind {
        Kind::Note(_, note, _) | Kind::ToolNote { note, .. } => note.at = event.at,
        Kind::Tool(_, run) if step > 0 => run.exact = None,
        _ => {}
    }
}
