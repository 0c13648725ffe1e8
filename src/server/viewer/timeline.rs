//! The time axis of a waterfall, and where a turn's time went.

use std::time::Duration;

use crate::history::{Kind, Node, Tree};
use crate::text::format;
use crate::time::UnixTime;

/// A stretch in which nothing runs is folded past this length.
const IDLE: Duration = Duration::from_secs(2);
/// So is one in which tools only wait, if it is longer than this and than all model calls together.
const WAIT: Duration = Duration::from_secs(10);
/// The part of the axis that one fold takes, and that all of them take at most.
const FOLD_WIDTH: f64 = 0.025;
const ALL_FOLDS_WIDTH: f64 = 0.25;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Interval {
    start: UnixTime,
    end: UnixTime,
}

impl Interval {
    fn of(node: &Node) -> Self {
        Self { start: node.start(), end: node.end() }
    }

    fn length(&self) -> Duration {
        self.end.since(self.start)
    }
}

pub struct Fold {
    pub left: f64,
    pub width: f64,
    length: Duration,
}

impl Fold {
    pub fn duration(&self) -> String {
        format::duration(self.length)
    }
}

/// A point at which the scale of the axis changes.
#[derive(Clone, Copy)]
struct Knot {
    time: UnixTime,
    percent: f64,
}

/// Maps time to percent, in straight pieces.
pub struct Axis {
    knots: Vec<Knot>,
    pub folds: Vec<Fold>,
}

impl Axis {
    pub fn of(spans: &[Node]) -> Self {
        let mut times: Vec<UnixTime> =
            spans.iter().map(Interval::of).flat_map(|span| [span.start, span.end]).collect();
        times.sort_unstable();
        times.dedup();
        let first = times.first().copied().unwrap_or_default();
        let last = times.last().copied().unwrap_or_default();

        let folded = stretches_to_fold(spans, &times);
        let fold_width = 100.0 * FOLD_WIDTH.min(ALL_FOLDS_WIDTH / folded.len() as f64);
        let unfolded_width = 100.0 - fold_width * folded.len() as f64;
        let unfolded_time = last.since(first).saturating_sub(total_length(&folded));
        let percent_per_nano = unfolded_width / nanos(unfolded_time).max(1.0);

        let mut previous = Knot { time: first, percent: 0.0 };
        let mut knots = vec![previous];
        let mut folds = Vec::new();
        for stretch in folded {
            let left = previous.percent + nanos(stretch.start.since(previous.time)) * percent_per_nano;
            knots.push(Knot { time: stretch.start, percent: left });
            previous = Knot { time: stretch.end, percent: left + fold_width };
            knots.push(previous);
            folds.push(Fold { left, width: fold_width, length: stretch.length() });
        }
        knots.push(Knot { time: last, percent: 100.0 });
        Self { knots, folds }
    }

    pub fn position(&self, time: UnixTime) -> f64 {
        let (before, after) = self.knots.split_at(self.knots.partition_point(|knot| knot.time < time));
        let Some(from) = before.last() else { return 0.0 };
        let Some(to) = after.first() else { return from.percent };
        let width = to.percent - from.percent;
        from.percent + width * nanos(time.since(from.time)) / nanos(to.time.since(from.time))
    }

    pub fn folded_duration(&self) -> String {
        format::duration(self.folds.iter().map(|fold| fold.length).sum())
    }

    pub fn ticks(&self) -> [String; 5] {
        [0.0, 25.0, 50.0, 75.0, 100.0].map(|percent| format::duration(self.elapsed(percent)))
    }

    /// The time from the start to this position.
    fn elapsed(&self, percent: f64) -> Duration {
        let (before, after) = self.knots.split_at(self.knots.partition_point(|knot| knot.percent < percent));
        let (Some(first), Some(from), Some(to)) = (before.first(), before.last(), after.first()) else {
            return Duration::ZERO;
        };
        let width = to.percent - from.percent;
        let past_knot = nanos(to.time.since(from.time)) * (percent - from.percent) / width;
        from.time.since(first.time) + Duration::from_nanos(past_knot as u64)
    }
}

/// `times` are the starts and ends of all spans, in order.
fn stretches_to_fold(spans: &[Node], times: &[UnixTime]) -> Vec<Interval> {
    let calls = busy_intervals(spans.iter(), &[Kind::Llm]);
    let tools = busy_intervals(spans.iter(), &[Kind::Tool, Kind::Hook]);
    let longest_wait = WAIT.max(total_length(&calls));
    let mut folded = Vec::new();
    for (&start, &end) in times.iter().zip(times.iter().skip(1)) {
        let longest_shown = if covers(&tools, start) { longest_wait } else { IDLE };
        if !covers(&calls, start) && end.since(start) > longest_shown {
            folded.push(Interval { start, end });
        }
    }
    folded
}

/// The time of the turn at `index` by what it went on. Work done side by side counts once.
pub fn time_spent(tree: &Tree, index: usize) -> [(&'static str, Duration); 4] {
    let model = total_length(&busy_intervals(tree.children(index), &[Kind::Llm]));
    let working = [Kind::Llm, Kind::Tool, Kind::Subagent, Kind::Hook];
    let work = total_length(&busy_intervals(tree.children(index), &working));
    let working_or_asking = [&working[..], &[Kind::Approval]].concat();
    let work_and_approvals = total_length(&busy_intervals(tree.children(index), &working_or_asking));
    [
        ("model", model),
        ("tools", work.saturating_sub(model)),
        ("approvals", work_and_approvals.saturating_sub(work)),
        ("retry waits", total_length(&retry_waits(tree, index))),
    ]
}

/// From the end of each failed call of the turn to the start of the next call.
fn retry_waits(tree: &Tree, index: usize) -> Vec<Interval> {
    let calls: Vec<&Node> = tree.children(index).filter(|node| node.is_main_call()).collect();
    let mut waits = Vec::new();
    for (call, next) in calls.iter().zip(calls.iter().skip(1)) {
        if call.failure().is_some() {
            let start = Interval::of(call).end;
            let end = Interval::of(next).start.max(start);
            waits.push(Interval { start, end });
        }
    }
    merged(waits)
}

/// When a span of one of these kinds was running.
fn busy_intervals<'a>(spans: impl Iterator<Item = &'a Node>, kinds: &[Kind]) -> Vec<Interval> {
    merged(spans.filter(|node| kinds.contains(&node.kind)).map(Interval::of).collect())
}

/// In order, with none overlapping.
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

fn total_length(merged: &[Interval]) -> Duration {
    merged.iter().map(Interval::length).sum()
}

fn covers(merged: &[Interval], time: UnixTime) -> bool {
    let first_not_ended = merged.partition_point(|interval| interval.end <= time);
    merged.get(first_not_ended).is_some_and(|interval| interval.start <= time)
}

fn nanos(duration: Duration) -> f64 {
    duration.as_nanos() as f64
}
