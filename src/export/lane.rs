//! One signal to one destination: takes a batch from the queue, sends it, and acts on the answer.
//!
//! - A record is dropped as refused only if the destination took other data of the lane after it
//!   refused the record, and then refused the record again.
//! - A signal is dropped as unsupported only while the destination takes traces.
//! - Any other failure pauses the lane, and everything is kept.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, sleep};

use super::control::Controls;
use super::health::Reporter;
use super::queue::{BATCH_BYTES, Batch, Queue, SMALL_BYTES};
use super::reply::{Reply, Verdict};
use super::retry::{GaveUp, Retry};
use super::transport::Transport;
use crate::config::routes::Route;
use crate::otlp::Signal;
use crate::pipeline::health::{State, TOO_LARGE, UNSUPPORTED};
use crate::pipeline::hub::Hub;
use crate::store;
use crate::store::outbox::{Loss, all_lost};

/// How long a row waits for others to share its request.
const LINGER: Duration = Duration::from_millis(200);
/// How often a destination that does not take this signal is asked again.
const UNSUPPORTED_RECHECK: Duration = Duration::from_secs(60);
/// How often a record is sent after its control was accepted. More than once, because one server
/// behind a load balancer may be at fault.
const FINAL_ATTEMPTS: usize = 3;
/// Sending a refused record over and over uses no more of the link than this.
const RESEND_BYTES_PER_SECOND: usize = 64 << 10;

pub struct Lane {
    hub: Arc<Hub>,
    queue: Queue,
    retry: Retry,
    transport: Transport,
    reporter: Reporter,
    controls: Controls,
    suspect: Option<Suspect>,
    /// The destination has taken this signal since the start, so it has a route for it.
    has_accepted: bool,
    unsupported_until: Option<Instant>,
}

/// A single record that was refused. The fault may be its own or the destination's.
struct Suspect {
    row: i64,
    refusal: Reply,
    resend_at: Instant,
}

/// What became of one attempt to deliver a batch.
enum Outcome {
    /// The batch is off the lane.
    Settled,
    /// The batch has been split, so read the queue again.
    Split,
    /// Keep everything, and try again later.
    Pause(Reply),
}

impl Lane {
    pub fn new(hub: Arc<Hub>, route: &Route, retry: Retry) -> Self {
        Self {
            queue: Queue::new(hub.clone(), route),
            retry,
            transport: Transport::new(route.clone()),
            reporter: Reporter::new(hub.clone(), route),
            controls: Controls::default(),
            suspect: None,
            has_accepted: false,
            unsupported_until: None,
            hub,
        }
    }

    pub async fn run(mut self) {
        if let Err(problem) = self.transport.client() {
            self.reporter.paused(&problem.message);
        }
        self.serve().await.ok();
    }

    async fn serve(&mut self) -> Result<(), GaveUp> {
        let mut changes = self.hub.changes();
        loop {
            let is_flushing = self.retry.is_flushing();
            changes.mark_unchanged();
            if self.queue.has_waiting() {
                if !is_flushing {
                    sleep(LINGER).await;
                }
                self.drain().await?;
            } else if is_flushing {
                return Ok(());
            } else {
                tokio::select! {
                    Ok(()) = changes.changed() => {}
                    flush = self.retry.until_flush() => flush?,
                }
            }
        }
    }

    /// Sends until what is left is too little to go without lingering.
    async fn drain(&mut self) -> Result<(), GaveUp> {
        while let Some(batch) = self.next_batch().await? {
            let started_at = Instant::now();
            match self.deliver(&batch).await? {
                Outcome::Settled if batch.is_last => break,
                Outcome::Settled | Outcome::Split => tokio::task::yield_now().await,
                Outcome::Pause(reply) => self.pause(started_at, &reply).await?,
            }
        }
        Ok(())
    }

    async fn next_batch(&mut self) -> Result<Option<Batch>, GaveUp> {
        // One row is enough to find out whether a destination is back.
        if self.retry.is_failing() {
            self.with_store(|lane| lane.queue.oldest_row()).await
        } else {
            self.with_store(|lane| lane.queue.oldest_batch()).await
        }
    }

