//! What `POST /notify` takes: the input of Gemini's hooks, or the payload of the older script.

use std::time::Duration;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::{Gemini, PROFILE};
use crate::agents::Notice;
use crate::otlp::attributes::{self, LOG_ATTRIBUTES, LOG_BODY, LOG_OBSERVED_TIME, LOG_TIME};
use crate::otlp::span::PutAttribute;
use crate::otlp::wire::{self, Value};
use crate::otlp::{batch, mend_json};
use crate::privacy::{TextPolicy, label};
use crate::time::UnixTime;
use crate::trace::{EndReason, Ending, Session, names};

/// The hooks that end a turn and a session.
pub const EVENTS: [&str; 2] = ["AfterAgent", "SessionEnd"];
/// The time that the CLI gives a hook by default, and that of a batch of logs.
const SLOWEST_HOOK: Duration = Duration::from_secs(66);
const RUN_FINISHED: &str = "ag_ui.run_finished";
const STRING_VALUE: u64 = 1;

pub fn ending(hook_event: &str) -> Option<Ending> {
    match hook_event {
        "AfterAgent" | "after-agent" => Some(Ending::Turn(EndReason::Hook)),
        "SessionEnd" => Some(Ending::Session(EndReason::Hook)),
        _ => None,
    }
}

#[derive(Deserialize)]
struct Payload {
    hook_event_name: Option<String>,
    #[serde(rename = "type")]
    script_event: Option<String>,
    session_id: Option<String>,
    #[serde(rename = "sessionId", alias = "session.id")]
    script_session_id: Option<String>,
    cwd: Option<String>,
    /// Only the CLI itself gives one.
    transcript_path: Option<IgnoredAny>,
    timestamp: Option<serde_json::Value>,
    prompt_response: Option<String>,
    #[serde(rename = "last-assistant-message")]
    script_answer: Option<String>,
}

pub fn read(input: &[u8], policy: &TextPolicy, now: UnixTime) -> serde_json::Result<Option<Notice>> {
    let payload: Payload = serde_json::from_str(&mend_json(input))?;
    let mut events = payload.hook_event_name.iter().chain(&payload.script_event);
    let ending = events.find_map(|event| ending(event));
    let session = payload.session_id.or(payload.script_session_id).filter(|id| !id.is_empty());
    let (Some(ending), Some(session)) = (ending, session) else { return Ok(None) };

    let written = payload.timestamp.and_then(|time| UnixTime::parse(time.as_str()?));
    let longest_wait = if payload.transcript_path.is_some() { SLOWEST_HOOK } else { PROFILE.slowest_batch };
    let is_answer_offered = payload.script_answer.is_some();
    let answer = payload.script_answer.or(payload.prompt_response);
    Ok(Some(Notice {
        agent: &Gemini,
        session: label(&session),
        ending,
        at: written.unwrap_or(now),
        logged_within: payload.hook_event_name.map(|_| longest_wait),
        directory: payload.cwd.and_then(|cwd| policy.preview(&cwd)),
        answer: answer.and_then(|answer| policy.preview(&answer)),
        is_answer_offered,
    }))
}

/// The log request that tells AG-UI consumers that a turn is over.
pub fn run_finished(notice: &Notice, session: &Session, resource: &[u8]) -> Option<Vec<u8>> {
    let Ending::Turn(_) = notice.ending else { return None };
    let mut record = Vec::new();
    let out = &mut record;
    Value::Fixed64(notice.at.nanos()).put(LOG_TIME, out);
    Value::Fixed64(notice.at.nanos()).put(LOG_OBSERVED_TIME, out);
    wire::put_message(out, LOG_BODY, |out| Value::Bytes(RUN_FINISHED.as_bytes()).put(STRING_VALUE, out));
    RUN_FINISHED.put(out, LOG_ATTRIBUTES, "event.name");
    for key in names::JOIN_KEYS {
        notice.session.put(out, LOG_ATTRIBUTES, key);
    }
    "RUN_FINISHED".put(out, LOG_ATTRIBUTES, "ag_ui.type");
    notice.session.put(out, LOG_ATTRIBUTES, "ag_ui.thread_id");
    format!("{}:turn:{}", notice.session, session.ending_turn()).put(out, LOG_ATTRIBUTES, "ag_ui.run_id");
    session.directory.put(out, LOG_ATTRIBUTES, names::WORKING_DIRECTORY);
    if session.setup.logs_prompts.unwrap_or(notice.is_answer_offered) {
        notice.answer.put(out, LOG_ATTRIBUTES, "assistant.message.preview");
    }
    let resource = attributes::resource_with(resource, &[(names::SERVICE_NAME, PROFILE.name)]);
    Some(batch::build(&resource, &batch::own_scope(), [&*record].into_iter()))
}
