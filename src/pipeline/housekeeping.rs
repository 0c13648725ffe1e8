//! Keeps the store within its caps, erases what has expired, and gives its free space back. An idle
//! daemon does none of it until something in the store is old enough to go.

mod budgets;
mod delete;
mod ownership;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use tracing::warn;

use super::{Now, Pipeline};
use crate::store;
use crate::time::{DAY, UnixTime};
use budgets::BudgetWatch;

/// The quiet after which the file is shrunk.
const QUIET: Duration = Duration::from_secs(3);
/// Expiry takes a scan, so it is done no more often than this.
const SWEEP_EVERY: Duration = Duration::from_secs(60 * 60);
/// Erasing rewrites the whole file, so it waits this long for quiet, and this long after a failure.
const ERASE_WITHIN: Duration = Duration::from_secs(60 * 60);
const ENDED_SESSIONS_KEPT: Duration = DAY.saturating_mul(30);
const SUMS_KEPT: Duration = DAY.saturating_mul(731);

pub struct Housekeeping {
    shrink_at: Option<Instant>,
    /// When the oldest thing in the store expires.
    sweep_at: Option<Instant>,
    swept: UnixTime,
    /// When an erasure that is owed is done, even if the daemon has not been quiet.
    erase_at: Option<Instant>,
    /// An erasure has failed, so quiet is no reason to try again before `erase_at`.
    is_erasure_put_off: bool,
    /// After a migration, sums are completed a few at a time, so that receiving goes on.
    recount_at: Option<Instant>,
    budgets: BudgetWatch,
}

impl Housekeeping {
    pub fn new(now: Now) -> Self {
        Self {
            shrink_at: None,
            sweep_at: Some(now.instant),
            swept: now.wall,
            erase_at: None,
            is_erasure_put_off: false,
            recount_at: Some(now.instant),
            budgets: BudgetWatch::default(),
        }
    }

    pub fn next(&self) -> Option<Instant> {
        [self.shrink_at, self.sweep_at, self.erase_at, self.recount_at, self.budgets.check_at]
            .into_iter()
            .flatten()
            .min()
    }

    fn erase_when_quiet(&mut self, now: Now) {
        self.shrink_at.get_or_insert(now.instant + QUIET);
        self.erase_at.get_or_insert(now.instant + ERASE_WITHIN);
    }
}

impl Pipeline {
    /// To be called after each write.
    pub fn note_activity(&mut self, now: Now) {
        self.plan_budget_check(now);
        let settings = &self.rules.config.settings;
        let house = &mut self.housekeeping;
        house.shrink_at = Some(now.instant + QUIET);
        // The wall clock goes on while a laptop sleeps, and the timers do not.
        let is_stale = now.wall.distance(house.swept) > SWEEP_EVERY;
        let is_over = self.store.history_bytes() > mebibytes(settings.history_max_mb.get());
        let soon = if is_stale || is_over { now.instant } else { now.instant + DAY };
        house.sweep_at = Some(house.sweep_at.map_or(soon, |planned| planned.min(soon)));
        let max_backlog = mebibytes(settings.backlog_max_mb.get());
        if self.store.backlog_bytes() > max_backlog {
            // A failure is the store's to report, and the next write tries again.
            self.store.write(|txn| txn.trim_backlog(max_backlog, UnixTime::EPOCH)).ok();
        }
    }

    pub(super) fn keep_house(&mut self, now: Now) -> store::Result<()> {
        if self.housekeeping.sweep_at.is_some_and(|at| at <= now.instant) {
            self.sweep(now)?;
        }
        if self.housekeeping.budgets.check_at.is_some_and(|at| at <= now.instant) {
            self.check_budgets(now)?;
        }
        if self.housekeeping.recount_at.is_some() {
            let has_recounted = self.store.write(|txn| txn.recount_migrated())?;
            self.housekeeping.recount_at = has_recounted.then_some(now.instant);
        }
        let house = &self.housekeeping;
        let is_quiet = house.shrink_at.is_some_and(|at| at <= now.instant);
        let is_overdue = house.erase_at.is_some_and(|at| at <= now.instant);
        if is_overdue || is_quiet && !house.is_erasure_put_off {
            self.erase(now);
        }
        if is_quiet {
            self.save_counts()?;
            self.housekeeping.shrink_at = self.store.shrink()?.then_some(now.instant);
        }
        Ok(())
    }

    /// A failure holds up nothing else.
    fn erase(&mut self, now: Now) {
        let house = &mut self.housekeeping;
        house.erase_at = None;
        house.is_erasure_put_off = false;
        match self.store.erase() {
            Ok(()) => {}
            // Only the log is left to empty, which costs little to try.
            Err(store::Error::BeingRead(_)) => house.erase_at = Some(now.instant + QUIET),
            Err(error) => {
                warn!("{error}");
                house.erase_at = Some(now.instant + ERASE_WITHIN);
                house.is_erasure_put_off = true;
            }
        }
    }

    fn sweep(&mut self, now: Now) -> store::Result<()> {
        let settings = &self.rules.config.settings;
        let backlog_age = DAY * settings.backlog_max_days.get();
        let history_age = DAY * settings.history_days;
        let backlog_room = mebibytes(settings.backlog_max_mb.get());
        let mut history_room = mebibytes(settings.history_max_mb.get());
        if self.store.history_bytes() > history_room {
            // Well under the cap, so that the next batch does not need a sweep again.
            history_room = history_room / 10 * 9;
        }
        let oldest_sums = if settings.history_days == 0 { UnixTime::MAX } else { now.wall - SUMS_KEPT };
        let expiries = self.store.write_deletions(|txn| {
            txn.trim_ended_sessions(now.wall - ENDED_SESSIONS_KEPT)?;
            let oldest_waiting = txn.trim_backlog(backlog_room, now.wall - backlog_age)?;
            let oldest_kept = txn.trim_history(history_room, now.wall - history_age)?;
            let oldest_summed = txn.trim_sums(oldest_sums)?;
            Ok([
                oldest_waiting.map(|at| at + backlog_age),
                oldest_kept.map(|at| at + history_age),
                oldest_summed.map(|at| at + SUMS_KEPT),
            ])
        })?;
        let next_expiry = expiries.into_iter().flatten().min();
        let wait = next_expiry.map(|at| at.since(now.wall).clamp(SWEEP_EVERY, DAY * 365));

        let house = &mut self.housekeeping;
        house.sweep_at = wait.map(|wait| now.instant + wait);
        house.swept = now.wall;
        house.shrink_at.get_or_insert(now.instant);
        if self.store.owes_erasure() {
            house.erase_when_quiet(now);
        }
        Ok(())
    }
}

fn mebibytes(count: u64) -> u64 {
    count.saturating_mul(1 << 20)
}
