//! Puts a batch in order, and says which of its conversations are part of another's session.

use std::collections::HashMap;

use serde::Deserialize;

use super::log::{Event, HIDDEN_PROMPT, is_one_shot};
use crate::agents::{Effect, Entry, Parent, Record, entry};
use crate::privacy::label;
use crate::time::UnixTime;

const NANOS_PER_MILLI: u64 = 1_000_000;
/// How the prompts for a title begin, in the terminal and in the desktop app.
const TITLE_OPENINGS: [&str; 2] =
    ["Generate a concise, single-line task title", "You are a helpful assistant. You will be presented"];
/// The instructions that come before the user's prompt in the prompt for its title, in characters.
const TITLE_INSTRUCTIONS: u64 = 413;
/// The terminal gives this server to every conversation that a person has.
const TERMINAL_SERVER: &str = "codex_tui";

pub fn of(records: Vec<Record<'_>>) -> Vec<Entry<'_>> {
    let entries = records.into_iter().filter_map(entry_of).collect();
    let mut entries = entry::in_order(entries, |_| 0);
    let parents = parents(&entries);
    for entry in &mut entries {
        entry.parent = parents.get(&entry.session).cloned();
    }
    entries
}

fn entry_of(mut record: Record<'_>) -> Option<Entry<'_>> {
    // Most records give their time in milliseconds. Finer times on the rest would put them out of order.
    record.at = UnixTime::from_nanos(record.at.nanos() / NANOS_PER_MILLI * NANOS_PER_MILLI);
    let event = Event::of(&record);
    let mut entry = match event {
        Event::Message => Entry::new(record, &["sender_thread_id"]),
        Event::ToolStart => Entry::new(record, &["thread_id", "conversation.id"]),
        _ => Entry::new(record, &["conversation.id", "thread_id"]),
    }?;
    entry.is_progress = event == Event::Progress;
    entry.child = spawned_conversation(&entry.record, event);
    if matches!(event, Event::ConversationStart | Event::Prompt) {
        entry.effect = Effect::Starts;
    }
    Some(entry)
}

/// The subagent that a record says was started.
fn spawned_conversation(record: &Record<'_>, event: Event) -> Option<String> {
    #[derive(Deserialize)]
    struct Spawned {
        agent_id: String,
    }
    match event {
        Event::Message if record.text("kind") == Some("spawn") => record.label("receiver_thread_id"),
        // The older kind of subagent gets no message.
        Event::ToolResult if record.text("tool_name") == Some("spawn_agent") => {
            let spawned: Spawned = serde_json::from_str(record.text("output")?).ok()?;
            Some(label(&spawned.agent_id))
        }
        _ => None,
    }
}

/// By conversation. A subagent starts before the record that ties it to its parent.
fn parents(entries: &[Entry<'_>]) -> HashMap<String, Parent> {
    let mut parents = HashMap::new();
    let mut first_prompts = HashMap::new();
    for entry in entries.iter().filter(|entry| entry.effect == Effect::Starts) {
        if Event::of(&entry.record) == Event::Prompt {
            first_prompts.entry(&entry.session).or_insert(&entry.record);
        }
    }
    for entry in entries {
        if let Some(child) = &entry.child {
            parents.insert(child.clone(), Parent::Named(entry.session.clone()));
        } else if entry.effect == Effect::Starts && starts_like_a_title(&entry.record) {
            let prompt = first_prompts.get(&entry.session).copied();
            if prompt.is_none_or(may_ask_for_a_title) {
                let length = prompt.and_then(|prompt| prompt.count("prompt_length"));
                let prompt_length = length.and_then(|length| length.checked_sub(TITLE_INSTRUCTIONS));
                parents.entry(entry.session.clone()).or_insert(Parent::JustPrompted { prompt_length });
            }
        }
    }
    parents
}

/// Nothing names a title's conversation as one. It may do nothing, and starts just after a prompt.
fn starts_like_a_title(record: &Record<'_>) -> bool {
    record.text("approval_policy") == Some("never")
        && record.text("sandbox_policy") == Some("read-only")
        && !record.text("mcp_servers").is_some_and(|servers| servers.contains(TERMINAL_SERVER))
        && is_one_shot(record) == Some(false)
}

fn may_ask_for_a_title(prompt: &Record<'_>) -> bool {
    match prompt.text("prompt") {
        None | Some(HIDDEN_PROMPT) => prompt.count("prompt_length") >= Some(TITLE_INSTRUCTIONS),
        Some(text) => TITLE_OPENINGS.iter().any(|opening| text.starts_with(opening)),
    }
}
