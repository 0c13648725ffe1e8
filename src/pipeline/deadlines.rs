//! All that memory holds of an open session: when it was heard, and when to look at it again.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::agents::{Process, RunId};

const POLL_EVERY: Duration = Duration::from_millis(800);
/// Keeps any setting from overflowing an `Instant`.
const FARTHEST: Duration = Duration::from_secs(365 * 24 * 60 * 60);

#[derive(Clone)]
pub struct Watch {
    pub heard: Instant,
    /// The silence after which its first timer fires.
    pub timeout: Duration,
    pub run: Option<RunId>,
    /// The agent's process, while it is known to live.
    pub process: Option<Process>,
    pub is_gone: bool,
}

impl Watch {
    fn due(&self) -> Instant {
        self.heard + self.timeout.min(FARTHEST)
    }
}

#[derive(Default)]
pub struct Deadlines {
    watches: HashMap<Arc<str>, Watch>,
    by_due: BTreeSet<(Instant, Arc<str>)>,
    by_heard: BTreeSet<(Instant, Arc<str>)>,
    with_process: BTreeSet<Arc<str>>,
    next_poll: Option<Instant>,
}

impl Deadlines {
    pub fn len(&self) -> usize {
        self.watches.len()
    }

    pub fn get(&self, key: &str) -> Option<&Watch> {
        self.watches.get(key)
    }

    /// `None` for a session that has ended.
    pub fn set(&mut self, key: impl Into<Arc<str>>, watch: Option<Watch>, now: Instant) {
        let key = key.into();
        if let Some(old) = self.watches.remove(&key) {
            self.by_due.remove(&(old.due(), key.clone()));
            self.by_heard.remove(&(old.heard, key.clone()));
            self.with_process.remove(&key);
        }
        if let Some(watch) = watch {
            self.by_due.insert((watch.due(), key.clone()));
            self.by_heard.insert((watch.heard, key.clone()));
            if watch.process.is_some() {
                self.with_process.insert(key.clone());
            }
            self.watches.insert(key, watch);
        }
        if self.with_process.is_empty() {
            self.next_poll = None;
        } else {
            self.next_poll.get_or_insert(now + POLL_EVERY);
        }
    }

    pub fn next(&self) -> Option<Instant> {
        self.by_due.first().map(|(due, _)| *due).into_iter().chain(self.next_poll).min()
    }

    pub fn due(&self, now: Instant, most: usize) -> Vec<String> {
        self.by_due
            .iter()
            .take(most)
            .take_while(|(due, _)| *due <= now)
            .map(|(_, key)| key.to_string())
            .collect()
    }

    /// The sessions that have been silent longest.
    pub fn oldest(&self, most: usize) -> Vec<String> {
        self.by_heard.iter().take(most).map(|(_, key)| key.to_string()).collect()
    }

    pub fn of_run(&self, run: RunId) -> impl Iterator<Item = &str> {
        self.watches.iter().filter(move |(_, watch)| watch.run == Some(run)).map(|(key, _)| &**key)
    }

    /// The silence of a session starts anew when its process goes, for its last batch may be on its way.
    pub fn poll_processes(&mut self, now: Instant) {
        if self.next_poll.is_none_or(|poll| now < poll) {
            return;
        }
        self.next_poll = Some(now + POLL_EVERY);
        for key in self.with_process.clone() {
            if let Some(&Watch { run, process: Some(ref process), .. }) = self.get(&key)
                && !process.is_alive()
            {
                let gone = Watch { heard: now, timeout: Duration::ZERO, run, process: None, is_gone: true };
                self.set(key, Some(gone), now);
            }
        }
    }
}
