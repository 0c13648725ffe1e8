//! Keeps a turn whole when the agent's clock is set back in the middle of it.
//!
//! The rest of that turn is timed by the old clock, and the next turn by the new one.

use std::time::Duration;

use crate::time::UnixTime;

/// No batch is overtaken by this much, so a record that is so far behind the last one shows a step.
pub const LEAST_STEP: Duration = Duration::from_secs(30);

/// The agent's clock, as its records show it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    /// The time of the latest record.
    pub latest: UnixTime,
    /// How far it was set back during the open turn.
    pub step: Duration,
}

/// How a record stands to the open turn.
#[derive(Clone, Copy)]
pub enum Timing {
    NewWork,
    /// It goes on with an unfinished turn, and reports work that took this long.
    SameTurn(Duration),
    Unrelated,
}

impl Clock {
    /// The time that a record is given.
    pub fn correct(&mut self, logged_at: UnixTime, timing: Timing) -> UnixTime {
        match timing {
            Timing::NewWork => {
                self.step = Duration::ZERO;
                if self.is_far_behind(logged_at) {
                    self.latest = logged_at;
                }
            }
            Timing::SameTurn(took) if self.is_far_behind(logged_at + self.step) => {
                self.step = (self.latest + took).since(logged_at);
            }
            _ => {}
        }
        let at = logged_at + self.step;
        self.latest = self.latest.max(at);
        at
    }

    fn is_far_behind(&self, at: UnixTime) -> bool {
        at + LEAST_STEP < self.latest
    }
}
