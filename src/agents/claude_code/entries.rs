//! What must be known of a batch's records before their session is loaded.

use std::collections::HashMap;

use super::log::{event_name, is_first_of_process, is_mid_turn};
use super::prompts::session_end;
use crate::agents::{Effect, Entry, Record, entry};
use crate::trace::{Fingerprint, derive, names};

pub fn of<'a>(records: Vec<Record<'a>>) -> Vec<Entry<'a>> {
    let mut entries: Vec<Entry<'a>> =
        records.into_iter().filter_map(|record| Entry::new(record, &[names::SESSION_ID])).collect();
    for entry in &mut entries {
        entry.effect = effect(&entry.record);
    }
    tell_twins_apart(&mut entries);
    entry::in_order(entries, |_| 0)
}

fn effect(record: &Record<'_>) -> Effect {
    let is_new_prompt =
        event_name(record) == "user_prompt" && !is_mid_turn(record) && session_end(record).is_none();
    if is_new_prompt || is_first_of_process(record) { Effect::Starts } else { Effect::Continues }
}

/// In releases that do not number their records, two tools that end together can log the very same one.
fn tell_twins_apart(entries: &mut [Entry<'_>]) {
    let mut counts: HashMap<Fingerprint, u64> = HashMap::new();
    for entry in entries {
        if event_name(&entry.record) != "tool_result" || entry.record.count("event.sequence").is_some() {
            continue;
        }
        let earlier = counts.entry(entry.fingerprint).or_default();
        if *earlier > 0 {
            entry.fingerprint = Fingerprint(derive(entry.fingerprint.0, earlier.to_be_bytes()));
        }
        *earlier += 1;
    }
}
