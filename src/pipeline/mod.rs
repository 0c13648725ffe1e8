//! From a request to the store: everything that the daemon does, without its I/O.
//!
//! A request is read (`reading`), its records go to their sessions (`tracking`), finished spans are
//! recorded and enqueued (`saving`), and so is the request itself (`forward`).
//!
//! Sessions live in the store. Each step loads the ones it touches and saves them in the same
//! transaction as its outbox rows, so a failed write or a crash leaves nothing half done. Memory
//! holds only the deadlines and the last few sessions. The caller gives the time, so tests run it
//! in virtual time.

mod aliases;
mod conversation;
mod deadlines;
mod feed;
mod forward;
pub mod health;
mod housekeeping;
pub mod hub;
mod reading;
mod repository;
mod restoring;
mod rules;
mod runs;
mod saving;
mod span_text;
mod step;
#[cfg(test)]
mod tests;
mod tracking;

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::agents::Notice;
use crate::otlp::{Request, Signal};
use crate::store::outbox::Tally;
use crate::store::{self, Body, Store};
use crate::time::UnixTime;
use crate::trace::EndReason;
use deadlines::Deadlines;
pub use feed::Feed;
use housekeeping::Housekeeping;
pub use rules::Rules;
use runs::Runs;
use step::{Effects, Recent, Step};

/// Sessions that are ended in one transaction.
const ENDED_AT_ONCE: usize = 64;
const AFTER_FAILURE: Duration = Duration::from_secs(2);
/// The lane that counts records which were never meant to be forwarded.
pub const NOWHERE: &str = "";

#[derive(Clone, Copy)]
pub struct Now {
    /// For timers.
    pub instant: Instant,
    /// For the age of what is stored.
    pub wall: UnixTime,
}

impl Now {
    pub fn real() -> Self {
        Self { instant: Instant::now(), wall: UnixTime::now() }
    }
}

pub struct Pipeline {
    rules: Arc<Rules>,
    pub store: Store,
    deadlines: Deadlines,
    housekeeping: Housekeeping,
    runs: Runs,
    recent: Recent,
    /// Counts for [`NOWHERE`], which are not worth a write of their own.
    unsaved: BTreeMap<(Signal, &'static str), u64>,
    /// Records taken in since the start.
    pub received: BTreeMap<Signal, u64>,
    /// When an agent's own telemetry last came in, since the start.
    pub agent_last_heard: Option<UnixTime>,
    /// The agents that have spoken since the start, and are not in the `agents` setting.
    pub seen_while_off: BTreeSet<&'static str>,
    /// Events since the start that a session had seen before. Their records were still forwarded.
    pub repeated_events: u64,
    /// Changes whenever a session does.
    pub revision: u64,
    /// A tick has failed, and is not tried again before this.
    not_before: Instant,
}

impl Pipeline {
    /// Takes up the sessions that the store has open. Their timers start again.
    pub fn new(rules: Arc<Rules>, store: Store, now: Now) -> store::Result<Self> {
        let mut pipeline = Self {
            rules,
            store,
            deadlines: Deadlines::default(),
            housekeeping: Housekeeping::new(now),
            runs: Runs::default(),
            recent: Recent::new(),
            unsaved: BTreeMap::new(),
            received: BTreeMap::new(),
            agent_last_heard: None,
            seen_while_off: BTreeSet::new(),
            repeated_events: 0,
            revision: now.wall.nanos() / 1_000_000,
            not_before: now.instant,
        };
        pipeline.note_passed_budgets(now)?;
        let open = pipeline.store.write(|txn| txn.open_sessions())?;
        pipeline.for_each_session(&open, now, |step, key| step.take_up(key))?;
        Ok(pipeline)
    }

    pub fn ingest(&mut self, requests: &[Request], feed: Feed, now: Now) -> store::Result<()> {
        self.store.make_room(requests.iter().map(|request| request.body.len()).sum())?;
        self.step(now, |step| requests.iter().try_for_each(|request| step.ingest(request, feed)))?;
        // The request is safe. If this fails, the next tick tries again.
        self.enforce_session_cap(now).ok();
        Ok(())
    }

    pub fn notify(&mut self, notice: &Notice, now: Now) -> store::Result<()> {
        self.step(now, |step| step.notify(notice))
    }

    /// Queues a request as it is, for one destination or for all.
    pub fn relay(&mut self, request: &Request, only: Option<&str>, now: Now) -> store::Result<()> {
        self.store.make_room(request.body.len())?;
        self.step(now, |step| step.enqueue(request.signal, &Body::new(&request.body), only))
    }

    /// Puts finished spans into the history. Those of saved chats are forwarded only with `forwards_chats`.
    pub fn restore(&mut self, request: &[u8], forwards_chats: bool, now: Now) -> store::Result<()> {
        self.store.make_room(request.len())?;
        self.step(now, |step| step.restore(request, forwards_chats))?;
        self.revision += 1;
        Ok(())
    }

