//! A session together with the reader that follows it.

use std::time::Duration;

use bytes::Bytes;

use super::{Agent, Context, Entry, Notice, Process, Reader, RunId};
use crate::trace::{Encoder, EndReason, Ending, Liveness, Session, Sighting, Span, SpanContext, SpanId};
use crate::trace::{Style, Timeouts, Timers};

pub struct Tracker {
    pub agent: &'static dyn Agent,
    pub reader: Box<dyn Reader>,
    pub session: Session,
    pub sender: Sender,
}

/// Where a session's open trace comes from.
#[derive(Clone, Default)]
pub struct Sender {
    pub run: Option<RunId>,
    /// The agent's resource, fit to go on spans.
    pub resource: Bytes,
    /// Its process, if that was found on this machine.
    pub process: Option<Process>,
    /// The span that its resource names as its parent.
    pub traceparent: Option<SpanContext>,
}

impl Tracker {
    pub fn new(agent: &'static dyn Agent, id: &str) -> Option<Self> {
        let session = Session { id: id.to_owned(), ..Session::default() };
        Some(Self { agent, reader: agent.reader(None)?, session, sender: Sender::default() })
    }

    /// Takes in a record that has not been seen before. Returns the span that it belongs to.
    pub fn read(&mut self, mut entry: Entry<'_>, context: &Context<'_>) -> SpanContext {
        let session = &mut self.session;
        let logged_at = entry.record.at;
        let timing = self.reader.timing(&entry, session);
        entry.record.at = session.clock.correct(logged_at, timing);
        let at = entry.record.at;
        if !session.tree.is_open() {
            let parent = context.joins_traceparent.then_some(self.sender.traceparent).flatten();
            session.open(entry.fingerprint, at, context.trace_per_turn, parent);
        }
        session.tree.extend(session.tree.root(), at, at);

        let id = self.reader.read(&entry, session, context);
        let span = session.tree.context_of(id);
        session.seen.insert(Sighting { at: logged_at, fingerprint: entry.fingerprint, span });
        span
    }

    /// Takes in a hook's report. Returns the log request that passes it on, if the agent has one.
    pub fn notify(&mut self, notice: &Notice) -> Option<Vec<u8>> {
        if notice.directory.is_some() {
            self.session.directory.clone_from(&notice.directory);
        }
        let announcement = self.agent.announce(notice, &self.session, &self.sender.resource);
        let is_logged_already = notice.at < self.session.clock.latest && self.session.turn_signal.is_some();
        self.session.signal(notice.ending, notice.at);
        if let (Ending::Turn(_), Some(signal)) = (notice.ending, &mut self.session.turn_signal)
            && !is_logged_already
        {
            signal.confirmed_within = notice.logged_within;
        }
        announcement
    }

    /// Takes over what hooks and native spans said about an id that turns out to be this session's.
    pub fn absorb(&mut self, early: &Self) {
        self.session.turn_signal = early.session.turn_signal.or(self.session.turn_signal);
        self.session.end_signal = early.session.end_signal.or(self.session.end_signal);
        if let Ok(saved) = early.reader.save() {
            self.reader.absorb(&saved);
        }
    }

    pub fn timers(&self, timeouts: Timeouts, liveness: Liveness) -> Timers<'_> {
        Timers { session: &self.session, profile: self.agent.profile(), timeouts, liveness }
    }

    /// Ends what is over, given that nothing has been heard for `silence`.
    pub fn after_silence(&mut self, silence: Duration, timeouts: Timeouts, liveness: Liveness) {
        let timers = self.timers(timeouts, liveness);
        let session_deadline = timers.session();
        let limit = silence.min(session_deadline.silence);
        let due: Vec<_> = timers.turns().filter(|(_, deadline)| deadline.silence <= limit).collect();
        for (turn, deadline) in due {
            self.reader.end_turn(&mut self.session.tree, turn, deadline.reason);
            self.session.turn_sent_after = Some(deadline.silence);
            if self.session.tree.latest_turn().is_none() {
                self.session.turn_signal = None;
            }
        }
        if session_deadline.silence <= silence {
            self.end(session_deadline.reason);
        }
    }

    /// Ends the open trace. An end that was signalled gives the better reason.
    pub fn end(&mut self, reason: EndReason) {
        let reason = self.session.end_signal.map_or(reason, |signal| signal.reason);
        let turn_reason = self.session.turn_signal.map_or(reason, |signal| signal.reason);
        self.close(turn_reason, reason);
    }

    fn close(&mut self, turn_reason: EndReason, session_reason: EndReason) {
        let tree = &mut self.session.tree;
        let turns: Vec<SpanId> = tree.open_turns().map(Span::id).collect();
        for turn in turns {
            self.reader.end_turn(tree, turn, turn_reason);
        }
        self.reader.end_trace(tree);
        self.session.close(session_reason);
    }

    pub fn encoder(&self, style: Style) -> Encoder<'_> {
        Encoder { session: &self.session, profile: self.agent.profile(), style }
    }

    /// What is open, as OTLP spans that show it as it stands.
    pub fn preview(mut self) -> Vec<Vec<u8>> {
        self.session.tree.is_preview = true;
        self.close(EndReason::Open, EndReason::Open);
        let encoder = self.encoder(Style::Otel);
        self.session.tree.finished.iter().map(|span| encoder.encode(span)).collect()
    }
}
