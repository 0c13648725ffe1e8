//! The time axis of a waterfall, and where a turn's time went.

use crate::history::{Kind, Node, Tree};
use crate::session::event::{Nanos, SECOND};
use crate::text::format;

/// A stretch in which nothing runs is folded past this length.
const IDLE: Nanos = 2 * SECOND;
/// So is one in which tools only wait, if it is longer than this and than all model calls together.
const WAIT: Nanos = 10 * SECOND;
/// The part of the axis that one fold takes, and that all of them take at most.
const FOLD_WIDTH: f64 = 0.025;
const ALL_FOLDS_WIDTH: f64 = 0.25;

type Interval = (Nanos, Nanos);

pub struct Fold {
    pub left: f64,
    pub width: f64,
    length: Nanos,
}

impl Fold {
    pub fn duration(&self) -> String {
        format::duration(self.length)
    }
}

/// Maps time to percent, in straight pieces.
pub struct Axis {
    knots: Vec<(Nanos, f64)>,
    pub folds: Vec<Fold>,
}

impl Axis {
    pub fn of(spans: &[Node]) -> Self {
        let of_kind =
            |kinds: &[Kind]| merged(spans.iter().filter(|node| kinds.contains(&node.kind)).map(interval));
        let (calls, tools) = (of_kind(&[Kind::Llm]), of_kind(&[Kind::Tool, Kind::Hook]));
        let mut times: Vec<Nanos> = spans.iter().flat_map(|node| [node.start(), node.end()]).collect();
        times.sort_unstable();
        times.dedup();
        let longest_wait = WAIT.max(length(&calls));
        let is_folded = |&(start, end): &Interval| {
            !covers(&calls, start) && end - start > if covers(&tools, start) { longest_wait } else { IDLE }
        };
        let folded: Vec<Interval> =
            times.iter().copied().zip(times.iter().copied().skip(1)).filter(is_folded).collect();

        let (first, last) = (times.first().copied().unwrap_or(0), times.last().copied().unwrap_or(0));
        let width = 100.0 * FOLD_WIDTH.min(ALL_FOLDS_WIDTH / folded.len() as f64);
        let scale = (100.0 - width * folded.len() as f64) / (last - first - length(&folded)).max(1) as f64;
        let (mut knots, mut folds, mut reached) = (vec![(first, 0.0)], Vec::new(), (first, 0.0));
        for (start, end) in folded {
            let left = reached.1 + (start - reached.0) as f64 * scale;
            reached = (end, left + width);
            knots.extend([(start, left), reached]);
            folds.push(Fold { left, width, length: end - start });
        }
        knots.push((last, 100.0));
        Self { knots, folds }
    }

    pub fn position(&self, at: Nanos) -> f64 {
        let next = self.knots.partition_point(|knot| knot.0 < at);
        match (self.knots.get(next.wrapping_sub(1)), self.knots.get(next)) {
            (Some(from), Some(to)) => {
                from.1 + (to.1 - from.1) * (at - from.0) as f64 / (to.0 - from.0) as f64
            }
            (from, _) => from.map_or(0.0, |knot| knot.1),
        }
    }

    pub fn folded(&self) -> Nanos {
        self.folds.iter().map(|fold| fold.length).sum()
    }

    pub fn ticks(&self) -> [String; 5] {
        [0.0, 25.0, 50.0, 75.0, 100.0].map(|position| format::duration(self.elapsed(position)))
    }

    /// The time from the start to this position.
    fn elapsed(&self, position: f64) -> Nanos {
        let next = self.knots.partition_point(|knot| knot.1 < position);
        match (self.knots.first(), self.knots.get(next.wrapping_sub(1)), self.knots.get(next)) {
            (Some(first), Some(from), Some(to)) => {
                from.0 - first.0 + ((to.0 - from.0) as f64 * (position - from.1) / (to.1 - from.1)) as Nanos
            }
            _ => 0,
        }
    }
}

/// The time of the turn at `index` by what it went on. Work done side by side counts once.
pub fn time_spent(tree: &Tree, index: usize) -> [(&'static str, Nanos); 3] {
    let of_kind = |kinds: &[Kind]| {
        length(&merged(tree.children(index).filter(|node| kinds.contains(&node.kind)).map(interval)))
    };
    let (model, work) =
        (of_kind(&[Kind::Llm]), of_kind(&[Kind::Llm, Kind::Tool, Kind::Subagent, Kind::Hook]));
    let calls = || tree.children(index).filter(|node| node.is_main_call());
    let retries = calls().zip(calls().skip(1)).filter(|(call, _)| call.failure().is_some());
    let waits = length(&merged(retries.map(|(failed, next)| (failed.end(), next.start().max(failed.end())))));
    [("model", model), ("tools", work - model), ("retry waits", waits)]
}

fn interval(node: &Node) -> Interval {
    (node.start(), node.end())
}

/// In order, with none overlapping.
fn merged(intervals: impl Iterator<Item = Interval>) -> Vec<Interval> {
    let mut intervals: Vec<_> = intervals.collect();
    intervals.sort_unstable();
    intervals.dedup_by(|next, kept| {
        let overlaps = next.0 <= kept.1;
        kept.1 = if overlaps { kept.1.max(next.1) } else { kept.1 };
        overlaps
    });
    intervals
}

fn length(merged: &[Interval]) -> Nanos {
    merged.iter().map(|(start, end)| end - start).sum()
}

fn covers(merged: &[Interval], at: Nanos) -> bool {
    merged.get(merged.partition_point(|interval| interval.1 <= at)).is_some_and(|interval| interval.0 <= at)
}
