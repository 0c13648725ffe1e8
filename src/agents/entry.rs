//! A record, with what must be known about it before its session is loaded.

use super::Record;
use crate::privacy::label;
use crate::trace::{Fingerprint, LEAST_STEP};

pub struct Entry<'a> {
    pub record: Record<'a>,
    /// A second record about the same thing, which shares its span.
    pub details: Option<Record<'a>>,
    pub session: String,
    pub fingerprint: Fingerprint,
    pub effect: Effect,
    /// Where its session's records go, if this is the first of them.
    pub parent: Option<Parent>,
    /// Its batch holds an identical record before it: either a repeat, or the same thing done twice.
    pub is_twin: bool,
}

/// What a record means for its session as a whole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    Continues,
    /// A start-up or a prompt. After the session's end, or from a new process, it begins a new trace.
    Starts,
    /// This session takes the place of its process's earlier ones.
    Replaces,
}

/// The session that an id is only another name for.
#[derive(Clone, Debug, PartialEq)]
pub enum Parent {
    Named(String),
    /// The one that was last at work in the same process.
    AtWork,
}

impl<'a> Entry<'a> {
    /// `None` for a record that names its session under none of these keys.
    pub fn new(record: Record<'a>, session_keys: &[&str]) -> Option<Self> {
        let session = label(record.first_text(session_keys)?);
        let fingerprint = record.fingerprint(session_keys.first()?);
        Some(Self {
            record,
            details: None,
            session,
            fingerprint,
            effect: Effect::Continues,
            parent: None,
            is_twin: false,
        })
    }
}

/// Sorts by time, and entries of the same time by `rank`. What follows a step back of the clock stays last.
pub fn in_order<'a>(mut entries: Vec<Entry<'a>>, rank: impl Fn(&Record<'a>) -> u8) -> Vec<Entry<'a>> {
    let step = clock_step(&entries).unwrap_or(0);
    entries.sort_by_cached_key(|Entry { record, .. }| (record.index >= step, record.at, rank(record)));
    entries
}

/// The first record after the clock was set back, if the batch is in order but for that one step.
fn clock_step(entries: &[Entry<'_>]) -> Option<usize> {
    let mut steps = entries.array_windows().filter(|[before, after]| {
        let is_in_sequence = before.session == after.session && before.record.index < after.record.index;
        is_in_sequence && after.record.at + LEAST_STEP < before.record.at
    });
    match (steps.next(), steps.next()) {
        (Some([_, after]), None) => Some(after.record.index),
        _ => None,
    }
}
