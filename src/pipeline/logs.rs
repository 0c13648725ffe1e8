//! Takes in a request: Gemini's logs drive the sessions, and everything is queued to be forwarded.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;

use super::Feed;
use super::step::{Loaded, Step};
use crate::agents::gemini::forward::{self, Join};
use crate::agents::gemini::{self, Reading, Source};
use crate::agents::process::Process;
use crate::config::TracePer;
use crate::otlp::attributes::resource_with;
use crate::otlp::batch::{self, Group};
use crate::otlp::{Request, Signal, rewrite};
use crate::privacy::{Allowed, ForwardContent};
use crate::session::Liveness;
use crate::session::event::{Cue, EndReason, Event, Kind};
use crate::session::work::Anchor;
use crate::store::{Body, Result};

/// Records that are read and put in order together. The CLI's own batches have at most 512.
const RECORDS_AT_ONCE: usize = 2048;
/// A resource is repeated with every batch of spans, so a larger one is cut down to its name.
const MAX_RESOURCE_BYTES: usize = 32 << 10;

/// A record's session, and its span.
type Placement = (String, Option<Anchor>);

/// The CLI process that a group of records is from.
struct Sender {
    source: Source,
    span_resource: Bytes,
    feed: Feed,
}

impl Step<'_, '_> {
    pub fn ingest(&mut self, Request { signal, body }: &Request, feed: Feed) -> Result<()> {
        let (signal, mut out) = (*signal, Vec::new());
        for group in batch::groups(body) {
            *self.effects.received.entry(signal).or_default() += group.count();
            let is_gemini = gemini::is_gemini(group.resource());
            self.effects.heard_agent |= is_gemini && feed == Feed::Live;
            if !is_gemini {
                group.put(&mut out);
            } else if signal == Signal::Traces && !self.rules.config.settings.forward_native_traces {
                self.count_unforwarded(signal, "native_span", group.count());
            } else {
                let own = self.gemini_group(signal, group, feed)?;
                if out.is_empty() { out = own } else { out.extend(own) }
            }
        }
        self.enqueue(signal, &Body::new(&out), None)
    }

    /// The group as a request that is ready to be forwarded.
    fn gemini_group(&mut self, signal: Signal, group: Group<'_>, feed: Feed) -> Result<Vec<u8>> {
        let bare = forward::without_command_line(group.resource());
        let span_resource = match bare.len() {
            _ if signal != Signal::Logs => Vec::new(),
            ..=MAX_RESOURCE_BYTES => self.filtered_resource(&bare),
            _ => resource_with(&[], &[("service.name", gemini::AGENT_NAME)]),
        };
        let sender = Sender { source: Source::of(&bare), span_resource: span_resource.into(), feed };
        let mut unread = group.records().filter(|_| signal == Signal::Logs);
        let mut joins = self.read(&mut unread, &sender);

        // Only a log record tells whether prompts are logged. Until one has, assume that they are not.
        let logs_prompts =
            self.runs.get(&sender.source.run).is_some_and(|run| run.setup.logs_prompts == Some(true));
        let resource = if logs_prompts { group.resource() } else { &bare };
        let keeps_ids = self.rules.config.settings.forward_native_traces;
        let mut out = Vec::with_capacity(group.size() + group.size() / 8);
        group.copy(resource, &mut out, |record, out| {
            if signal == Signal::Logs && joins.as_ref().is_ok_and(VecDeque::is_empty) {
                joins = self.read(&mut unread, &sender);
            }
            match joins.as_mut().ok().and_then(VecDeque::pop_front).flatten() {
                Some((session, span)) => batch::put_changed(record, out, |out| {
                    Join { session: &session, span, keeps_ids }.put(record, out)
                }),
                None => batch::put_record(record, out),
            }
        });
        joins?;
        let out = self.filtered(signal, out);
        if self.rules.config.settings.resource_attributes.0.is_empty() {
            return Ok(out);
        }
        let mut extended = Vec::with_capacity(out.len());
        for group in batch::groups(&out) {
            group.copy(&self.with_extra_attributes(group.resource()), &mut extended, batch::put_record);
        }
        Ok(extended)
    }

