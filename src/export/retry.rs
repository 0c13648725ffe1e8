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
    flush_timeout: watch::Receiver<Option<Duration>>,
    failing_since: Option<Instant>,
    backoff: Duration,
}

impl Retry {
    pub fn new(flush_timeout: watch::Receiver<Option<Duration>>) -> Self {
        Self { flush_timeout, failing_since: None, backoff: FIRST_BACKOFF }
    }

    pub fn is_failing(&self) -> bool {
        self.failing_since.is_some()
    }

    pub fn reset(&mut self) {
        self.failing_since = None;
        self.backoff = FIRST_BACKOFF;
    }

    pub fn is_flushing(&mut self) -> bool {
        self.flush_timeout.borrow_and_update().is_some()
    }

    pub async fn until_flush(&mut self) -> Result<(), GaveUp> {
        self.flush_timeout.changed().await.map_err(|_| GaveUp)
    }

    /// Waits from the start of the attempt, so that one which timed out is followed at once.
    pub async fn back_off(
        &mut self,
        attempted_at: Instant,
        retry_after: Option<Duration>,
    ) -> Result<(), GaveUp> {
        let failing_since = *self.failing_since.get_or_insert(attempted_at);
        let jittered = self.backoff.mul_f64(0.5 + fastrand::f64() / 2.0);
        self.backoff = (self.backoff * 2).min(LONGEST_BACKOFF);
        let requested_wait = retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER);
        let allowed_at = Instant::now() + requested_wait;
        let retry_at = allowed_at.max(attempted_at + jittered);
        if !self.is_flushing() {
            tokio::select! {
                () = sleep_until(retry_at) => return Ok(()),
                // A flush is worth one more try now, if the destination allows it.
                Ok(()) = self.until_flush() => if allowed_at <= Instant::now() { return Ok(()) },
            }
        }
        let flush_timeout = self.flush_timeout.borrow().unwrap_or_default();
        if retry_at > failing_since + flush_timeout {
            return Err(GaveUp);
        }
        sleep_until(retry_at).await;
        Ok(())
    }
}