    /// When [`Self::tick`] next has something to do.
    pub fn next_deadline(&self) -> Option<Instant> {
        let next = [self.deadlines.next(), self.housekeeping.next()].into_iter().flatten().min();
        next.map(|next| next.max(self.not_before))
    }

    /// Does a bounded part of what is due.
    pub fn tick(&mut self, now: Now) {
        self.deadlines.poll_processes(now.instant);
        let due = self.deadlines.due(now.instant, ENDED_AT_ONCE);
        let expired = self.for_each_session(&due, now, |step, key| step.expire(key));
        if expired.and(self.enforce_session_cap(now)).and(self.keep_house(now)).is_err() {
            self.not_before = now.instant + AFTER_FAILURE;
        }
    }

    pub fn finish_import(&mut self, run: u64, now: Now) -> store::Result<()> {
        let feed = Feed::Import(run);
        let keys = self.deadlines.oldest(usize::MAX).into_iter().filter(|key| feed.owns(key));
        self.end_sessions(&keys.collect::<Vec<_>>(), EndReason::Imported, now)?;
        self.store.write(|txn| txn.forget_sessions(&feed.key("")))
    }

    pub fn shut_down(&mut self, now: Now) -> store::Result<()> {
        self.end_sessions(&self.deadlines.oldest(usize::MAX), EndReason::Shutdown, now)?;
        self.save_counts()
    }

    /// For a stop that a new daemon may follow, as in an upgrade. What may go on stays open in the store.
    pub fn suspend(&mut self, now: Now) -> store::Result<()> {
        let open = self.deadlines.oldest(usize::MAX);
        self.for_each_session(&open, now, |step, key| step.end_unless_at_work(key))?;
        self.save_counts()
    }

    pub fn open_sessions(&self) -> usize {
        self.deadlines.len()
    }

    pub fn tallies(&mut self) -> store::Result<BTreeMap<(String, Signal), Tally>> {
        let mut tallies = self.store.write(|txn| txn.tallies())?;
        for (&(signal, reason), records) in &self.unsaved {
            let tally = tallies.entry((NOWHERE.to_owned(), signal)).or_default();
            *tally.dropped.entry(reason.to_owned()).or_default() += records;
        }
        Ok(tallies)
    }

    fn save_counts(&mut self) -> store::Result<()> {
        self.store.write(|txn| {
            for (&(signal, reason), &records) in &self.unsaved {
                txn.count_dropped(NOWHERE, signal, reason, records)?;
            }
            Ok(())
        })?;
        self.unsaved.clear();
        Ok(())
    }

    fn enforce_session_cap(&mut self, now: Now) -> store::Result<()> {
        let excess =
            self.deadlines.len().saturating_sub(self.rules.config.settings.max_open_sessions.get() as usize);
        self.end_sessions(&self.deadlines.oldest(excess), EndReason::Limit, now)
    }

    fn end_sessions(&mut self, keys: &[String], reason: EndReason, now: Now) -> store::Result<()> {
        self.for_each_session(keys, now, |step, key| step.end(key, reason))
    }

    fn for_each_session(
        &mut self,
        keys: &[String],
        now: Now,
        work: impl Fn(&mut Step<'_, '_>, &str) -> store::Result<()>,
    ) -> store::Result<()> {
        for keys in keys.chunks(ENDED_AT_ONCE) {
            self.step(now, |step| keys.iter().try_for_each(|key| work(step, key)))?;
        }
        Ok(())
    }

    /// Runs one transaction. Memory changes only once it has been committed.
    fn step(
        &mut self,
        now: Now,
        work: impl FnOnce(&mut Step<'_, '_>) -> store::Result<()>,
    ) -> store::Result<()> {
        // A failed step leaves the recent sessions ahead of the store, so they are dropped with it.
        let mut recent = mem::take(&mut self.recent);
        let effects = self.store.write(|txn| {
            let mut step = Step {
                txn,
                rules: &self.rules,
                deadlines: &self.deadlines,
                runs: &mut self.runs,
                recent: &mut recent,
                now,
                loaded: BTreeMap::new(),
                effects: Effects::default(),
            };
            work(&mut step)?;
            step.save_loaded()?;
            Ok(step.effects)
        })?;
        self.recent = recent;
        self.apply(effects, now);
        self.note_activity(now);
        Ok(())
    }

    fn apply(&mut self, effects: Effects, now: Now) {
        self.repeated_events += effects.repeated_events;
        if effects.heard_agent {
            self.agent_last_heard = Some(now.wall);
        }
        let has_new_agent = !effects.seen_while_off.is_subset(&self.seen_while_off);
        self.seen_while_off.extend(effects.seen_while_off);
        if has_new_agent || !effects.watches.is_empty() {
            self.revision += 1;
        }
        for (key, watch) in effects.watches {
            self.deadlines.set(key, watch, now.instant);
        }
        for (signal, records) in effects.received {
            *self.received.entry(signal).or_default() += records;
        }
        for (cause, records) in effects.unforwarded {
            *self.unsaved.entry(cause).or_default() += records;
        }
        for line in effects.log_lines {
            tracing::info!("{line}");
        }
    }
}
