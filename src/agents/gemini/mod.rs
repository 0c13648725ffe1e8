//! Gemini CLI's dialect: the only place that knows its event and attribute names.

mod calls;
mod content;
mod events;
pub mod forward;
pub mod hidden_text;
pub mod hook;
pub mod outfile;
pub mod settings;
mod source;

use std::collections::HashMap;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::otlp::attributes::{self, Any, Attributes};
use crate::otlp::wire::{self, Fields, Value};
use crate::privacy::{TextPolicy, label};
use crate::session::LEAST_STEP;
use crate::session::event::{Event, Kind, Nanos};
use crate::session::work::derive;
pub use source::{Source, is_gemini};

pub const AGENT_NAME: &str = "gemini-cli";
pub const DEFAULT_PROVIDER: &str = "gcp.gen_ai";
const DETAILS: &str = "gen_ai.client.inference.operation.details";
/// How far the details of a model call can be from the record that they add to.
const DETAILS_SLACK: Nanos = 250_000_000;

/// The event in one log record.
pub struct Reading {
    /// The record's place in its batch, and that of the record which held its details.
    pub records: (usize, Option<usize>),
    pub session: String,
    pub event: Event,
}

/// One log record.
struct Record<'a> {
    name: &'a str,
    at: Nanos,
    attributes: Attributes<'a>,
    policy: &'a TextPolicy,
}

/// The events of a batch in the order in which they happened. A record with no session has none.
pub fn read(records: &[&[u8]], policy: &TextPolicy, arrived: Nanos) -> Vec<Reading> {
    let (mut readings, mut details, mut twins) = (Vec::new(), Vec::new(), HashMap::new());
    for (index, bytes) in records.iter().enumerate() {
        let record = Record::new(bytes, policy, arrived);
        let Some(session) = record.label(&["session.id", "sessionId"]) else { continue };
        let (fingerprint, interactive) = (record.fingerprint(), record.interactive());
        let mut event = Event { at: record.at, fingerprint, interactive, kind: record.kind() };
        if let Kind::Tool(_, run) = &mut event.kind {
            let earlier: u64 = *twins.entry(fingerprint).and_modify(|count| *count += 1).or_default();
            (run.twin, event.fingerprint) = (earlier > 0, derive(fingerprint, earlier.to_be_bytes()));
        }
        let reading = Reading { records: (index, None), session, event };
        if record.name == DETAILS { details.push((record, reading)) } else { readings.push(reading) }
    }
    for (record, own) in details {
        let is_response = record.describes_response();
        let model = record.attributes.text("gen_ai.request.model");
        let distance = |reading: &Reading| {
            let call = match (&reading.event.kind, is_response) {
                (Kind::Request(_, request), false) => &request.model,
                (Kind::Response(_, response), true) => &response.model,
                _ => return None,
            };
            let gap = reading.event.at.abs_diff(record.at);
            let is_free =
                reading.records.1.is_none() && reading.session == own.session && gap <= DETAILS_SLACK;
            is_free.then(|| (call.name.as_deref() != model, gap, reading.records.0.abs_diff(own.records.0)))
        };
        let candidates = readings.iter_mut().filter_map(|reading| Some((distance(reading)?, reading)));
        match candidates.min_by_key(|(distance, _)| *distance) {
            Some((_, call)) => {
                call.records.1 = Some(own.records.0);
                record.add_details(&mut call.event.kind);
            }
            None => readings.push(own),
        }
    }
    let step = clock_step(&readings).unwrap_or(0);
    readings.sort_by_key(|reading| (reading.records.0 >= step, reading.event.at, reading.event.kind.rank()));
    readings
}

/// The first record after the clock was set back, if the batch is in order but for that one step.
fn clock_step(readings: &[Reading]) -> Option<usize> {
    let mut steps = readings.windows(2).filter_map(|pair| {
        let [before, after] = pair else { return None };
        let is_in_sequence = before.session == after.session && before.records.0 < after.records.0;
        let goes_back = after.event.at.saturating_add(LEAST_STEP) < before.event.at;
        (is_in_sequence && goes_back).then_some(after.records.0)
    });
    steps.next().filter(|_| steps.next().is_none())
}

impl<'a> Record<'a> {
    fn new(bytes: &'a [u8], policy: &'a TextPolicy, arrived: Nanos) -> Self {
        let attributes = Attributes::of(bytes, attributes::LOG_ATTRIBUTES);
        let time = |tag| {
            Fields(bytes).find_map(|field| match field.value {
                Value::Fixed64(time) if field.tag == tag && time != 0 => Some(time),
                _ => None,
            })
        };
        let written = || {
            let timestamp: jiff::Timestamp = attributes.text("event.timestamp")?.parse().ok()?;
            Nanos::try_from(timestamp.as_nanosecond()).ok()
        };
        let at = time(attributes::LOG_TIME).or_else(written).or_else(|| time(attributes::LOG_OBSERVED_TIME));
        let own_name = || str::from_utf8(wire::first(bytes, attributes::LOG_EVENT_NAME)).ok();
        let name = attributes.text("event.name").or_else(own_name).unwrap_or_default();
        Self { name, at: at.unwrap_or(arrived).min(i64::MAX as u64), attributes, policy }
    }

    /// The same for a record in any encoding, and after this daemon has forwarded it.
    fn fingerprint(&self) -> u64 {
        let own = self.attributes.raw().iter().filter(|(key, _)| !forward::is_join_key(key));
        own.fold(derive(self.at, self.name), |seed, &(key, value)| {
            let seed = xxh3_64_with_seed(key, seed);
            match value {
                Any::Text(bytes) | Any::List(bytes) | Any::Map(bytes) => xxh3_64_with_seed(bytes, seed),
                Any::Bool(flag) => derive(seed, [flag.into()]),
                Any::Int(_) | Any::Real(_) => derive(seed, value.number().unwrap_or_default().to_le_bytes()),
            }
        })
    }

    /// The first of these attributes that has a text, as a name rather than as content.
    fn label(&self, keys: &[&str]) -> Option<String> {
        self.text(keys).map(label)
    }

    fn text(&self, keys: &[&str]) -> Option<&'a str> {
        keys.iter().find_map(|key| self.attributes.text(key))
    }

    fn count(&self, key: &str) -> Option<u64> {
        self.attributes.number(key).filter(|count| *count >= 0.0).map(|count| count.min(1e15) as u64)
    }

    fn duration(&self) -> Option<Nanos> {
        let milliseconds =
            ["duration_ms", "duration", "latency_ms"].iter().find_map(|key| self.attributes.number(key));
        milliseconds.map(|milliseconds| ((milliseconds * 1e6) as Nanos).min(self.at))
    }
}
