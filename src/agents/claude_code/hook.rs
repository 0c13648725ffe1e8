//! What `POST /notify` takes: the input of Claude Code's hooks.

use serde::Deserialize;
use serde_json::Value;

use super::{BATCH, ClaudeCode};
use crate::agents::Notice;
use crate::otlp::mend_json;
use crate::privacy::{TextPolicy, label};
use crate::time::UnixTime;
use crate::trace::{EndReason, Ending};

/// It runs after an answer, but not after an error or a cancel.
pub const STOP: &str = "Stop";
pub const STOP_FAILURE: &str = "StopFailure";
pub const SESSION_END: &str = "SessionEnd";

/// The answer is not read, because a hook gets it even where prompts are hidden.
#[derive(Deserialize)]
struct Payload {
    hook_event_name: Option<String>,
    session_id: Option<String>,
    cwd: Option<String>,
    /// Only a subagent's hooks have one.
    agent_id: Option<String>,
    #[serde(default)]
    reason: Value,
    #[serde(default)]
    background_tasks: Value,
}

impl Payload {
    fn ending(&self) -> Option<Ending> {
        match self.hook_event_name.as_deref()? {
            STOP | STOP_FAILURE if self.agent_id.is_some() || self.has_subagents_at_work() => None,
            STOP | STOP_FAILURE => Some(Ending::Turn(EndReason::Hook)),
            SESSION_END => Some(Ending::Session(match self.reason.as_str() {
                Some("clear") => EndReason::Clear,
                Some("prompt_input_exit") => EndReason::Quit,
                _ => EndReason::Hook,
            })),
            _ => None,
        }
    }

    /// A command in the background does not count: it may be a server, which never ends.
    fn has_subagents_at_work(&self) -> bool {
        let mut tasks = self.background_tasks.as_array().into_iter().flatten();
        tasks.any(|task| task["type"] == "subagent" && task["status"] == "running")
    }
}

pub fn read(input: &[u8], policy: &TextPolicy, now: UnixTime) -> serde_json::Result<Option<Notice>> {
    let payload: Payload = serde_json::from_str(&mend_json(input))?;
    let Some(ending) = payload.ending() else { return Ok(None) };
    let Some(session) = payload.session_id.filter(|id| !id.is_empty()) else { return Ok(None) };
    Ok(Some(Notice {
        agent: &ClaudeCode,
        session: label(&session),
        ending,
        at: now,
        // The start of the `Stop` hooks is logged before they run, and holds the turn until their end is.
        logged_within: (payload.hook_event_name.as_deref() == Some(STOP)).then_some(BATCH),
        directory: payload.cwd.and_then(|cwd| policy.preview(&cwd)),
        answer: None,
        is_answer_offered: false,
    }))
}
