//! Each kind of log record, as an event.

use serde::Deserialize;

use super::content::{parse, tool_ask};
use super::{DETAILS, Record, forward};
use crate::otlp::attributes::Any;
use crate::privacy::label;
use crate::session::event::*;

/// Separates the session from the counter in the prompt id of an interactive turn.
const TERMINAL_MARK: &str = "########";
/// Prompt ids of helper work that a command or the CLI itself starts, whatever turn is open.
const SESSION_HELPERS: &[&str] = &["compress-", "session-summary", "skill-extraction"];
/// Prompt ids of helper work inside a turn, for releases that log no role.
const TURN_HELPERS: &[&str] =
    &["edit-corrector", "llm-fixer", "steering-ack", "context-compression", "summarize"];
const ROUTER_HELPER: &str = "classifier-router";
/// What every record has, and the span says already.
const COMMON: &[&str] = &[
    "session.id",
    "sessionId",
    "installation.id",
    "user.email",
    "interactive",
    "auth_type",
    "event.name",
    "event.timestamp",
    "prompt_id",
    "conversation.id",
    "gen_ai.conversation.id",
];
const MAX_FACTS: usize = 32;

#[derive(Default, Deserialize)]
struct ToolMetadata {
    #[serde(alias = "ai_added_lines")]
    model_added_lines: Option<u64>,
    #[serde(alias = "ai_removed_lines")]
    model_removed_lines: Option<u64>,
    #[serde(rename = "agentId")]
    agent_id: Option<String>,
}

#[derive(Deserialize)]
struct HookInput {
    cwd: Option<String>,
}

