//! Puts a batch in order, and joins the record of a model call with the details that follow it.

use std::collections::HashMap;
use std::time::Duration;

use super::log::{DETAILS, event_name, is_about_a_tool, model_name, prompt_id};
use super::owner::INTERACTIVE_MARK;
use crate::agents::{Effect, Entry, Parent, Record, entry};
use crate::privacy::label;
use crate::trace::{Fingerprint, derive};

const SESSION_KEYS: [&str; 2] = ["session.id", "sessionId"];
/// How far the details of a model call can be from the record that they add to.
const DETAILS_SLACK: Duration = Duration::from_millis(250);

pub fn of(records: Vec<Record<'_>>) -> Vec<Entry<'_>> {
    let all = records.into_iter().filter_map(|record| Entry::new(record, &SESSION_KEYS));
    let (details, mut entries): (Vec<_>, Vec<_>) = all.partition(|entry| entry.record.name == DETAILS);
    for entry in &mut entries {
        entry.effect = effect(&entry.record);
    }
    name_former_sessions(&mut entries);
    tell_twins_apart(&mut entries);
    for details in details {
        let calls = entries.iter_mut().filter_map(|call| Some((distance(call, &details)?, call)));
        match calls.min_by_key(|(distance, _)| *distance) {
            Some((_, call)) => call.details = Some(details.record),
            None => entries.push(details),
        }
    }
    entry::in_order(entries, rank)
}

fn effect(record: &Record<'_>) -> Effect {
    match event_name(record) {
        "config" | "user_prompt" => Effect::Starts,
        // It is logged under the new session's id.
        "slash_command" if record.text("command") == Some("clear") => Effect::Replaces,
        _ => Effect::Continues,
    }
}

/// The quota dialog gives the session a new id. The prompt id of the turn in progress keeps the old one.
fn name_former_sessions(entries: &mut [Entry<'_>]) {
    let mut former = None;
    for entry in entries.iter_mut().rev() {
        let prefix = prompt_id(&entry.record).split_once(INTERACTIVE_MARK).map(|(session, _)| session);
        if let Some(prefix) = prefix.filter(|prefix| *prefix != entry.session) {
            if event_name(&entry.record) != "user_prompt" {
                entry.parent = Some(Parent::Named(label(prefix)));
                former = entry.parent.clone();
            }
        } else if event_name(&entry.record) == "flash_fallback" {
            entry.parent = former.take().or(Some(Parent::AtWork));
        }
    }
}

/// The same tool, called twice at once with the same arguments, can leave two identical records.
fn tell_twins_apart(entries: &mut [Entry<'_>]) {
    let mut counts: HashMap<Fingerprint, u64> = HashMap::new();
    for tool in entries.iter_mut().filter(|entry| event_name(&entry.record) == "tool_call") {
        let earlier = counts.entry(tool.fingerprint).or_default();
        tool.is_twin = *earlier > 0;
        tool.fingerprint = Fingerprint(derive(tool.fingerprint.0, earlier.to_be_bytes()));
        *earlier += 1;
    }
}

/// How badly these details fit a record: by model, then time, then place. `None` if they cannot be its.
fn distance(call: &Entry<'_>, details: &Entry<'_>) -> Option<(bool, Duration, usize)> {
    let gap = call.record.at.distance(details.record.at);
    if gap > DETAILS_SLACK || call.details.is_some() || call.session != details.session {
        return None;
    }
    let is_response = match event_name(&call.record) {
        "api_request" => false,
        "api_response" | "api_error" => true,
        _ => return None,
    };
    if is_response != describes_response(&details.record) {
        return None;
    }
    let is_other_model = model_name(&call.record) != details.record.text("gen_ai.request.model");
    Some((is_other_model, gap, call.record.index.abs_diff(details.record.index)))
}

fn describes_response(details: &Record<'_>) -> bool {
    let mut keys = details.attributes.raw().iter().map(|(key, _)| key);
    keys.any(|key| key.starts_with(b"gen_ai.response.") || key.starts_with(b"gen_ai.usage."))
}

/// Orders records of the same millisecond as they must have happened.
fn rank(record: &Record<'_>) -> u8 {
    match event_name(record) {
        "config" => 0,
        "user_prompt" => 1,
        "api_response" | "api_error" => 2,
        "agent.start" => 3,
        _ if is_about_a_tool(record) => 4,
        "agent.finish" => 5,
        "tool_call" => 6,
        "api_request" => 8,
        _ => 7,
    }
}
