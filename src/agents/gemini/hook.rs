//! What `POST /notify` takes: the input of Gemini's hooks, or the payload of the older script.

use serde::Deserialize;

use crate::otlp::attributes::{self, LOG_ATTRIBUTES, LOG_BODY, LOG_OBSERVED_TIME, LOG_TIME};
use crate::otlp::wire::{self, Value};
use crate::otlp::{batch, mend_json};
use crate::privacy::{TextPolicy, label};
use crate::session::Session;
use crate::session::event::{Cue, EndReason, Nanos};

/// The hooks that end a turn and a session.
pub const EVENTS: [&str; 2] = ["AfterAgent", "SessionEnd"];
const RUN_FINISHED: &str = "ag_ui.run_finished";

pub(super) fn cue(hook_event: &str) -> Option<Cue> {
    match hook_event {
        "AfterAgent" | "after-agent" => Some(Cue::TurnEnd(EndReason::Hook)),
        "SessionEnd" => Some(Cue::SessionEnd(EndReason::Hook)),
        _ => None,
    }
}

#[derive(Deserialize)]
struct Payload {
    hook_event_name: Option<String>,
    #[serde(rename = "type")]
    kind: Option<String>,
    session_id: Option<String>,
    #[serde(rename = "sessionId", alias = "session.id")]
    script_session_id: Option<String>,
    cwd: Option<String>,
    timestamp: Option<serde_json::Value>,
    prompt_response: Option<String>,
    #[serde(rename = "last-assistant-message")]
    script_answer: Option<String>,
}

pub struct Notice {
    pub session: String,
    pub cue: Cue,
    pub at: Nanos,
    pub directory: Option<String>,
    answer: Option<String>,
    /// The sender chose to pass the answer on. A hook gets it even when `logPrompts` is off.
    answer_is_offered: bool,
}

impl Notice {
    /// `None` for a hook that ends nothing, or that names no session.
    pub fn read(json: &[u8], policy: &TextPolicy, now: Nanos) -> serde_json::Result<Option<Self>> {
        let payload: Payload = serde_json::from_str(&mend_json(json))?;
        let cue = [&payload.hook_event_name, &payload.kind].into_iter().flatten().find_map(|name| cue(name));
        let session = payload.session_id.or(payload.script_session_id).filter(|id| !id.is_empty());
        let written = payload.timestamp.and_then(|time| time.as_str()?.parse::<jiff::Timestamp>().ok());
        Ok(cue.zip(session).map(|(cue, session)| Self {
            session: label(&session),
            cue,
            at: written.and_then(|time| time.as_nanosecond().try_into().ok()).unwrap_or(now),
            directory: payload.cwd.and_then(|cwd| policy.preview(&cwd)),
            answer_is_offered: payload.script_answer.is_some(),
            answer: payload
                .script_answer
                .or(payload.prompt_response)
                .and_then(|answer| policy.preview(&answer)),
        }))
    }

    /// The log request that tells AG-UI consumers that a turn is over.
    pub fn run_finished(&self, session: &Session, resource: &[u8]) -> Vec<u8> {
        let (id, run) = (Some(&*self.session), format!("{}:turn:{}", self.session, session.ending_turn()));
        let may_quote = session.setup.logs_prompts.unwrap_or(self.answer_is_offered);
        let mut record = Vec::new();
        Value::Fixed64(self.at).put(LOG_TIME, &mut record);
        Value::Fixed64(self.at).put(LOG_OBSERVED_TIME, &mut record);
        wire::put_message(&mut record, LOG_BODY, |out| Value::Bytes(RUN_FINISHED.as_bytes()).put(1, out));
        for (key, text) in [
            ("event.name", Some(RUN_FINISHED)),
            ("session.id", id),
            ("conversation.id", id),
            ("gen_ai.conversation.id", id),
            ("ag_ui.type", Some("RUN_FINISHED")),
            ("ag_ui.thread_id", id),
            ("ag_ui.run_id", Some(&*run)),
            ("working_directory", session.directory.as_deref()),
            ("assistant.message.preview", self.answer.as_deref().filter(|_| may_quote)),
        ] {
            text.into_iter().for_each(|text| attributes::put_text(&mut record, LOG_ATTRIBUTES, key, text));
        }
        let resource = attributes::resource_with(resource, &[("service.name", super::AGENT_NAME)]);
        batch::build(&resource, &batch::own_scope(), [&*record].into_iter())
    }
}
