//! Takes in a request: an agent's logs drive its sessions, and everything is queued to be forwarded.

use std::collections::VecDeque;

use super::Feed;
use super::forward::{Join, without_command_line};
use super::step::{Loaded, Step};
use super::tracking::Source;
use crate::agents::{self, Agent, NativeSpan, Record, RunId};
use crate::otlp::batch::{self, Group};
use crate::otlp::{Request, Signal};
use crate::privacy::label;
use crate::store::{Body, Result};

/// Records that are read and put in order together. An agent's own batches have at most 512.
const RECORDS_AT_ONCE: usize = 2048;
/// Sessions in memory at once, while native spans are read.
const MAX_LOADED: usize = 64;

impl Step<'_, '_> {
    pub fn ingest(&mut self, request: &Request, feed: Feed) -> Result<()> {
        let signal = request.signal;
        let mut forwarded = Vec::new();
        for group in batch::groups(&request.body) {
            *self.effects.received.entry(signal).or_default() += group.count();
            let Some(agent) = agents::behind(group.resource()) else {
                group.put(&mut forwarded);
                continue;
            };
            if !agents::is_on(agent, &self.rules.config.settings) {
                self.effects.seen_while_off.insert(agent.profile().name);
                group.put(&mut forwarded);
                continue;
            }
            self.effects.heard_agent |= feed == Feed::Live;
            let own = self.take_group(agent, signal, group, feed)?;
            // Most requests have one group, which need not be copied.
            if forwarded.is_empty() { forwarded = own } else { forwarded.extend(own) }
        }
        self.enqueue(signal, &Body::new(&forwarded), None)
    }

    /// Returns what is to be forwarded of an agent's records, as a request.
    fn take_group(
        &mut self,
        agent: &'static dyn Agent,
        signal: Signal,
        group: Group<'_>,
        feed: Feed,
    ) -> Result<Vec<u8>> {
        if signal == Signal::Traces {
            self.read_native_spans(agent, group, feed)?;
        }
        if signal == Signal::Traces && !self.rules.config.settings.forward_native_traces {
            self.count_unforwarded(signal, "native_span", group.count());
            return Ok(Vec::new());
        }
        let resource = without_command_line(group.resource());
        let source = Source { agent, run: RunId::of(&resource), resource, feed };
        let mut request = Vec::with_capacity(group.size() + group.size() / 8);
        if signal == Signal::Logs {
            self.take_logs(group, &source, &mut request)?;
        } else {
            group.copy(self.forwarded_resource(group, &source), &mut request, batch::put_record);
        }
        let mut request = self.rules.filter_text(agent, signal, request);
        if signal == Signal::Logs {
            request = self.shorten_conversations(agent, request, feed)?;
        }
        Ok(self.rules.extend_resources(request))
    }

    /// They add to what the logs say. They start no trace, and are no sign of activity.
    fn read_native_spans(&mut self, agent: &'static dyn Agent, group: Group<'_>, feed: Feed) -> Result<()> {
        for span in group.records().filter_map(NativeSpan::read) {
            let Some(session) = agent.session_of(&span) else { continue };
            let key = self.resolve(feed.key(&label(session)))?;
            if let Some(Loaded { tracker, .. }) = self.load_or_start(&key, agent)? {
                tracker.reader.read_native_span(&span, &mut tracker.session);
            }
            if self.loaded.len() >= MAX_LOADED {
                self.save_loaded()?;
            }
        }
        Ok(())
    }

    /// Only a log record tells whether prompts are logged. Until one has, the command line is left out.
    fn forwarded_resource<'r>(&self, group: Group<'r>, source: &'r Source) -> &'r [u8] {
        let logs_prompts = self.runs.setup_of(source.run).and_then(|setup| setup.logs_prompts);
        if logs_prompts == Some(true) { group.resource() } else { &source.resource }
    }

    /// Copies log records to `out`, each joined to its span. They are read a part at a time, to bound memory.
    fn take_logs(&mut self, group: Group<'_>, source: &Source, out: &mut Vec<u8>) -> Result<()> {
        let keeps_ids = self.rules.config.settings.forward_native_traces;
        let mut unread = group.records();
        let mut joins = self.read(&mut unread, source);
        group.copy(self.forwarded_resource(group, source), out, |record, out| {
            if joins.as_ref().is_ok_and(VecDeque::is_empty) {
                joins = self.read(&mut unread, source);
            }
            match joins.as_mut().ok().and_then(VecDeque::pop_front).flatten() {
                Some(join) => batch::put_changed(record, out, |out| join.put(record, keeps_ids, out)),
                None => batch::put_record(record, out),
            }
        });
        joins.map(drop)
    }

    /// Hands the next records to their sessions. Returns where each one belongs.
    fn read<'r>(
        &mut self,
        unread: impl Iterator<Item = &'r [u8]>,
        source: &Source,
    ) -> Result<VecDeque<Option<Join>>> {
        let numbered = unread.take(RECORDS_AT_ONCE).enumerate();
        let records: Vec<Record<'_>> =
            numbered.map(|(index, bytes)| Record::log(index, bytes, self.now.wall)).collect();
        let mut joins = vec![None; records.len()];
        for entry in source.agent.entries(records) {
            let index = entry.record.index;
            let details_index = entry.details.as_ref().map(|details| details.index);
            let join = Join { session: entry.session.clone(), span: self.track(entry, source)? };
            if let Some(index) = details_index {
                joins[index] = Some(join.clone());
            }
            joins[index] = Some(join);
        }
        self.save_loaded()?;
        Ok(joins.into())
    }
}
