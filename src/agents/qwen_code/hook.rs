//! What `POST /notify` takes: the input of Qwen Code's hooks.

use serde::Deserialize;
use serde_json::Value;

use super::{BATCH, QwenCode};
use crate::agents::Notice;
use crate::otlp::mend_json;
use crate::privacy::{TextPolicy, label};
use crate::time::UnixTime;
use crate::trace::{EndReason, Ending};

/// They run after an answer, after an error, and at the session's end. None runs after a cancel.
pub const EVENTS: [&str; 3] = [STOP, STOP_FAILURE, SESSION_END];
const STOP: &str = "Stop";
const STOP_FAILURE: &str = "StopFailure";
const SESSION_END: &str = "SessionEnd";

/// The answer is not read, because a hook gets it even where prompts are hidden.
#[derive(Deserialize)]
struct Payload {
    hook_event_name: Option<String>,
    session_id: Option<String>,
    cwd: Option<String>,
    /// Only a subagent's hooks have one.
    agent_id: Option<String>,
    #[serde(default)]
    timestamp: Value,
    #[serde(default)]
    reason: Value,
    #[serde(default)]
    background_tasks: Value,
}

impl Payload {
    fn ending(&self) -> Option<Ending> {
        let mut tasks = self.background_tasks.as_array().into_iter().flatten();
        let goes_on = self.agent_id.is_some() || tasks.any(|task| task["status"] == "running");
        match self.hook_event_name.as_deref()? {
            STOP | STOP_FAILURE if !goes_on => Some(Ending::Turn(EndReason::Hook)),
            SESSION_END => Some(Ending::Session(match self.reason.as_str() {
                Some("clear") => EndReason::Clear,
                Some("prompt_input_exit") => EndReason::Quit,
                _ => EndReason::Hook,
            })),
            _ => None,
        }
    }
}

pub fn read(input: &[u8], policy: &TextPolicy, now: UnixTime) -> serde_json::Result<Option<Notice>> {
    let payload: Payload = serde_json::from_str(&mend_json(input))?;
    let Some(ending) = payload.ending() else { return Ok(None) };
    let Some(session) = payload.session_id.filter(|id| !id.is_empty()) else { return Ok(None) };
    let written = payload.timestamp.as_str().and_then(UnixTime::parse);
    Ok(Some(Notice {
        agent: &QwenCode,
        session: label(&session),
        ending,
        at: written.unwrap_or(now),
        // Another hook may send the agent back to work, so a turn that still looks busy is not ended.
        logged_within: Some(BATCH),
        directory: payload.cwd.and_then(|cwd| policy.preview(&cwd)),
        answer: None,
        is_answer_offered: false,
    }))
}
