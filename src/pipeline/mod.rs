//! From a request to the store: everything that the daemon does, without its I/O.
//!
//! Sessions live in the store. Each step loads the ones it touches and saves them in the same
//! transaction as its outbox rows, so a failed write or a crash leaves nothing half done. Memory
//! holds only the deadlines and the last few sessions. The caller gives the time, so tests run it
//! in virtual time.

mod deadlines;
pub mod health;
mod housekeeping;
pub mod hub;
mod logs;
mod step;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;

use crate::agents::gemini::{self, hook::Notice};
use crate::config::Config;
use crate::config::routes::Route;
use crate::cost::Prices;
use crate::otlp::{Request, Signal, Unwanted};
use crate::privacy::{Secrets, TextPolicy};
use crate::session::event::{EndReason, Nanos};
use crate::store::outbox::Tally;
use crate::store::{self, Body, Store};
use deadlines::Deadlines;
use housekeeping::Housekeeping;
pub use step::Tracked;
use step::{Effects, Recent, Run, Step};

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
    pub wall: Nanos,
}

impl Now {
    pub fn real() -> Self {
        Self { instant: Instant::now(), wall: crate::time::now() }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Feed {
    Live,
    /// One run of `import`. Its sessions are its own, and its silences are those between its events.
    Import(u64),
}

impl Feed {
    const IMPORT_PREFIX: &str = "\u{1}import/";

    fn owns(self, key: &str) -> bool {
        if self == Self::Live {
            !key.starts_with(Self::IMPORT_PREFIX)
        } else {
            key.starts_with(&self.key(""))
        }
    }

    fn key(self, session: &str) -> String {
        match self {
            Self::Live => session.to_owned(),
            Self::Import(run) => format!("{}{run}/{session}", Self::IMPORT_PREFIX),
        }
    }
}

/// What the settings come to.
pub struct Rules {
    pub config: Config,
    pub routes: Vec<Route>,
    pub policy: TextPolicy,
    prices: Prices,
}

impl Rules {
    pub fn new(config: Config) -> anyhow::Result<Self> {
        let settings = &config.settings;
        let secrets = Secrets::new(settings.mask_secrets, settings.mask_patterns.clone());
        let prices = Prices::new(settings.prices.clone()).context("the built-in price table is broken")?;
        Ok(Self {
            routes: config.routes()?,
            policy: TextPolicy { content: settings.content, secrets },
            prices,
            config,
        })
    }

    pub fn unwanted_spans(forward_native_traces: bool) -> Unwanted {
        if forward_native_traces { |_| false } else { gemini::is_gemini }
    }
}

pub struct Pipeline {
    rules: Arc<Rules>,
    pub store: Store,
    deadlines: Deadlines,
    housekeeping: Housekeeping,
    /// What each CLI process said at its start, which its later sessions do not repeat.
    runs: HashMap<u64, Run>,
    recent: Recent,
    /// Counts for [`NOWHERE`], which are not worth a write of their own.
    unsaved: BTreeMap<(Signal, &'static str), u64>,
    /// Records taken in since the start.
    pub received: BTreeMap<Signal, u64>,
    /// When an agent's own telemetry last came in, since the start.
    pub agent_last_heard: Option<Nanos>,
    /// Events since the start that a session had seen before. Their records were still forwarded.
    pub repeated_events: u64,
    /// Changes whenever a session does.
    pub revision: u64,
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
            runs: HashMap::new(),
            recent: Recent::new(),
            unsaved: BTreeMap::new(),
            received: BTreeMap::new(),
            agent_last_heard: None,
            repeated_events: 0,
            revision: now.wall / 1_000_000,
            not_before: now.instant,
        };
        for keys in pipeline.store.write(|txn| txn.open_sessions())?.chunks(ENDED_AT_ONCE) {
            pipeline.step(now, |step| keys.iter().try_for_each(|key| step.take_up(key)))?;
        }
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

    /// When [`Self::tick`] next has something to do.
    pub fn next_deadline(&self) -> Option<Instant> {
        let next = [self.deadlines.next(), self.housekeeping.next()].into_iter().flatten().min();
        next.map(|next| next.max(self.not_before))
    }

    /// Does a bounded part of what is due.
    pub fn tick(&mut self, now: Now) {
        self.deadlines.poll_processes(now.instant);
        let due = self.deadlines.due(now.instant, ENDED_AT_ONCE);
        let expired = if due.is_empty() {
            Ok(())
        } else {
            self.step(now, |step| due.iter().try_for_each(|key| step.expire(key)))
        };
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
        for keys in self.deadlines.oldest(usize::MAX).chunks(ENDED_AT_ONCE) {
            self.step(now, |step| keys.iter().try_for_each(|key| step.end_unless_at_work(key)))?;
        }
        self.save_counts()
    }

    pub fn open_sessions(&self) -> usize {
        self.deadlines.len()
    }

    pub fn tallies(&mut self) -> store::Result<BTreeMap<(String, Signal), Tally>> {
        let mut tallies = self.store.write(|txn| txn.tallies())?;
        for (&(signal, reason), records) in &self.unsaved {
            *tallies
                .entry((NOWHERE.to_owned(), signal))
                .or_default()
                .dropped
                .entry(reason.to_owned())
                .or_default() += records;
        }
        Ok(tallies)
    }

    fn save_counts(&mut self) -> store::Result<()> {
        let mut counts = self.unsaved.iter();
        self.store.write(|txn| {
            counts.try_for_each(|(&(signal, reason), &n)| txn.count_dropped(NOWHERE, signal, reason, n))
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
        keys.chunks(ENDED_AT_ONCE)
            .try_for_each(|keys| self.step(now, |step| keys.iter().try_for_each(|key| step.end(key, reason))))
    }

    /// Runs one transaction. Memory changes only once it has been committed.
    fn step(
        &mut self,
        now: Now,
        work: impl FnOnce(&mut Step<'_, '_>) -> store::Result<()>,
    ) -> store::Result<()> {
        let mut recent = std::mem::take(&mut self.recent);
        let Effects { watches, received, unforwarded, log_lines, heard_agent, repeated_events } =
            self.store.write(|txn| {
                let mut step = Step::new(txn, &self.rules, &self.deadlines, &mut self.runs, &mut recent, now);
                work(&mut step)?;
                step.finish()
            })?;
        self.recent = recent;
        self.repeated_events += repeated_events;
        if heard_agent {
            self.agent_last_heard = Some(now.wall);
        }
        self.revision += u64::from(!watches.is_empty());
        watches.into_iter().for_each(|(key, watch)| self.deadlines.set(key, watch, now.instant));
        received
            .into_iter()
            .for_each(|(signal, records)| *self.received.entry(signal).or_default() += records);
        unforwarded
            .into_iter()
            .for_each(|(cause, records)| *self.unsaved.entry(cause).or_default() += records);
        log_lines.iter().for_each(|line| tracing::info!("{line}"));
        self.note_activity(now);
        Ok(())
    }
}
