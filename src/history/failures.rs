//! Which tools and models fail, how long they take, and what they say.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use super::Selection;
use super::summary::error_message;
use crate::store::Result;
use crate::store::queries::{Calls, FailureRow, Match};
use crate::text::format;

/// Kinds of error that are told apart for one tool or model. Further ones are counted as one.
const MAX_KINDS: usize = 1000;
const COMMONEST: usize = 5;
const COMMONEST_OF_ALL: usize = 15;
const LATEST_SPANS: usize = 10;
const MESSAGE_CHARS: usize = 160;

#[derive(Serialize)]
pub struct Failures {
    pub tools: Vec<Callee>,
    pub models: Vec<Callee>,
}

/// A tool or a model.
#[derive(Serialize)]
pub struct Callee {
    pub name: String,
    pub calls: u64,
    pub errors: u64,
    pub failure_rate: f64,
    pub median_ms: Option<u32>,
    pub p95_ms: Option<u32>,
    pub commonest_errors: Vec<CommonError>,
}

#[derive(Default, Serialize)]
pub struct CommonError {
    /// With `…` for what differs from one time to the next.
    pub message: String,
    pub count: u64,
    /// The latest few, the newest first.
    pub spans: Vec<FailedSpan>,
}

#[derive(Serialize)]
pub struct FailedSpan {
    pub session_id: String,
    pub span_id: String,
    pub start: jiff::Timestamp,
    /// A tool's command or file.
    pub detail: String,
}

#[derive(Default)]
struct Tally {
    calls: u64,
    errors: u64,
    durations: Vec<u32>,
    kinds: BTreeMap<String, CommonError>,
}

impl Selection<'_> {
    pub fn failures(&self) -> Result<Failures> {
        Ok(Failures { tools: self.callees(Calls::ToTools)?, models: self.callees(Calls::ToModels)? })
    }

    /// Those that fail most come first.
    fn callees(&self, calls: Calls) -> Result<Vec<Callee>> {
        let mut tallies: BTreeMap<String, Tally> = BTreeMap::new();
        self.each_usage(calls, &self.filter, |_, row| {
            let tally = tallies.entry(row.name.to_owned()).or_default();
            tally.calls += row.sums.calls;
            tally.errors += row.errors;
            tally.durations.extend(row.durations());
        })?;
        self.each_failure(calls, |session, row| {
            if let Some(tally) = tallies.get_mut(row.name) {
                tally.add_failure(session, row);
            }
        })?;
        let mut callees: Vec<Callee> =
            tallies.into_iter().map(|(name, tally)| tally.into_callee(name)).collect();
        callees.sort_by_key(|callee| Reverse((callee.errors, callee.calls)));
        Ok(callees)
    }
}

impl Tally {
    fn add_failure(&mut self, session: &Match, row: &FailureRow<'_>) {
        let mut message = without_particulars(row.message);
        if self.kinds.len() >= MAX_KINDS && !self.kinds.contains_key(&message) {
            message = "(other errors)".to_owned();
        }
        let error = self.kinds.entry(message).or_default();
        error.count += 1;
        let start = row.started.timestamp();
        let place = error.spans.partition_point(|newer| newer.start > start);
        if place < LATEST_SPANS {
            let detail = format::line(row.detail, MESSAGE_CHARS);
            let span = FailedSpan {
                session_id: session.id.clone(),
                span_id: hex::encode(row.span_id),
                start,
                detail,
            };
            error.spans.insert(place, span);
            error.spans.truncate(LATEST_SPANS);
        }
    }

    fn into_callee(mut self, name: String) -> Callee {
        let kinds = self.kinds.into_iter().map(|(message, error)| CommonError { message, ..error });
        let mut commonest_errors: Vec<CommonError> = kinds.collect();
        commonest_errors.sort_by_key(|error| Reverse(error.count));
        commonest_errors.truncate(COMMONEST);
        Callee {
            name,
            calls: self.calls,
            errors: self.errors,
            failure_rate: self.errors as f64 / self.calls.max(1) as f64,
            median_ms: percentile(&mut self.durations, 50),
            p95_ms: percentile(&mut self.durations, 95),
            commonest_errors,
        }
    }
}

impl Failures {
    /// Of all tools and models.
    pub fn commonest_errors(&self) -> Vec<(&Callee, &CommonError)> {
        let callees = self.tools.iter().chain(&self.models);
        let mut errors: Vec<_> = callees
            .flat_map(|callee| callee.commonest_errors.iter().map(move |error| (callee, error)))
            .collect();
        errors.sort_by_key(|(_, error)| Reverse(error.count));
        errors.truncate(COMMONEST_OF_ALL);
        errors
    }
}

impl Callee {
    pub fn times(&self) -> [String; 2] {
        let shown = |milliseconds: u32| format::duration(Duration::from_millis(milliseconds.into()));
        [self.median_ms, self.p95_ms].map(|time| time.map(shown).unwrap_or_default())
    }
}

/// By nearest rank, so it is a time that some call took.
fn percentile(values: &mut [u32], percent: usize) -> Option<u32> {
    let index = (values.len() * percent).div_ceil(100).checked_sub(1)?;
    Some(*values.select_nth_unstable(index).1)
}

/// Paths, ids and measurements are left out. A short number stays: it is an exit code or an HTTP status.
fn without_particulars(message: &str) -> String {
    let line = format::line(&error_message(message), MESSAGE_CHARS);
    let is_particular = |word: &str| {
        let digits = word.chars().filter(char::is_ascii_digit).count();
        word.contains(['/', '\\']) || digits > 3
    };
    let words: Vec<&str> = line.split(' ').map(|word| if is_particular(word) { "…" } else { word }).collect();
    words.join(" ")
}
