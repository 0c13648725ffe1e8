//! When turns and sessions are sent. Silence decides only that, never how long a span is.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Session;
use super::event::{EndReason, Nanos};
use super::turns::Standing;
use super::work::Work;

/// Long enough for the batch that follows an end signal: current releases send one every second.
const NEXT_BATCH: Duration = Duration::from_millis(1200);
/// The same for old releases, which send one every five.
const SLOWEST_BATCH: Duration = Duration::from_secs(6);
const LONGEST_WORK: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Clone, Copy, Debug)]
pub struct Timers {
    pub turn_idle: Duration,
    pub session_idle: Duration,
    /// How long after its turn a non-interactive session ends.
    pub one_shot: Duration,
}

/// What is known of the process behind a session.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Liveness {
    Unknown,
    Alive,
    Gone,
}

/// Word that something ended at this time. The logs may be behind it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct EndSignal {
    pub at: Nanos,
    pub reason: EndReason,
}

type Due = (Duration, EndReason);

impl Session {
    /// The silence after which [`Self::after_silence`] has something to do.
    pub fn patience(&self, timers: Timers, liveness: Liveness) -> Duration {
        let session = self.session_due(timers, liveness).0;
        self.turn_due(timers).map_or(session, |(turn, _)| turn.min(session))
    }

    /// Ends what is over, given that nothing has been heard for `silence`.
    pub fn after_silence(&mut self, silence: Duration, timers: Timers, liveness: Liveness) -> Vec<Work> {
        let (session_wait, session_reason) = self.session_due(timers, liveness);
        if let Some((wait, reason)) =
            self.turn_due(timers).filter(|&(wait, _)| wait <= silence.min(session_wait))
        {
            self.trace.iter_mut().for_each(|trace| trace.end_turn(reason));
            (self.turn_signal, self.turn_sent_after) = (None, Some(wait));
        }
        if session_wait <= silence { self.end(session_reason) } else { self.take_ready() }
    }

    /// Whether more is to be expected: the process lives, or a turn is not known to be over.
    pub fn may_go_on(&self, liveness: Liveness) -> bool {
        match liveness {
            Liveness::Alive => true,
            Liveness::Gone => false,
            Liveness::Unknown => self.standing().is_some_and(|standing| standing != Standing::Settled),
        }
    }

    pub(super) fn standing(&self) -> Option<Standing> {
        let trace = self.trace.as_ref()?;
        Some(trace.standing(trace.open_turn()?))
    }

    fn turn_due(&self, timers: Timers) -> Option<Due> {
        let standing = self.standing()?;
        let idle = (standing == Standing::Settled).then_some((timers.turn_idle, EndReason::Idle));
        let signalled = self.turn_signal.and_then(|signal| {
            // Only a hook is trusted over work that looks unfinished, and only once the logs have reached it.
            let overrules = signal.reason == EndReason::Hook && signal.at <= self.latest;
            let wait = self.wait_for_logs(signal).min(idle.map_or(Duration::MAX, |(idle, _)| idle));
            (standing != Standing::Busy || overrules).then_some((wait, signal.reason))
        });
        signalled.or(idle)
    }

    fn session_due(&self, timers: Timers, liveness: Liveness) -> Due {
        let is_working = liveness == Liveness::Alive && self.standing() == Some(Standing::Busy);
        let idle = if is_working { LONGEST_WORK.max(timers.session_idle) } else { timers.session_idle };
        let signalled = self.end_signal.map(|signal| (self.wait_for_logs(signal), signal.reason));
        let exit_reason = self.end_signal.map_or(EndReason::ProcessExit, |signal| signal.reason);
        let exited = (liveness == Liveness::Gone).then_some((NEXT_BATCH, exit_reason));
        let turn_wait = if self.standing().is_some() {
            self.turn_due(timers).map(|due| due.0)
        } else {
            self.turn_sent_after
        };
        let one_shot = turn_wait.filter(|_| self.interactive == Some(false) && liveness != Liveness::Alive);
        let one_shot = one_shot.map(|wait| (wait.saturating_add(timers.one_shot), EndReason::OneShot));
        let idle = (idle, self.end_signal.map_or(EndReason::Idle, |signal| signal.reason));
        [signalled, exited, one_shot, Some(idle)]
            .into_iter()
            .flatten()
            .min_by_key(|due| due.0)
            .unwrap_or(idle)
    }

    fn wait_for_logs(&self, signal: EndSignal) -> Duration {
        let looks_over = self.trace.is_some() && matches!(self.standing(), None | Some(Standing::Settled));
        if signal.at <= self.latest || looks_over { NEXT_BATCH } else { SLOWEST_BATCH }
    }
}
