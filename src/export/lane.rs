//! One signal to one destination: batching, order, retries and what counts as dropped.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{debug, info, warn};

use super::reply::{Reply, Verdict};
use super::transport::Transport;
use crate::hub::Hub;
use crate::otlp::{Signal, batch};
use crate::status::{LastError, State, UNSUPPORTED};
use crate::store::outbox::{Head, Loss, all_lost};
use crate::store::{self, Txn};

/// How long a row waits for others to share its request.
const LINGER: Duration = Duration::from_millis(200);
const BATCH_BYTES: usize = 1 << 20;
const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60 * 60);
/// How often a destination that does not take this signal is asked again.
const ASK_AGAIN: Duration = Duration::from_secs(60);

pub struct Lane {
    hub: Arc<Hub>,
    transport: Transport,
    patience: watch::Receiver<Option<Duration>>,
    /// When the failures began, and the wait after the next one.
    failing: Option<(Instant, Duration)>,
    /// Rows up to this one were refused together, and are sent one by one.
    singly_until: i64,
    unsupported_until: Option<Instant>,
}

/// The lane has stopped for good.
struct GaveUp;

impl Lane {
    pub fn new(hub: Arc<Hub>, transport: Transport, patience: watch::Receiver<Option<Duration>>) -> Self {
        Self { hub, transport, patience, failing: None, singly_until: 0, unsupported_until: None }
    }

    pub async fn run(mut self) {
        let mut changes = self.hub.changes();
        loop {
            let is_flushing = self.patience.borrow_and_update().is_some();
            changes.mark_unchanged();
            if self.has_waiting() {
                if !is_flushing {
                    sleep(LINGER).await;
                }
                if self.drain().await.is_err() {
                    return;
                }
            } else if is_flushing {
                return;
            } else {
                tokio::select! {
                    Ok(()) = changes.changed() => {}
                    changed = self.patience.changed() => if changed.is_err() { return },
                }
            }
        }
    }

    fn has_waiting(&self) -> bool {
        self.hub.pipeline().store.has_waiting(&self.transport.route.destination, self.transport.route.signal)
    }

