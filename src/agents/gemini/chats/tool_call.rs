//! A tool call, as the message that asked for it holds it.

use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::message::parts_of;
use crate::agents::gemini::family::messages::parse;
use crate::agents::gemini::family::request_text::{SHELL_TOOL, exit_code};
use crate::agents::gemini::family::tool_request::ToolRequest;
use crate::agents::gemini::tools::REFUSED;
use crate::privacy::{Content, TextPolicy, label};
use crate::time::UnixTime;
use crate::trace::{Failure, Outcome, Tool};

const REFUSAL_MARKS: [&str; 2] = ["User denied execution", "User did not allow"];
const END_OF_OUTPUT: &str = "</untrusted_context>";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SavedToolCall<'a> {
    id: Option<String>,
    name: String,
    status: Option<String>,
    timestamp: Option<Timestamp>,
    agent_id: Option<String>,
    #[serde(borrow)]
    args: Option<&'a RawValue>,
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    #[serde(borrow)]
    result_display: Option<&'a RawValue>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Display {
    diff_stat: DiffStat,
}

#[derive(Deserialize)]
struct DiffStat {
    #[serde(alias = "ai_added_lines")]
    model_added_lines: u64,
    #[serde(alias = "ai_removed_lines")]
    model_removed_lines: u64,
}

#[derive(Deserialize)]
struct Delegation {
    agent_name: String,
}

pub struct ToolCall {
    pub tool: Tool,
    pub arguments: Option<String>,
    pub result: Option<String>,
    pub exit_code: Option<i64>,
    pub outcome: Outcome,
    /// When its whole batch had ended.
    pub saved_at: Option<UnixTime>,
    pub subagent_id: Option<String>,
    pub subagent_name: Option<String>,
}

impl ToolCall {
    pub fn of(saved: &SavedToolCall<'_>, policy: &TextPolicy) -> Self {
        let request = ToolRequest::new(&saved.name, saved.args.map(RawValue::get), policy);
        let result = saved.result_text();
        let text = result.as_deref().unwrap_or_default();
        let display: Option<Display> = saved.result_display.and_then(|display| parse(display.get()));
        let stat = display.map(|display| display.diff_stat);
        let tool = Tool {
            call_id: saved.id.as_deref().map(label),
            result_size: result.as_ref().map(|result| result.chars().count() as u64),
            changed_lines: stat.map(|stat| (stat.model_added_lines, stat.model_removed_lines)),
            ..request.tool
        };
        let output = text.strip_suffix(END_OF_OUTPUT).unwrap_or(text);
        Self {
            tool,
            arguments: request.arguments,
            result: if policy.content == Content::Full { policy.body(text) } else { None },
            exit_code: if saved.name == SHELL_TOOL { exit_code(output) } else { None },
            outcome: saved.outcome(text, policy),
            saved_at: saved.timestamp.map(UnixTime::from),
            subagent_id: saved.agent_id.as_deref().map(label),
            subagent_name: saved.agent_id.as_ref().map(|_| saved.subagent_name()),
        }
    }

    /// An id that the CLI made up holds the time at which the model asked: `NAME-MILLISECONDS-RANDOM`.
    pub fn asked_at(&self) -> Option<UnixTime> {
        let milliseconds = self.tool.call_id.as_ref()?.rsplit('-').nth(1)?.parse().ok()?;
        Some(UnixTime::EPOCH + Duration::from_millis(milliseconds))
    }
}

impl SavedToolCall<'_> {
    /// Where the arguments name no subagent, it is a tool of its own.
    fn subagent_name(&self) -> String {
        let delegation: Option<Delegation> = self.args.and_then(|arguments| parse(arguments.get()));
        label(delegation.as_ref().map_or(&self.name, |delegation| &delegation.agent_name))
    }

    fn result_text(&self) -> Option<String> {
        let texts = parts_of(self.result).into_iter().filter_map(|part| match part.function_response {
            Some(response) => Some(response.result()),
            None => part.text,
        });
        texts.reduce(|all, next| all + "\n" + &next)
    }

    fn outcome(&self, result: &str, policy: &TextPolicy) -> Outcome {
        let failed = |kind: &str, message| Outcome::Failed(Failure { kind: kind.to_owned(), message });
        match self.status.as_deref() {
            Some("success") => Outcome::Ok,
            Some("error") => failed("tool_error", policy.preview(result)),
            Some("cancelled") if REFUSAL_MARKS.iter().any(|mark| result.contains(mark)) => {
                failed(REFUSED, None)
            }
            Some("cancelled") => Outcome::Cancelled,
            _ => Outcome::Unfinished,
        }
    }
}
