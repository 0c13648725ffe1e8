//! Which session a forwarded record belongs to: the one that it names, or else the one that its
//! resource names. One metric can have data points of several sessions, so there each point counts.

use std::collections::BTreeSet;

use crate::otlp::attributes::{Attributes, LOG_ATTRIBUTES, RESOURCE_ATTRIBUTES};
use crate::otlp::batch::{self, Group};
use crate::otlp::wire::{self, Fields};
use crate::otlp::{Signal, span};
use crate::pipeline::forward::without_command_line;
use crate::privacy::label;
use crate::store::Remainder;

const SESSION_KEYS: [&str; 4] = ["session.id", "sessionId", "gen_ai.conversation.id", "conversation.id"];
const DATA_POINTS: u64 = 1;

/// For a field of `Metric` that holds data points, the tag of those points' attributes.
fn point_attributes(metric_field: u64) -> Option<u64> {
    const GAUGE: u64 = 5;
    const SUM: u64 = 7;
    const HISTOGRAM: u64 = 9;
    const EXPONENTIAL_HISTOGRAM: u64 = 10;
    const SUMMARY: u64 = 11;
    match metric_field {
        GAUGE | SUM | SUMMARY => Some(7),
        HISTOGRAM => Some(9),
        EXPONENTIAL_HISTOGRAM => Some(1),
        _ => None,
    }
}

fn named_session(message: &[u8], attributes_tag: u64) -> Option<String> {
    let attributes = Attributes::of(message, attributes_tag);
    SESSION_KEYS.iter().find_map(|key| attributes.text(key)).map(label)
}

/// The session that a span or a log record names, or that each data point of a metric does.
fn named_sessions(signal: Signal, record: &[u8]) -> Vec<Option<String>> {
    match signal {
        Signal::Traces => vec![named_session(record, span::ATTRIBUTES)],
        Signal::Logs => vec![named_session(record, LOG_ATTRIBUTES)],
        Signal::Metrics => {
            let mut sessions = Vec::new();
            for field in Fields(record) {
                if let (Some(tag), Some(data)) = (point_attributes(field.tag), field.bytes(field.tag)) {
                    sessions.extend(wire::all(data, DATA_POINTS).map(|point| named_session(point, tag)));
                }
            }
            if sessions.is_empty() { vec![None] } else { sessions }
        }
    }
}

pub fn sessions_in(signal: Signal, request: &[u8]) -> BTreeSet<String> {
    let mut sessions = BTreeSet::new();
    for group in batch::groups(request) {
        let of_resource = named_session(group.resource(), RESOURCE_ATTRIBUTES);
        for named in group.records().flat_map(|record| named_sessions(signal, record)) {
            sessions.extend(named.or_else(|| of_resource.clone()));
        }
    }
    sessions
}

/// The request without what belongs to these sessions.
pub fn without(sessions: &BTreeSet<String>, signal: Signal, request: &[u8]) -> Remainder {
    let mut rest = Vec::with_capacity(request.len());
    let mut is_changed = false;
    for group in batch::groups(request) {
        let of_resource = named_session(group.resource(), RESOURCE_ATTRIBUTES);
        let has_resource = of_resource.is_some_and(|id| sessions.contains(&id));
        let unwanted = Unwanted { sessions, signal, has_resource };
        if unwanted.is_in(group) {
            rest.extend(unwanted.remove_from(group));
            is_changed = true;
        } else {
            group.put(&mut rest);
        }
    }
    is_changed.then_some(rest)
}

/// What is to go from one group of records.
struct Unwanted<'a> {
    sessions: &'a BTreeSet<String>,
    signal: Signal,
    /// Whether the group's resource names one of the sessions.
    has_resource: bool,
}

impl Unwanted<'_> {
    fn covers(&self, named: &Option<String>) -> bool {
        named.as_ref().map_or(self.has_resource, |id| self.sessions.contains(id))
    }

    fn is_in(&self, group: Group<'_>) -> bool {
        let mut named = group.records().flat_map(|record| named_sessions(self.signal, record));
        self.has_resource || named.any(|session| self.covers(&session))
    }

    /// What is left of the group, as a request.
    fn remove_from(&self, group: Group<'_>) -> Vec<u8> {
        // A process's later sessions carry its command line, which can hold the first one's prompt.
        let resource = if self.has_resource {
            without_command_line(group.resource())
        } else {
            group.resource().to_vec()
        };
        let mut rest = Vec::new();
        group.copy(&resource, &mut rest, |record, out| {
            let named = named_sessions(self.signal, record);
            let covered = named.iter().filter(|session| self.covers(session)).count();
            if covered == 0 {
                batch::put_record(record, out);
            } else if covered < named.len() {
                batch::put_changed(record, out, |out| self.put_other_points(record, out));
            }
        });
        if batch::count(&rest) == 0 { Vec::new() } else { rest }
    }

    fn put_other_points(&self, metric: &[u8], out: &mut Vec<u8>) {
        for field in Fields(metric) {
            let (Some(tag), Some(data)) = (point_attributes(field.tag), field.bytes(field.tag)) else {
                out.extend_from_slice(field.raw);
                continue;
            };
            wire::put_message(out, field.tag, |out| {
                for part in Fields(data) {
                    if !part.bytes(DATA_POINTS).is_some_and(|point| self.covers(&named_session(point, tag))) {
                        out.extend_from_slice(part.raw);
                    }
                }
            });
        }
    }
}
