//! Why was this turn slow? Work that is done side by side counts once.

use std::collections::HashSet;
use std::time::Duration;

use super::{Kind, Node};
use crate::text::format;
use crate::time::UnixTime;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Interval {
    pub start: UnixTime,
    pub end: UnixTime,
}

#[derive(Clone, Copy, Default)]
pub struct TimeSpent {
    pub model: Duration,
    pub tools: Duration,
    pub person: Duration,
    pub retries: Duration,
}

impl Interval {
    pub fn of(node: &Node) -> Self {
        Self { start: node.start(), end: node.end() }
    }

    pub fn length(&self) -> Duration {
        self.end.since(self.start)
    }
}

impl TimeSpent {
    /// Each part has only the time that no part before it has.
    pub fn of(steps: &[Node]) -> Self {
        let mut covered =
            merged(steps.iter().filter(|node| node.kind == Kind::Llm).map(Interval::of).collect());
        let model = total_length(&covered);
        let mut add = |more: Vec<Interval>| {
            let before = total_length(&covered);
            covered = merged([more, std::mem::take(&mut covered)].concat());
            total_length(&covered).saturating_sub(before)
        };
        let tools = add(work(steps));
        let person = add(steps.iter().filter(|node| node.waits_for_a_person()).map(Interval::of).collect());
        let retries = add(retry_waits(steps));
        Self { model, tools, person, retries }
    }

    /// Those that took any time.
    pub fn parts(self) -> impl Iterator<Item = (&'static str, Duration)> {
        let all = [
            ("model", self.model),
            ("tools", self.tools),
            ("waiting for you", self.person),
            ("retry waits", self.retries),
        ];
        all.into_iter().filter(|(_, time)| !time.is_zero())
    }

    pub fn describe(self) -> String {
        let parts: Vec<String> =
            self.parts().map(|(name, time)| format!("{name} {}", format::duration(time))).collect();
        parts.join(", ")
    }
}

/// When a model, a tool or a hook was running, in order and with no overlap.
pub fn work<'a>(steps: impl IntoIterator<Item = &'a Node> + Copy) -> Vec<Interval> {
    merged(workers(steps).map(Interval::of).collect())
}

/// A tool that runs a subagent is left out: the subagent's own steps say when anything ran.
pub(super) fn workers<'a>(
    steps: impl IntoIterator<Item = &'a Node> + Copy,
) -> impl Iterator<Item = &'a Node> {
    let subagents = steps.into_iter().filter(|node| node.kind == Kind::Subagent);
    let launchers: HashSet<&[u8]> = subagents.map(|node| &*node.span.parent_span_id).collect();
    steps.into_iter().filter(move |node| {
        matches!(node.kind, Kind::Llm | Kind::Tool | Kind::Hook)
            && !node.waits_for_a_person()
            && !launchers.contains(&*node.span.span_id)
    })
}

/// From the end of each failed call to the start of the next call.
fn retry_waits(steps: &[Node]) -> Vec<Interval> {
    let calls: Vec<&Node> = steps.iter().filter(|node| node.is_main_call()).collect();
    let pairs = calls.iter().zip(calls.iter().skip(1));
    let retried = pairs.filter(|(call, _)| call.failure().is_some());
    retried.map(|(call, next)| Interval { start: call.end(), end: next.start().max(call.end()) }).collect()
}

fn merged(mut intervals: Vec<Interval>) -> Vec<Interval> {
    intervals.sort_unstable();
    let mut merged: Vec<Interval> = Vec::new();
    for interval in intervals {
        match merged.last_mut() {
            Some(last) if interval.start <= last.end => last.end = last.end.max(interval.end),
            _ => merged.push(interval),
        }
    }
    merged
}

pub fn total_length(intervals: &[Interval]) -> Duration {
    intervals.iter().map(Interval::length).sum()
}
