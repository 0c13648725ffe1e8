//! The parts of a chat, and whether telemetry tells of them.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::otlp::attributes::Any;
use crate::store::spans::{Kind, StoredSpan, spans_in};
use crate::time::UnixTime;
use crate::trace::names;

/// A message is saved up to this long after the record about it.
const SAVING_DELAY: Duration = Duration::from_millis(500);

pub type Times = RangeInclusive<UnixTime>;

/// Whether the spans of a request, which all have one source, are from a saved chat.
pub fn is_chat(request: &[u8]) -> bool {
    let first = spans_in(request).next();
    first.and_then(|span| span.find(names::TIMES_INFERRED)).and_then(Any::flag) == Some(true)
}

/// A turn of a chat with the spans in it, or the span of its session.
pub struct Part {
    /// The chunk that holds it.
    pub chunk: Option<i64>,
    pub request: Vec<u8>,
    pub id: Vec<u8>,
    pub is_turn: bool,
    pub times: Times,
    spans: usize,
    calls: Vec<Tokens>,
}

/// A call's input and output.
type Tokens = [f64; 2];

fn tokens_of(span: &StoredSpan<'_>) -> Option<Tokens> {
    let tokens = [span.number(names::INPUT_TOKENS)?, span.number(names::OUTPUT_TOKENS)?];
    (span.kind == Kind::Llm).then_some(tokens)
}

impl Part {
    pub fn of(request: Vec<u8>, chunk: Option<i64>) -> Option<Self> {
        let spans: Vec<StoredSpan<'_>> = spans_in(&request).collect();
        let top = spans.iter().find(|span| matches!(span.kind, Kind::Turn | Kind::Session))?;
        Some(Self {
            chunk,
            id: top.id.to_vec(),
            is_turn: top.kind == Kind::Turn,
            times: top.start..=top.end,
            spans: spans.len(),
            calls: spans.iter().filter_map(tokens_of).collect(),
            request,
        })
    }

    pub fn fullness(&self) -> (usize, UnixTime, usize) {
        (self.spans, *self.times.end(), self.request.len())
    }
}

/// From the earliest start to the latest end.
pub fn extent(all: impl Iterator<Item = Times>) -> Option<Times> {
    all.reduce(|one, other| *one.start().min(other.start())..=*one.end().max(other.end()))
}

/// What telemetry tells.
#[derive(Default)]
pub struct Telemetry {
    /// When the chat's own session was at work.
    pub times: Vec<Times>,
    /// The calls of other sessions. An agent can go on in the same chat under a new session id.
    calls: Vec<(Times, Tokens)>,
}

impl Telemetry {
    pub fn add_own(&mut self, request: &[u8]) {
        self.times.extend(spans_in(request).map(|span| span.start..=span.end));
    }

    pub fn add_other(&mut self, request: &[u8]) {
        self.calls
            .extend(spans_in(request).filter_map(|span| Some((span.start..=span.end, tokens_of(&span)?))));
    }

    pub fn extent(&self) -> Option<Times> {
        extent(self.times.iter().chain(self.calls.iter().map(|(times, _)| times)).cloned())
    }

    pub fn tells(&self, part: &Part) -> bool {
        let overlaps = |times: &Times| {
            times.start() <= part.times.end() && *part.times.start() <= *times.end() + SAVING_DELAY
        };
        let has_its_call =
            || self.calls.iter().any(|(times, tokens)| overlaps(times) && part.calls.contains(tokens));
        part.is_turn && (self.times.iter().any(overlaps) || has_its_call())
    }
}
