//! What a record belongs to, as far as its prompt id and its role tell.

use super::log::{event_name, prompt_id};
use crate::agents::Record;
use crate::privacy::label;

/// Separates the session from the counter in the prompt id of an interactive turn.
pub const INTERACTIVE_MARK: &str = "########";
/// Prompt ids of helper work that a command or the CLI itself starts, whatever turn is open.
const SESSION_HELPERS: &[&str] = &["compress-", "session-summary", "skill-extraction"];
/// Prompt ids of helper work inside a turn, for releases that log no role.
const TURN_HELPERS: &[&str] =
    &["edit-corrector", "llm-fixer", "steering-ack", "context-compression", "summarize"];
pub const ROUTER_HELPER: &str = "classifier-router";

#[derive(Debug, PartialEq)]
pub enum Owner {
    /// The turn with this prompt id, which the record starts if need be.
    Turn(String),
    Subagent(String),
    /// The turn with this prompt id if there is one, or else the work in progress.
    CurrentTurn(String),
    /// The same, but between turns it belongs to the next one.
    UpcomingTurn(String),
    Session,
}

/// Whether a model call is side work. `None` if the record cannot tell.
pub fn is_helper(record: &Record<'_>) -> Option<bool> {
    if let Some(role) = record.text("role") {
        return Some(!matches!(role, "main" | "subagent"));
    }
    let id = prompt_id(record);
    let mut helpers = SESSION_HELPERS.iter().chain(TURN_HELPERS).chain([&ROUTER_HELPER]);
    let is_named_helper = helpers.any(|name| id.starts_with(name)) || id.ends_with("-verify");
    (is_named_helper || id.is_empty()).then_some(true)
}

impl Owner {
    /// Of a model call or a tool.
    pub fn of_work(record: &Record<'_>) -> Self {
        let id = prompt_id(record);
        let id = id.strip_suffix("-verify").unwrap_or(id);
        if let Some(subagent) = subagent_in(id) {
            return Self::Subagent(label(subagent));
        }
        if SESSION_HELPERS.iter().any(|name| id.starts_with(name)) {
            return Self::Session;
        }
        let role = record.text("role");
        if id.starts_with(ROUTER_HELPER) || id.is_empty() && role == Some("main") {
            return Self::UpcomingTurn(label(id));
        }
        let is_main = is_helper(record) != Some(true) && role != Some("subagent");
        if is_main || is_interactive_turn(id) {
            Self::Turn(label(id))
        } else if role == Some("utility_router") {
            Self::UpcomingTurn(label(id))
        } else {
            Self::CurrentTurn(label(id))
        }
    }

    /// Of a record that becomes a span event. It never starts a turn.
    pub fn of_event(record: &Record<'_>) -> Self {
        let name = event_name(record);
        let is_of_session = matches!(name, "slash_command" | "startup_stats" | "plan.approval_mode_duration");
        if is_of_session || name.starts_with("extension_") {
            return Self::Session;
        }
        match (record.label("agent_id"), Self::of_work(record)) {
            (Some(subagent), _) | (None, Self::Subagent(subagent)) => Self::Subagent(subagent),
            _ => Self::CurrentTurn(label(prompt_id(record))),
        }
    }

    pub fn of_hook(hook_event: &str) -> Self {
        match hook_event {
            "SessionStart" | "SessionEnd" => Self::Session,
            "BeforeAgent" => Self::UpcomingTurn(String::new()),
            _ => Self::CurrentTurn(String::new()),
        }
    }
}

/// A subagent's prompt ids are its own id, `#`, and the number of its step.
fn subagent_in(prompt_id: &str) -> Option<&str> {
    let (subagent, step) = prompt_id.rsplit_once('#')?;
    (!subagent.ends_with('#') && step.parse::<u32>().is_ok()).then_some(subagent)
}

fn is_interactive_turn(prompt_id: &str) -> bool {
    prompt_id.rsplit_once(INTERACTIVE_MARK).is_some_and(|(_, counter)| counter.parse::<u32>().is_ok())
}
