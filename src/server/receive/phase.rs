//! What an HTTP/1 connection is doing, which tells an idle one from one that is slow to send a request.
//!
//! An idle one stays open: closing it races with its next request, and some agents never resend.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, ReadBuf};
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    ReadingHead,
    Serving,
    IdleSince(Instant),
}

impl Phase {
    pub fn idle_since(self) -> Option<Instant> {
        match self {
            Self::IdleSince(since) => Some(since),
            _ => None,
        }
    }
}

/// Returns once the head of a request has taken longer than `limit`.
pub async fn slow_head(phase: &watch::Sender<Phase>, limit: Duration) {
    let mut phase = phase.subscribe();
    loop {
        phase.wait_for(|phase| *phase == Phase::ReadingHead).await.ok();
        if timeout(limit, phase.changed()).await.is_err() {
            return;
        }
    }
}

/// A reader whose first byte after an answer starts the next head.
pub struct Watched<R> {
    pub reader: R,
    pub phase: watch::Sender<Phase>,
}

impl<R: AsyncRead + Unpin> AsyncRead for Watched<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let filled = buffer.filled().len();
        ready!(Pin::new(&mut self.reader).poll_read(context, buffer))?;
        let was_idle = self.phase.borrow().idle_since().is_some();
        if was_idle && buffer.filled().len() > filled {
            self.phase.send_replace(Phase::ReadingHead);
        }
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;

    #[tokio::test]
    async fn only_a_head_that_has_begun_can_be_slow() {
        let phase = watch::Sender::new(Phase::IdleSince(Instant::now()));
        let is_slow =
            async || timeout(Duration::from_millis(20), slow_head(&phase, Duration::ZERO)).await.is_ok();
        assert!(!is_slow().await);
        Watched { reader: &b"POST"[..], phase: phase.clone() }.read_u8().await.unwrap();
        assert!(is_slow().await);
        phase.send_replace(Phase::Serving);
        assert!(!is_slow().await);
    }
}
