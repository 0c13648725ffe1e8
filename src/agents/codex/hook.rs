//! What `POST /notify` takes: the input of Codex's hooks.

use std::time::Duration;

use serde::Deserialize;

use super::Codex;
use crate::agents::Notice;
use crate::otlp::mend_json;
use crate::privacy::{TextPolicy, label};
use crate::time::UnixTime;
use crate::trace::{EndReason, Ending};

/// The hooks that end a turn or a session.
pub const EVENTS: [&str; 3] = ["Stop", "Interrupt", "SessionEnd"];
/// Two batches of logs. In that time they show it if another hook has sent the model back to work.
const LOGS_FOLLOW_WITHIN: Duration = Duration::from_millis(2500);

#[derive(Deserialize)]
struct Payload {
    hook_event_name: Option<String>,
    session_id: Option<String>,
    /// A subagent's hooks name the session of its parent.
    agent_id: Option<String>,
    cwd: Option<String>,
}

pub fn read(input: &[u8], policy: &TextPolicy, now: UnixTime) -> serde_json::Result<Option<Notice>> {
    let payload: Payload = serde_json::from_str(&mend_json(input))?;
    let ending = match payload.hook_event_name.as_deref() {
        _ if payload.agent_id.is_some() => return Ok(None),
        Some("Stop" | "Interrupt") => Ending::Turn(EndReason::Hook),
        Some("SessionEnd") => Ending::Session(EndReason::Hook),
        _ => return Ok(None),
    };
    let Some(session) = payload.session_id.filter(|id| !id.is_empty()) else { return Ok(None) };
    Ok(Some(Notice {
        agent: &Codex,
        session: label(&session),
        ending,
        at: now,
        logged_within: Some(LOGS_FOLLOW_WITHIN),
        directory: payload.cwd.and_then(|cwd| policy.preview(&cwd)),
        answer: None,
        is_answer_offered: false,
    }))
}
