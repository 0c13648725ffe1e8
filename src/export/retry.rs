//! When a lane tries again, and when a flush gives up on it.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60 * 60);

/// The lane has stopped for good. What it holds stays in the outbox.
pub struct GaveUp;

pub struct Retry {
    /// Set by a flush: how long the lane may go on failing.
    patience: watch::Receiver<Option<Duration>>,
    failing_since: Option<Instant>,
    backoff: Duration,
}

impl Retry {
    pub fn new(patience: watch::Receiver<Option<Duration>>) -> Self {
        Self { patience, failing_since: None, backoff: FIRST_BACKOFF }
    }

    pub fn is_failing(&self) -> bool {
        self.failing_since.is_some()
    }

    pub fn reset(&mut self) {
        self.failing_since = None;
        self.backoff = FIRST_BACKOFF;
    }

    pub fn is_flushing(&mut self) -> bool {
        self.patience.borrow_and_update().is_some()
    }

    pub async fn until_flush(&mut self) -> Result<(), GaveUp> {
        self.patience.changed().await.map_err(|_| GaveUp)
    }

    /// Waits from the start of the attempt, so that one which timed out is followed at once.
    pub async fn back_off(&mut self, attempt: Instant, retry_after: Option<Duration>) -> Result<(), GaveUp> {
        let failing_since = *self.failing_since.get_or_insert(attempt);
        let jittered = self.backoff.mul_f64(0.5 + fastrand::f64() / 2.0);
        self.backoff = (self.backoff * 2).min(LONGEST_BACKOFF);
        let allowed = Instant::now() + retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER);
        let next = allowed.max(attempt + jittered);
        if !self.is_flushing() {
            tokio::select! {
                () = sleep_until(next) => return Ok(()),
                // A flush is worth one more try now, if the destination allows it.
                Ok(()) = self.until_flush() => if allowed <= Instant::now() { return Ok(()) },
            }
        }
        let patience = self.patience.borrow().unwrap_or_default();
        if next > failing_since + patience {
            return Err(GaveUp);
        }
        sleep_until(next).await;
        Ok(())
    }
}