    async fn deliver(&mut self, batch: &Batch) -> Result<Outcome, GaveUp> {
        let started_at = Instant::now();
        if self.unsupported_until.is_some_and(|until| started_at < until) {
            return self.settle(batch, all_lost(UNSUPPORTED)).await;
        }
        if let Some(refusal) = self.recent_refusal(batch) {
            return self.test_suspect(batch, refusal).await;
        }
        let reply = self.transport.send(batch.body.clone()).await;
        self.on_reply(batch, reply, started_at.elapsed()).await
    }

    async fn on_reply(&mut self, batch: &Batch, reply: Reply, elapsed: Duration) -> Result<Outcome, GaveUp> {
        match reply.verdict {
            Verdict::Accepted { .. } => {
                let was_quick = elapsed < self.transport.route.timeout / 4;
                if was_quick {
                    self.queue.grow_batches(batch);
                }
                self.controls = Controls::default();
                self.on_accepted(batch, &reply).await
            }
            Verdict::Refused | Verdict::TooLarge => self.on_refused(batch, reply).await,
            // Some servers hang up on a large body, and their 413 is lost.
            Verdict::Broken if self.retry.is_failing() && batch.body.len() > BATCH_BYTES => {
                self.on_refused(batch, reply).await
            }
            Verdict::TimedOut if batch.body.len() > SMALL_BYTES => self.on_too_slow(batch, reply).await,
            Verdict::Unsupported => self.on_missing_route(batch, reply).await,
            Verdict::Unavailable | Verdict::Broken | Verdict::TimedOut | Verdict::Denied => {
                Ok(Outcome::Pause(reply))
            }
        }
    }

    async fn on_accepted(&mut self, batch: &Batch, reply: &Reply) -> Result<Outcome, GaveUp> {
        self.has_accepted = true;
        if let Verdict::Accepted { rejected } = reply.verdict
            && rejected > 0
        {
            self.reporter.rejected(&reply.message);
            return self.settle(batch, Some(("rejected", rejected))).await;
        }
        self.reporter.working();
        self.settle(batch, None).await
    }

    async fn on_too_slow(&mut self, batch: &Batch, reply: Reply) -> Result<Outcome, GaveUp> {
        self.queue.shrink_batches(batch);
        self.with_store(|lane| lane.queue.split(batch)).await?;
        Ok(Outcome::Pause(reply))
    }

    /// Narrows the refusal down to one record, and then tests that.
    async fn on_refused(&mut self, batch: &Batch, refusal: Reply) -> Result<Outcome, GaveUp> {
        if self.with_store(|lane| lane.queue.split(batch)).await? {
            return Ok(Outcome::Split);
        }
        let delay = Duration::from_secs((batch.body.len() / RESEND_BYTES_PER_SECOND) as u64);
        let resend_at = Instant::now() + delay;
        self.suspect = Some(Suspect { row: batch.first_row(), refusal: refusal.clone(), resend_at });
        self.test_suspect(batch, refusal).await
    }

    fn recent_refusal(&self, batch: &Batch) -> Option<Reply> {
        let suspect = self.suspect.as_ref()?;
        let is_recent = suspect.row == batch.first_row() && Instant::now() < suspect.resend_at;
        is_recent.then(|| suspect.refusal.clone())
    }

    /// Sends other data ahead of a refused record, to learn whose fault the refusal was.
    async fn test_suspect(&mut self, suspect: &Batch, refusal: Reply) -> Result<Outcome, GaveUp> {
        let control = self.with_store(|lane| lane.controls.pick(&lane.queue, suspect)).await?;
        let Some(control) = control else {
            return Ok(Outcome::Pause(refusal));
        };
        let reply = self.transport.send(control.body.clone()).await;
        if reply.verdict.is_accepted() {
            self.on_accepted(&control, &reply).await?;
        }
        match reply.verdict {
            Verdict::Accepted { rejected: 0 } => self.resend_or_drop(suspect, refusal).await,
            Verdict::Unavailable => Ok(Outcome::Pause(reply)),
            _ => {
                self.controls.record_failure(&control);
                Ok(Outcome::Pause(refusal))
            }
        }
    }