impl Record<'_> {
    pub(super) fn kind(&self) -> Kind {
        let agent = || self.label(&["agent_id"]).unwrap_or_default();
        match self.short_name() {
            "config" => Kind::Started(self.setup(), self.note()),
            "user_prompt" => Kind::Prompt(self.prompt()),
            "api_request" => self.request(),
            "api_response" => self.response(),
            "api_error" => self.error(),
            "tool_call" => Kind::Tool(self.owner(), self.tool()),
            "agent.start" => Kind::AgentStart { id: agent(), name: self.label(&["agent_name"]) },
            "agent.finish" => {
                Kind::AgentEnd { id: agent(), name: self.label(&["agent_name"]), end: self.agent_end() }
            }
            "hook_call" => self.hook(),
            "" | DETAILS => Kind::Heartbeat,
            _ => match self.label(&["tool_name"]) {
                Some(tool)
                    if self.short_name() == "file_operation"
                        || self.short_name() == "tool_output_truncated" =>
                {
                    Kind::ToolNote { tool, note: self.note() }
                }
                _ => Kind::Note(self.note_owner(), self.note(), self.cue()),
            },
        }
    }

    fn short_name(&self) -> &str {
        self.name.strip_prefix("gemini_cli.").unwrap_or(self.name)
    }

    pub(super) fn prompt_id(&self) -> &str {
        self.attributes.text("prompt_id").unwrap_or_default()
    }

    /// The oldest releases do not say, but the id of their prompts shows it.
    pub(super) fn interactive(&self) -> Option<bool> {
        let shown = (self.short_name() == "user_prompt").then(|| self.prompt_id().contains(TERMINAL_MARK));
        self.attributes.flag("interactive").or(shown)
    }

    /// Whether a model call is side work, if the record can tell.
    pub(super) fn is_helper(&self) -> Option<bool> {
        let id = self.prompt_id();
        let named = SESSION_HELPERS
            .iter()
            .chain(TURN_HELPERS)
            .chain([&ROUTER_HELPER])
            .any(|name| id.starts_with(name));
        let by_role = self.attributes.text("role").map(|role| !matches!(role, "main" | "subagent"));
        by_role.or((named || id.is_empty() || id.ends_with("-verify")).then_some(true))
    }

    pub(super) fn owner(&self) -> Owner {
        let id = self.prompt_id();
        let id = id.strip_suffix("-verify").unwrap_or(id);
        let is_step = |&(agent, step): &(&str, &str)| !agent.ends_with('#') && step.parse::<u32>().is_ok();
        let role = self.attributes.text("role");
        match id.rsplit_once('#').filter(is_step) {
            Some((agent, _)) => Owner::Agent(label(agent)),
            None if SESSION_HELPERS.iter().any(|name| id.starts_with(name)) => Owner::Session,
            None if id.starts_with(ROUTER_HELPER) => Owner::Upcoming(label(id)),
            None if id.is_empty() && role == Some("main") => Owner::Upcoming(String::new()),
            None if self.is_helper() != Some(true) && role != Some("subagent") => Owner::Turn(label(id)),
            None if id.rsplit_once(TERMINAL_MARK).is_some_and(|(_, n)| n.parse::<u32>().is_ok()) => {
                Owner::Turn(label(id))
            }
            None if role == Some("utility_router") => Owner::Upcoming(label(id)),
            None => Owner::Current(label(id)),
        }
    }

    /// A note never starts a turn.
    fn note_owner(&self) -> Owner {
        let name = self.short_name();
        let of_session = matches!(name, "slash_command" | "startup_stats" | "plan.approval_mode_duration");
        match (self.label(&["agent_id"]), self.owner()) {
            _ if of_session || name.starts_with("extension_") => Owner::Session,
            (Some(agent), _) | (None, Owner::Agent(agent)) => Owner::Agent(agent),
            _ => Owner::Current(label(self.prompt_id())),
        }
    }

    fn cue(&self) -> Option<Cue> {
        match (self.short_name(), self.attributes.text("command")) {
            ("slash_command", Some("quit" | "exit")) => Some(Cue::SessionEnd(EndReason::Quit)),
            ("slash_command", Some("clear")) => Some(Cue::Cleared),
            ("conversation_finished", _) => Some(Cue::TurnEnd(EndReason::Finished)),
            ("loop_detected", _) => Some(Cue::CallsDropped),
            _ => None,
        }
    }

    fn note(&self) -> Note {
        Note { at: self.at, name: label(self.name), facts: self.facts(|key| !COMMON.contains(&key)) }
    }

    /// Text under a key that is not known to be harmless is treated as content.
    pub(super) fn facts(&self, wanted: impl Fn(&str) -> bool) -> Facts {
        let fact = |(key, value): (&str, Any<'_>)| {
            let text = |text: &str| {
                if forward::is_harmless(key.as_bytes()) {
                    Some(label(text))
                } else {
                    self.policy.preview(text)
                }
            };
            let scalar = match value {
                Any::Bool(flag) => Scalar::Bool(flag),
                Any::Int(number) => Scalar::Int(number),
                Any::Real(number) => Scalar::Real(number),
                Any::Text(_) => Scalar::Text(text(value.text()?)?),
                Any::List(_) if value.elements().all(|item| item.text().is_some()) => {
                    let texts = value.elements().take(8).map(|item| text(item.text()?));
                    Scalar::Texts(texts.collect::<Option<_>>()?)
                }
                Any::List(_) | Any::Map(_) => {
                    Scalar::Text(self.policy.preview(&value.to_json().to_string())?)
                }
            };
            Some((label(key), scalar))
        };
        self.attributes.iter().filter(|(key, _)| wanted(key)).filter_map(fact).take(MAX_FACTS).collect()
    }

    fn setup(&self) -> Setup {
        Setup {
            model: self.label(&["model"]),
            approval_mode: self.label(&["approval_mode"]),
            sandbox: self.attributes.flag("sandbox_enabled"),
            mcp_servers: self.attributes.get("mcp_servers").and_then(Any::text).map(label),
            logs_prompts: self.attributes.flag("log_user_prompts_enabled"),
            user: self.label(&["installation.id"]),
        }
    }

    fn prompt(&self) -> Prompt {
        let text = self.attributes.text("prompt");
        let length = self.count("prompt_length").or(text.map(|text| text.chars().count() as u64));
        let is_logged = length.filter(|length| *length > 0).map(|_| text.is_some());
        Prompt {
            id: label(self.prompt_id()),
            text: text.and_then(|text| self.policy.body(text)),
            length,
            is_logged,
        }
    }

    fn tool(&self) -> ToolRun {
        let name = self.text(&["function_name", "tool_name"]).unwrap_or("unknown");
        let metadata: ToolMetadata = self.text(&["metadata"]).and_then(parse).unwrap_or_default();
        let lines = metadata.model_added_lines.zip(metadata.model_removed_lines);
        let decision = self.label(&["decision"]);
        let refused = decision.as_deref() == Some("reject");
        let failed =
            refused || self.attributes.flag("success").map_or(self.text(&["error"]).is_some(), |ok| !ok);
        let time = |key| self.count(key)?.checked_mul(1_000_000).filter(|time| *time <= self.at);
        let duration = self.duration().unwrap_or_default();
        let agrees = |&(start, end): &(Nanos, Nanos)| {
            start <= end && (end - start).abs_diff(duration) < SECOND && start > 0
        };
        ToolRun {
            ask: tool_ask(name, self.text(&["function_args"]), self.policy),
            duration,
            exact: time("start_time").zip(time("end_time")).filter(agrees),
            failure: failed.then(|| self.failure(if refused { "rejected" } else { "tool_error" })),
            decision,
            refused,
            mcp_server: self.label(&["mcp_server_name"]),
            lines,
            agent_id: metadata.agent_id.as_deref().map(label),
            twin: false,
            in_terminal: self.prompt_id().contains(TERMINAL_MARK),
        }
    }

    pub(super) fn failure(&self, default_kind: &str) -> Failure {
        let kind = self.label(&["error_type", "error.type"]).unwrap_or_else(|| default_kind.to_owned());
        Failure {
            kind,
            message: self.text(&["error", "error.message"]).and_then(|text| self.policy.preview(text)),
        }
    }

    fn agent_end(&self) -> AgentEnd {
        let reason = self.label(&["terminate_reason"]);
        AgentEnd {
            reached_goal: reason.as_deref() == Some("GOAL"),
            reason,
            duration: self.duration().unwrap_or_default(),
        }
    }

    fn hook(&self) -> Kind {
        let event = self.label(&["hook_event_name"]).unwrap_or_default();
        let owner = match &*event {
            "SessionStart" | "SessionEnd" => Owner::Session,
            "BeforeAgent" => Owner::Upcoming(String::new()),
            _ => Owner::Current(String::new()),
        };
        let input = self.text(&["hook_input"]).and_then(parse::<HookInput>);
        let (cue, failed) = (super::hook::cue(&event), self.attributes.flag("success") == Some(false));
        let run = HookRun {
            event,
            duration: self.duration().unwrap_or_default(),
            failure: failed.then(|| self.failure("hook_error")),
            facts: self
                .facts(|key| matches!(key, "hook_name" | "hook_type" | "exit_code" | "stdout" | "stderr")),
            directory: input.and_then(|input| self.policy.preview(&input.cwd?)),
        };
        Kind::Hook(owner, run, cue)
    }
}