    /// Hands the next records to their sessions, and gives the session and the span of each.
    fn read<'r>(
        &mut self,
        records: &mut impl Iterator<Item = &'r [u8]>,
        sender: &Sender,
    ) -> Result<VecDeque<Option<Placement>>> {
        let records: Vec<&[u8]> = records.take(RECORDS_AT_ONCE).collect();
        let mut joins = vec![None; records.len()];
        for Reading { records: (own, details), session, event } in
            gemini::read(&records, &self.rules.policy, self.now.wall)
        {
            let span = self.apply(&session, event, sender)?;
            if let Some(details) = details {
                joins[details] = Some((session.clone(), span));
            }
            joins[own] = Some((session, span));
        }
        self.save_loaded()?;
        Ok(joins.into())
    }

    fn apply(&mut self, id: &str, mut event: Event, sender: &Sender) -> Result<Option<Anchor>> {
        let (rules, key) = (self.rules, sender.feed.key(id));
        let (settings, run) = (&rules.config.settings, sender.source.run);
        let is_new = !self.load(&key)?.tracked.session.has_seen(&event);
        if is_new {
            self.prepare(&key, &event, sender)?;
        } else {
            self.effects.repeated_events += 1;
        }
        if is_new && event.kind.cue() == Some(Cue::Cleared) {
            for other in self.siblings(&key, run, sender.feed) {
                let session = &mut self.load(&other)?.tracked.session;
                if session.is_open() {
                    session.signal(Cue::SessionEnd(EndReason::Clear), event.at.min(session.latest()));
                }
            }
        }
        if let Kind::Response(_, response) = &mut event.kind {
            let (answer, began) =
                (&mut response.answer, event.at.saturating_sub(response.duration.unwrap_or(0)));
            let mut names = answer.model.iter().chain(&response.model.name);
            answer.cost =
                answer.usage.and_then(|usage| names.find_map(|name| rules.prices.cost(name, began, &usage)));
        }
        let Loaded { tracked, finished, heard } = self.load(&key)?;
        *heard = true;
        id.clone_into(&mut tracked.session.id);
        gemini::hidden_text::apply(&mut tracked.session, &mut event.kind);
        let span = tracked.session.handle(event, settings.trace_per == TracePer::Turn);
        finished.extend(tracked.session.take_ready());
        Ok(span)
    }

    /// The other sessions of a process that may be open.
    fn siblings(&self, key: &str, run: u64, feed: Feed) -> Vec<String> {
        let loaded =
            self.loaded.iter().filter(|(_, other)| other.tracked.source.run == run).map(|(key, _)| &**key);
        let saved = self
            .effects
            .watches
            .iter()
            .filter(|(_, watch)| watch.as_ref().is_some_and(|watch| watch.run == run));
        let all = self.deadlines.of_run(run).chain(loaded).chain(saved.map(|(key, _)| &**key));
        all.filter(|other| *other != key && feed.owns(other)).map(str::to_owned).collect()
    }

    /// Ends the session's open trace if the event shows that it is over, and binds a new one to its process.
    fn prepare(&mut self, key: &str, event: &Event, sender: &Sender) -> Result<()> {
        let timers = self.rules.config.settings.timers();
        let Loaded { tracked, finished, .. } = self.load(key)?;
        let (session, from_new_process) = (&mut tracked.session, tracked.source.run != sender.source.run);
        if sender.feed != Feed::Live && session.is_open() {
            let gap = Duration::from_nanos(event.at.saturating_sub(session.latest()));
            finished.extend(session.after_silence(
                gap,
                timers,
                if from_new_process { Liveness::Unknown } else { Liveness::Alive },
            ));
        }
        if session.is_restarted_by(event, from_new_process && session.has_trace()) {
            finished.extend(session.end(EndReason::Resumed));
        }
        if session.has_trace() {
            return Ok(());
        }
        // What has ended belongs to the resource as it was, and a new session learns from its process's others.
        if !finished.is_empty() || self.loaded.len() > 1 {
            self.load(key)?.heard = true;
            self.save_loaded()?;
        }
        let known = self.runs.get(&sender.source.run).map(|run| run.setup.clone());
        let tracked = &mut self.load(key)?.tracked;
        if let Some(setup) = known.filter(|_| from_new_process) {
            tracked.session.setup = setup;
        }
        let watched = tracked.process.take().filter(|_| !from_new_process);
        tracked.process =
            watched.or_else(|| Process::find(&sender.source).filter(|_| sender.feed == Feed::Live));
        (tracked.source, tracked.resource) = (sender.source.clone(), sender.span_resource.clone());
        Ok(())
    }

    /// Applies `forward_content`.
    pub(super) fn filtered(&self, signal: Signal, request: Vec<u8>) -> Vec<u8> {
        let filtered = match self.rules.config.settings.forward_content {
            ForwardContent::Keep => return request,
            ForwardContent::Redact => rewrite::filtered(signal, &request, &self.rules.policy.secrets),
            ForwardContent::Strip => rewrite::filtered(signal, &request, &Allowed(forward::is_harmless)),
        };
        // The request was checked when it came. If it fails now, nothing of it may pass.
        filtered.unwrap_or_default()
    }

    fn filtered_resource(&self, resource: &[u8]) -> Vec<u8> {
        let request = self.filtered(Signal::Logs, batch::build(resource, &[], std::iter::empty()));
        batch::groups(&request).next().map(|group| group.resource().to_vec()).unwrap_or_default()
    }

    pub(super) fn with_extra_attributes(&self, resource: &[u8]) -> Vec<u8> {
        let extra = &self.rules.config.settings.resource_attributes.0;
        resource_with(resource, &extra.iter().map(|(key, value)| (&**key, &**value)).collect::<Vec<_>>())
    }
}
