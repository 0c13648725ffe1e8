//! One transaction: the sessions that it has loaded, and what timers and hooks do to them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::deadlines::{Deadlines, Watch};
use super::runs::Runs;
use super::{Feed, Now, Rules};
use crate::agents::{self, Agent, Notice, Tracker};
use crate::otlp::{Signal, batch};
use crate::store::{Body, Result, Txn};
use crate::trace::{EndReason, Liveness};

pub struct Step<'a, 'db> {
    pub txn: &'a mut Txn<'db>,
    pub rules: &'a Rules,
    pub deadlines: &'a Deadlines,
    pub runs: &'a mut Runs,
    pub recent: &'a mut Recent,
    pub now: Now,
    pub loaded: BTreeMap<String, Loaded>,
    pub effects: Effects,
}

pub struct Loaded {
    pub tracker: Tracker,
    /// The session has spoken in this step, so its silence starts anew.
    pub was_heard: bool,
}

/// The open sessions that were saved last, which need not be read back.
pub type Recent = VecDeque<(String, Tracker)>;

/// What memory is to learn once the transaction is committed.
#[derive(Default)]
pub struct Effects {
    pub watches: Vec<(String, Option<Watch>)>,
    pub received: BTreeMap<Signal, u64>,
    pub unforwarded: BTreeMap<(Signal, &'static str), u64>,
    pub log_lines: Vec<String>,
    pub heard_agent: bool,
    pub seen_while_off: BTreeSet<&'static str>,
    pub repeated_events: u64,
}

impl Step<'_, '_> {
    /// `None` if there is no such session, or its state is damaged.
    pub(super) fn load(&mut self, key: &str) -> Result<Option<&mut Loaded>> {
        if !self.loaded.contains_key(key) {
            let recent = self.recent.iter().position(|(other, _)| other == key);
            let tracker = match recent.and_then(|index| self.recent.remove(index)) {
                Some((_, tracker)) => Some(tracker),
                None => self.txn.session(key)?,
            };
            self.keep_loaded(key, tracker);
        }
        Ok(self.loaded.get_mut(key))
    }

    /// `None` if another agent has a session of this id.
    pub(super) fn load_or_start(
        &mut self,
        key: &str,
        agent: &'static dyn Agent,
    ) -> Result<Option<&mut Loaded>> {
        if self.load(key)?.is_none() {
            self.keep_loaded(key, Tracker::new(agent, Feed::session_id(key)));
        }
        let loaded = self.loaded.get_mut(key);
        Ok(loaded.filter(|loaded| loaded.tracker.agent.profile().name == agent.profile().name))
    }

    fn keep_loaded(&mut self, key: &str, tracker: Option<Tracker>) {
        if let Some(tracker) = tracker {
            self.loaded.insert(key.to_owned(), Loaded { tracker, was_heard: false });
        }
    }

    /// Changes a session that has a deadline. One whose state is lost has none after this.
    fn change(&mut self, key: &str, change: impl FnOnce(&mut Tracker, Liveness)) -> Result<()> {
        let watch = self.deadlines.get(key);
        match self.load(key)? {
            Some(Loaded { tracker, .. }) => change(tracker, liveness(tracker, watch)),
            None => self.effects.watches.push((key.to_owned(), None)),
        }
        Ok(())
    }

    /// Starts the timers of a stored session. It writes nothing, so it works on a full disk.
    pub fn take_up(&mut self, key: &str) -> Result<()> {
        if let Some(tracker) = self.txn.session(key)? {
            self.watch(key, &Loaded { tracker, was_heard: true });
        }
        Ok(())
    }

    pub fn expire(&mut self, key: &str) -> Result<()> {
        if !Feed::Live.owns(key) {
            return self.end(key, EndReason::Imported);
        }
        let timeouts = self.rules.config.settings.timeouts();
        let heard = self.deadlines.get(key).map(|watch| watch.heard);
        let silence = heard.map_or(Duration::ZERO, |heard| self.now.instant.saturating_duration_since(heard));
        self.change(key, |tracker, liveness| tracker.after_silence(silence, timeouts, liveness))
    }

    pub fn end(&mut self, key: &str, reason: EndReason) -> Result<()> {
        self.change(key, |tracker, _| tracker.end(reason))
    }

    pub fn end_unless_at_work(&mut self, key: &str) -> Result<()> {
        self.change(key, |tracker, liveness| {
            let may_go_on = match liveness {
                Liveness::Alive => true,
                Liveness::Unknown => tracker.session.has_unfinished_turn(),
                Liveness::Gone => false,
            };
            if !may_go_on || !Feed::Live.owns(key) {
                tracker.end(EndReason::Shutdown);
            }
        })
    }

    pub fn notify(&mut self, notice: &Notice) -> Result<()> {
        if !agents::is_on(notice.agent, &self.rules.config.settings) {
            self.effects.seen_while_off.insert(notice.agent.profile().name);
            return Ok(());
        }
        let key = self.resolve(notice.session.clone())?;
        let Some(loaded) = self.load_or_start(&key, notice.agent)? else { return Ok(()) };
        loaded.was_heard = true;
        let Some(announcement) = loaded.tracker.notify(notice) else { return Ok(()) };
        let announcement = self.rules.filter_text(notice.agent, Signal::Logs, announcement);
        self.enqueue(Signal::Logs, &Body::new(&announcement), None)
    }

    /// Queues a request for one destination, or for all that take its signal.
    pub fn enqueue(&mut self, signal: Signal, request: &Body<'_>, only: Option<&str>) -> Result<()> {
        let routes = self.rules.routes.iter().filter(|route| route.signal == signal);
        let names = routes.map(|route| &*route.destination);
        let mut destinations = names.filter(|name| only.is_none_or(|only| only == *name)).peekable();
        if destinations.peek().is_none() {
            self.count_unforwarded(signal, "no_destination", batch::count(request.plain));
        }
        self.txn.enqueue(destinations, signal, request, self.now.wall)
    }

    pub(super) fn count_unforwarded(&mut self, signal: Signal, reason: &'static str, records: u64) {
        if records > 0 {
            *self.effects.unforwarded.entry((signal, reason)).or_default() += records;
        }
    }
}

pub(super) fn liveness(tracker: &Tracker, watch: Option<&Watch>) -> Liveness {
    let is_gone = watch.is_some_and(|watch| watch.is_gone && watch.run == tracker.sender.run);
    match tracker.sender.process {
        None => Liveness::Unknown,
        Some(_) if is_gone => Liveness::Gone,
        Some(_) => Liveness::Alive,
    }
}
