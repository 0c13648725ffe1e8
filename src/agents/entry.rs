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
    /// Another id that this record shows to be a name for its session, such as a subagent's.
    pub child: Option<String>,
    /// It only shows that work goes on, as each chunk of an answer does. It is too frequent to be
    /// remembered, so reading it twice must change nothing.
    pub is_progress: bool,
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
    /// The one from the same program and host whose turn has just begun, for a helper that this turn set off.
    /// It is a session's first turn, or one whose prompt has this length.
    JustPrompted {
        prompt_length: Option<u64>,
    },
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
            child: None,
            is_progress: false,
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
