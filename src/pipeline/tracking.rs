//! Hands a record to its session, and first ends the session's trace if the record shows that it is over.

use super::Feed;
use super::step::Step;
use crate::agents::{Agent, Effect, Entry, Process, RunId, Sender};
use crate::otlp::attributes::{Attributes, RESOURCE_ATTRIBUTES};
use crate::store::Result;
use crate::time::UnixTime;
use crate::trace::{EndReason, Ending, Liveness, SpanContext};

/// Where a group of records comes from.
pub struct Source {
    pub agent: &'static dyn Agent,
    pub run: Option<RunId>,
    /// Without the command line.
    pub resource: Vec<u8>,
    pub feed: Feed,
}

impl Step<'_, '_> {
    /// Returns the span that the record belongs to.
    pub(super) fn track(&mut self, entry: Entry<'_>, source: &Source) -> Result<Option<SpanContext>> {
        let key = self.key_for(&entry, source)?;
        if entry.is_progress {
            return self.track_progress(&key, entry, source);
        }
        let at = entry.record.at;
        let Some(loaded) = self.load_or_start(&key, source.agent)? else { return Ok(None) };
        let seen = &loaded.tracker.session.seen;
        if seen.contains(at, entry.fingerprint) {
            let span = seen.span_of(at, entry.fingerprint);
            loaded.was_heard = true;
            self.effects.repeated_events += 1;
            return Ok(span);
        }

        self.end_trace_if_over(&key, &entry, source)?;
        self.bind_new_trace(&key, source)?;
        if entry.effect == Effect::Replaces {
            self.end_other_sessions(&key, at, source)?;
        }
        let context = self.rules.for_readers();
        let Some(loaded) = self.load(&key)? else { return Ok(None) };
        loaded.was_heard = true;
        Ok(Some(loaded.tracker.read(entry, &context)))
    }

    /// Such a record starts no trace.
    fn track_progress(
        &mut self,
        key: &str,
        mut entry: Entry<'_>,
        source: &Source,
    ) -> Result<Option<SpanContext>> {
        let context = self.rules.for_readers();
        let Some(loaded) = self.load(key)? else { return Ok(None) };
        let tracker = &mut loaded.tracker;
        if tracker.agent.profile().name != source.agent.profile().name || !tracker.session.tree.is_open() {
            return Ok(None);
        }
        loaded.was_heard = true;
        entry.record.at = entry.record.at + tracker.session.clock.step;
        let id = tracker.reader.read(&entry, &mut tracker.session, &context);
        Ok(Some(tracker.session.tree.context_of(id)))
    }

    fn end_trace_if_over(&mut self, key: &str, entry: &Entry<'_>, source: &Source) -> Result<()> {
        let timeouts = self.rules.config.settings.timeouts();
        let Some(loaded) = self.load(key)? else { return Ok(()) };
        let tracker = &mut loaded.tracker;
        let at = entry.record.at;
        let is_new_process = tracker.sender.run != source.run;
        if source.feed != Feed::Live && tracker.session.is_open() {
            // In a file, a later record of the same process shows that it lived through the silence.
            let liveness = if is_new_process { Liveness::Unknown } else { Liveness::Alive };
            tracker.after_silence(at.since(tracker.session.clock.latest), timeouts, liveness);
        }
        if entry.effect == Effect::Starts && tracker.session.is_restarted_at(at, is_new_process) {
            tracker.end(EndReason::Resumed);
        }
        Ok(())
    }

    /// A trace that is about to start belongs to the process that sent its first record.
    fn bind_new_trace(&mut self, key: &str, source: &Source) -> Result<()> {
        let has_others = self.loaded.len() > 1;
        let Some(loaded) = self.load(key)? else { return Ok(()) };
        let tree = &loaded.tracker.session.tree;
        if tree.is_open() {
            return Ok(());
        }
        // What has ended belongs to the resource as it was, and a new session learns from its process's others.
        if !tree.finished.is_empty() || has_others {
            loaded.was_heard = true;
            self.save_loaded()?;
        }

        let known_setup = self.runs.setup_of(source.run).cloned();
        let resource = self.rules.resource_for_spans(source.agent, &source.resource).into();
        let Some(loaded) = self.load(key)? else { return Ok(()) };
        let tracker = &mut loaded.tracker;
        let mut process = tracker.sender.process.take();
        if tracker.sender.run != source.run {
            process = None;
            // A new process counts its prompts from the start.
            tracker.session.tree.past_turns.clear();
            if let Some(setup) = known_setup {
                tracker.session.setup = setup;
            }
        }
        if process.is_none() && source.feed == Feed::Live {
            process = Process::find(&source.resource, source.agent.program());
        }
        let attributes = Attributes::of(&source.resource, RESOURCE_ATTRIBUTES);
        let traceparent = attributes.text("traceparent").and_then(SpanContext::from_traceparent);
        tracker.sender = Sender { run: source.run, resource, process, traceparent };
        Ok(())
    }

    fn end_other_sessions(&mut self, key: &str, at: UnixTime, source: &Source) -> Result<()> {
        let Some(run) = source.run else { return Ok(()) };
        for other in self.sessions_of(run) {
            if other != key
                && source.feed.owns(&other)
                && let Some(loaded) = self.load(&other)?
                && loaded.tracker.session.is_open()
            {
                let session = &mut loaded.tracker.session;
                session.signal(Ending::Session(EndReason::Clear), at.min(session.clock.latest));
            }
        }
        Ok(())
    }

    /// The keys of a process's sessions that may be open.
    pub(super) fn sessions_of(&self, run: RunId) -> Vec<String> {
        let mut keys: Vec<String> = self.deadlines.of_run(run).map(str::to_owned).collect();
        for (key, loaded) in &self.loaded {
            if loaded.tracker.sender.run == Some(run) {
                keys.push(key.clone());
            }
        }
        for (key, watch) in &self.effects.watches {
            if watch.as_ref().is_some_and(|watch| watch.run == Some(run)) {
                keys.push(key.clone());
            }
        }
        keys
    }
}