    /// The destination takes other data now, but its fault may have ended only since the refusal.
    async fn resend_or_drop(&mut self, suspect: &Batch, refusal: Reply) -> Result<Outcome, GaveUp> {
        for _ in 0..FINAL_ATTEMPTS {
            let reply = self.transport.send(suspect.body.clone()).await;
            if reply.verdict.is_accepted() {
                self.controls = Controls::default();
                return self.on_accepted(suspect, &reply).await;
            }
            if reply.verdict.is_about_size() && refusal.verdict.is_about_size() {
                continue;
            }
            if reply.verdict != refusal.verdict {
                return Ok(Outcome::Pause(reply));
            }
        }
        self.reporter.dropped_record(&refusal.message);
        let reason = if refusal.verdict.is_about_size() { TOO_LARGE } else { "refused" };
        self.settle(suspect, all_lost(reason)).await
    }

    /// A backend for traces alone has no route for the rest. A wrong path, or a gateway that is
    /// being set up, has none for traces either.
    async fn on_missing_route(&mut self, batch: &Batch, reply: Reply) -> Result<Outcome, GaveUp> {
        if self.has_accepted || !self.server_takes_traces().await {
            return Ok(Outcome::Pause(reply));
        }
        // All routes may have come up since the first answer.
        let reply = self.transport.send(batch.body.clone()).await;
        match reply.verdict {
            Verdict::Accepted { .. } => self.on_accepted(batch, &reply).await,
            Verdict::Unsupported => {
                self.unsupported_until = Some(Instant::now() + UNSUPPORTED_RECHECK);
                self.reporter.unsupported(&reply.message);
                self.settle(batch, all_lost(UNSUPPORTED)).await
            }
            _ => Ok(Outcome::Pause(reply)),
        }
    }

    async fn server_takes_traces(&self) -> bool {
        let Some(traces_route) = self.traces_route_to_same_server() else { return false };
        let reply = Transport::new(traces_route).send(Bytes::new()).await;
        match reply.verdict {
            Verdict::Accepted { .. } => true,
            // It may only dislike empty requests.
            Verdict::Refused => self.reporter.state_of(Signal::Traces) == State::Ok,
            _ => false,
        }
    }

    /// `None` for the lane of traces itself.
    fn traces_route_to_same_server(&self) -> Option<Route> {
        let own = &self.transport.route;
        if own.signal == Signal::Traces {
            return None;
        }
        let found = self.hub.rules.routes.iter().find(|route| {
            route.signal == Signal::Traces
                && route.destination == own.destination
                && route.url.origin() == own.url.origin()
        });
        found.cloned()
    }

    async fn settle(&mut self, batch: &Batch, loss: Loss) -> Result<Outcome, GaveUp> {
        self.with_store(|lane| lane.queue.settle(batch, loss)).await?;
        self.suspect = None;
        self.retry.reset();
        Ok(Outcome::Settled)
    }

    async fn pause(&mut self, attempted_at: Instant, reply: &Reply) -> Result<(), GaveUp> {
        if reply.verdict.state() == State::Unreachable {
            self.reporter.unreachable(&reply.message);
        } else {
            self.reporter.paused(&reply.message);
        }
        self.retry.back_off(attempted_at, reply.retry_after).await
    }

    /// Tries until the store works again, so that a full disk makes no batch go twice.
    async fn with_store<T>(&mut self, work: impl Fn(&mut Self) -> store::Result<T>) -> Result<T, GaveUp> {
        loop {
            match work(self) {
                Ok(value) => return Ok(value),
                Err(_) => self.retry.back_off(Instant::now(), None).await?,
            }
        }
    }
}
