//! The time axis of a waterfall. Time in which nothing ran is folded, and so are waits for a person.

use std::time::Duration;

use crate::history::Node;
use crate::history::time_spent::{Interval, total_length, work};
use crate::text::format;
use crate::time::UnixTime;

const LONGEST_SHOWN_GAP: Duration = Duration::from_secs(2);
/// The part of the axis that one fold takes, and that all of them take at most.
const FOLD_WIDTH: f64 = 0.025;
const ALL_FOLDS_WIDTH: f64 = 0.25;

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
    /// `steps` are all of a turn's, so that what runs outside the `shown` ones is not folded.
    pub fn of(shown: &[&Node], steps: &[Node]) -> Self {
        let first = shown.iter().map(|node| node.start()).min().unwrap_or_default();
        let last = shown.iter().map(|node| node.end()).max().unwrap_or_default();
        let mut work = work(steps);
        work.retain(|busy| busy.end >= first && busy.start <= last);

        let folded = stretches_to_fold(Interval { start: first, end: last }, &work);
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

    pub fn ticks(&self) -> [String; 2] {
        [50.0, 100.0].map(|percent| format::duration(self.elapsed(percent)))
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

/// The stretches of `whole` in which nothing ran. `work` is in order.
fn stretches_to_fold(whole: Interval, work: &[Interval]) -> Vec<Interval> {
    let starts = [whole.start].into_iter().chain(work.iter().map(|busy| busy.end));
    let ends = work.iter().map(|busy| busy.start).chain([whole.end]);
    let gaps = starts.zip(ends).map(|(start, end)| Interval { start, end });
    gaps.filter(|gap| gap.length() > LONGEST_SHOWN_GAP).collect()
}

fn nanos(duration: Duration) -> f64 {
    duration.as_nanos() as f64
}
