//! When turns and sessions are sent. Silence decides only that, and never how long a span is.

use std::time::Duration;

use super::{Activity, EndReason, EndSignal, Profile, Session, Span, SpanId};
use crate::time::DAY;

/// The user's settings.
#[derive(Clone, Copy, Debug)]
pub struct Timeouts {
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

#[derive(Clone, Copy)]
enum TurnTimer {
    /// The turn is over, and the native spans that it was kept for have not come.
    Over,
    /// A hook said that the turn is over, and the agent has not logged its hooks in the time that they may take.
    Unconfirmed,
    /// The turn was said to be over, and its last logs have had time to arrive.
    Signalled,
    /// The turn is settled, and nothing has followed for `turn_idle`.
    Idle,
}

#[derive(Clone, Copy)]
enum SessionTimer {
    /// The session was said to be over, and its last logs have had time to arrive.
    Signalled,
    /// The process is gone, and its last batch has had time to arrive.
    ProcessExited,
    /// The turn of a non-interactive run has been sent, and its process is not known to live.
    OneShot,
    /// Nothing has been heard for `session_idle`, or for a day if a living process has work pending.
    Idle,
}

/// The silence after which something ends, and the reason that it is given.
#[derive(Clone, Copy)]
pub struct Deadline {
    pub silence: Duration,
    pub reason: EndReason,
}

/// The timers of one session as it stands. Of two that fire together, the one listed first counts.
pub struct Timers<'a> {
    pub session: &'a Session,
    pub profile: &'a Profile,
    pub timeouts: Timeouts,
    pub liveness: Liveness,
}

impl Timers<'_> {
    /// The silence after which the first one fires.
    pub fn first(&self) -> Duration {
        let turns = self.turns().map(|(_, deadline)| deadline.silence);
        turns.fold(self.session().silence, Duration::min)
    }

    /// The open turns that silence can end.
    pub fn turns(&self) -> impl Iterator<Item = (SpanId, Deadline)> {
        self.session.tree.open_turns().filter_map(|turn| Some((turn.id(), self.turn(turn)?)))
    }

    fn turn(&self, turn: &Span) -> Option<Deadline> {
        use TurnTimer::*;
        let running = [Over, Unconfirmed, Signalled, Idle].map(|timer| self.turn_timer(timer, turn));
        let mut first = running.into_iter().flatten().min_by_key(|deadline| deadline.silence)?;
        if turn.as_turn()?.awaits_native_spans {
            first.silence = first.silence.max(self.profile.slowest_batch);
        }
        Some(first)
    }

    fn turn_timer(&self, timer: TurnTimer, span: &Span) -> Option<Deadline> {
        let turn = span.as_turn()?;
        let is_over = turn.end_reason != EndReason::Open;
        let is_latest = self.session.tree.latest_turn().map(Span::id) == Some(span.id());
        let signal = self.session.turn_signal.filter(|_| is_latest);
        let confirmed_within = signal.and_then(|signal| signal.confirmed_within);
        match timer {
            TurnTimer::Over => {
                is_over.then_some(Deadline { silence: self.profile.slowest_batch, reason: turn.end_reason })
            }
            TurnTimer::Unconfirmed => {
                let deadline = Deadline { silence: confirmed_within?, reason: EndReason::Hook };
                (turn.activity != Activity::Busy).then_some(deadline)
            }
            TurnTimer::Signalled => {
                let signal = signal.filter(|_| confirmed_within.is_none())?;
                // Only a hook is trusted over work that looks unfinished, once the logs have reached it.
                let is_trusted = signal.reason == EndReason::Hook && signal.at <= self.session.clock.latest;
                if turn.activity == Activity::Busy && !is_trusted {
                    return None;
                }
                let mut silence = self.wait_for_logs(signal);
                if turn.activity == Activity::Settled {
                    silence = silence.min(self.timeouts.turn_idle);
                }
                Some(Deadline { silence, reason: signal.reason })
            }
            TurnTimer::Idle => {
                let is_idle = turn.activity == Activity::Settled && !is_over && confirmed_within.is_none();
                is_idle.then_some(Deadline { silence: self.timeouts.turn_idle, reason: EndReason::Idle })
            }
        }
    }

    pub fn session(&self) -> Deadline {
        use SessionTimer::*;
        let running = [Signalled, ProcessExited, OneShot, Idle].map(|timer| self.session_timer(timer));
        let first = running.into_iter().flatten().min_by_key(|deadline| deadline.silence);
        first.unwrap_or(Deadline { silence: self.timeouts.session_idle, reason: EndReason::Idle })
    }

    fn session_timer(&self, timer: SessionTimer) -> Option<Deadline> {
        match timer {
            SessionTimer::Signalled => {
                let signal = self.session.end_signal?;
                Some(Deadline { silence: self.wait_for_logs(signal), reason: signal.reason })
            }
            SessionTimer::ProcessExited => {
                let deadline = Deadline { silence: self.profile.next_batch, reason: EndReason::ProcessExit };
                (self.liveness == Liveness::Gone).then_some(deadline)
            }
            SessionTimer::OneShot => {
                if self.session.is_interactive != Some(false) || self.liveness == Liveness::Alive {
                    return None;
                }
                let silence = self.last_turn_ends_after()?.saturating_add(self.timeouts.one_shot);
                Some(Deadline { silence, reason: EndReason::OneShot })
            }
            SessionTimer::Idle => {
                let mut silence = self.timeouts.session_idle;
                if self.liveness == Liveness::Alive && self.session.activity() == Some(Activity::Busy) {
                    silence = silence.max(DAY);
                }
                Some(Deadline { silence, reason: EndReason::Idle })
            }
        }
    }

    /// `None` if silence cannot end one of the open turns.
    fn last_turn_ends_after(&self) -> Option<Duration> {
        if self.session.tree.open_turns().next().is_none() {
            return self.session.turn_sent_after;
        }
        let mut turns = self.session.tree.open_turns();
        turns.try_fold(Duration::ZERO, |last, turn| Some(last.max(self.turn(turn)?.silence)))
    }

    fn wait_for_logs(&self, signal: EndSignal) -> Duration {
        let have_caught_up = signal.at <= self.session.clock.latest;
        let look_complete = self.session.tree.is_open() && !self.session.has_unfinished_turn();
        if have_caught_up || look_complete { self.profile.next_batch } else { self.profile.slowest_batch }
    }
}