    /// Sends until what is left is too little to go without lingering.
    async fn drain(&mut self) -> Result<(), GaveUp> {
        while let Some(head) = self.next_batch().await? {
            let is_last = head.is_last;
            if self.deliver(head).await? && is_last {
                break;
            }
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    async fn next_batch(&mut self) -> Result<Option<Head>, GaveUp> {
        // One row is enough to find out whether a destination is back.
        let (room, singly_until) = (if self.failing.is_some() { 0 } else { BATCH_BYTES }, self.singly_until);
        self.store(|txn, to, signal| {
            txn.head(to, signal, |first| if first <= singly_until { 0 } else { room })
        })
        .await
    }

    /// Returns whether the rows are off the lane.
    async fn deliver(&mut self, Head { rows, body, .. }: Head) -> Result<bool, GaveUp> {
        let (began, body) = (Instant::now(), Bytes::from(body));
        if self.unsupported_until.is_some_and(|until| began < until) {
            return self.settle(rows, all_lost(UNSUPPORTED)).await;
        }
        let reply = self.send(&body).await;
        debug!(
            "{}: {} bytes of {}: {:?}",
            self.transport.route.destination,
            body.len(),
            self.transport.route.signal,
            reply.verdict
        );
        let loss = match reply.verdict {
            Verdict::Retry(_) | Verdict::Broken => {
                let asked = if let Verdict::Retry(delay) = reply.verdict { delay } else { None };
                self.report(reply);
                return self.back_off(began, asked).await.map(|()| false);
            }
            Verdict::TooLarge | Verdict::Refused if rows.start() != rows.end() => {
                self.singly_until = *rows.end();
                return Ok(false);
            }
            Verdict::TooLarge if let Some(halves) = batch::split(&body) => {
                self.singly_until = self.singly_until.max(*rows.end());
                return self
                    .store(|txn, to, signal| txn.split(to, signal, *rows.start(), &halves))
                    .await
                    .map(|()| false);
            }
            Verdict::TooLarge => all_lost("too_large"),
            Verdict::Refused => all_lost("refused"),
            Verdict::Taken { rejected } => Some(("rejected", rejected)),
            Verdict::Unsupported => {
                self.unsupported_until =
                    (self.transport.route.signal != Signal::Traces).then(|| began + ASK_AGAIN);
                all_lost(UNSUPPORTED)
            }
        };
        self.failing = None;
        self.report(reply);
        self.settle(rows, loss).await
    }

    /// Some servers hang up on a large body and their 413 is lost. One that takes an empty request
    /// and then hangs up again is of that kind.
    async fn send(&self, body: &Bytes) -> Reply {
        let reply = self.transport.send(body.clone()).await;
        let is_suspect =
            reply.verdict == Verdict::Broken && self.failing.is_some() && body.len() > BATCH_BYTES;
        if !is_suspect || self.transport.send(Bytes::new()).await.verdict.state() != State::Ok {
            return reply;
        }
        let reply = self.transport.send(body.clone()).await;
        if reply.verdict == Verdict::Broken { Reply { verdict: Verdict::TooLarge, ..reply } } else { reply }
    }

    async fn settle(&mut self, rows: RangeInclusive<i64>, loss: Loss) -> Result<bool, GaveUp> {
        self.store(|txn, to, signal| txn.settle(to, signal, rows.clone(), loss)).await.map(|()| true)
    }

    /// Tries until the store works again, so that a full disk makes no batch go twice.
    async fn store<T>(
        &mut self,
        work: impl Fn(&mut Txn<'_>, &str, Signal) -> store::Result<T>,
    ) -> Result<T, GaveUp> {
        loop {
            let route = &self.transport.route;
            let result = self.hub.write(|pipeline, now| {
                let result = pipeline.store.write(|txn| work(txn, &route.destination, route.signal));
                pipeline.note_activity(now);
                result
            });
            match result {
                Ok(value) => return Ok(value),
                Err(_) => self.back_off(Instant::now(), None).await?,
            }
        }
    }

    /// Waits from the start of the attempt, so that one which timed out is followed at once.
    async fn back_off(&mut self, attempt: Instant, asked: Option<Duration>) -> Result<(), GaveUp> {
        let (since, backoff) = self.failing.unwrap_or((attempt, FIRST_BACKOFF));
        self.failing = Some((since, (backoff * 2).min(LONGEST_BACKOFF)));
        let allowed = Instant::now() + asked.unwrap_or_default().min(LONGEST_RETRY_AFTER);
        let next = allowed.max(attempt + backoff.mul_f64(0.5 + fastrand::f64() / 2.0));
        if self.patience.borrow_and_update().is_none() {
            tokio::select! {
                () = sleep_until(next) => return Ok(()),
                // A flush is worth one more try now, if the destination allows it.
                Ok(()) = self.patience.changed() => if allowed <= Instant::now() { return Ok(()) },
            }
        }
        if next > since + self.patience.borrow().unwrap_or_default() {
            return Err(GaveUp);
        }
        sleep_until(next).await;
        Ok(())
    }

    /// Logs a change of state, and nothing while it lasts.
    fn report(&self, Reply { verdict, message }: Reply) {
        let (route, state) = (&self.transport.route, verdict.state());
        let mut all = self.hub.health.lock();
        let is_known =
            all.iter().any(|((name, _), other)| *name == route.destination && other.state == state);
        let health = all.entry((route.destination.clone(), route.signal)).or_default();
        let (signal, url) = (route.signal, || route.shown_url());
        match (std::mem::replace(&mut health.state, state), state) {
            (before, after) if before == after => {}
            (State::Untried, State::Ok) => {}
            (_, State::Ok) => info!("{} takes {signal} now", url()),
            (_, State::Unreachable) if is_known => {}
            (_, State::Unreachable) => info!("cannot reach {} ({message}); its data waits on disk", url()),
            (_, State::Unsupported) if signal != Signal::Traces => {
                info!("{} takes no {signal}, so they are dropped", url())
            }
            _ => warn!("{} refused {signal} ({message}); run `gemini-otel-interceptor doctor`", url()),
        }
        if state != State::Ok {
            health.last_error = Some(LastError { at: jiff::Timestamp::now(), message });
        }
    }
}
