//! Reads a request's body within the limits of size, time and memory.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use http::StatusCode;
use http_body_util::BodyExt;
use tokio::time::{Instant, timeout, timeout_at};

use super::refusal::Refusal;
use crate::otlp::{DecodeError, MAX_REQUEST_BYTES};

const MAX_IN_FLIGHT_BYTES: usize = 128 << 20;
const LONGEST_STALL: Duration = Duration::from_secs(10);
const LONGEST_UPLOAD: Duration = Duration::from_secs(60);
/// Spares growing the buffer. What is not written takes no memory.
const USUAL_BYTES: usize = 512 << 10;
/// gRPC puts this much before a message.
const FRAMING_BYTES: usize = 5;

/// The bytes of all bodies that are still arriving. Those that have arrived are handled one at a time.
#[derive(Default)]
pub struct Budget(AtomicUsize);

struct Share<'a>(&'a Budget, usize);

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(self.1, Relaxed);
    }
}

impl Budget {
    pub async fn read(&self, mut body: Body) -> Result<Vec<u8>, Refusal> {
        let read = self.collect(&mut body).await;
        if read.is_err() {
            discard(body);
        }
        read
    }

    async fn collect(&self, body: &mut Body) -> Result<Vec<u8>, Refusal> {
        let is_too_large = |size: u64| size > (MAX_REQUEST_BYTES + FRAMING_BYTES) as u64;
        if is_too_large(body.size_hint().lower()) {
            return Err(DecodeError::TooLarge.into());
        }
        let (mut bytes, mut share, end) =
            (Vec::with_capacity(USUAL_BYTES), Share(self, 0), Instant::now() + LONGEST_UPLOAD);
        let too_slow = |_| {
            Refusal::new(
                StatusCode::REQUEST_TIMEOUT,
                "the body came too slowly; send it within 60 s, with no pause of 10 s",
            )
        };
        while let Some(frame) =
            timeout_at(end.min(Instant::now() + LONGEST_STALL), body.frame()).await.map_err(too_slow)?
        {
            let frame = frame.map_err(|error| {
                Refusal::new(StatusCode::BAD_REQUEST, format!("the body was cut off: {error}"))
            })?;
            let Some(data) = frame.data_ref() else { continue };
            share.1 += data.len();
            let in_flight = self.0.fetch_add(data.len(), Relaxed) + data.len();
            if is_too_large(share.1 as u64) {
                return Err(DecodeError::TooLarge.into());
            } else if in_flight > MAX_IN_FLIGHT_BYTES {
                return Err(Refusal::new(
                    StatusCode::SERVICE_UNAVAILABLE,
                    "128 MiB of other requests are arriving; try again",
                ));
            }
            bytes.extend_from_slice(data);
        }
        Ok(bytes)
    }
}

/// Reads on for a moment, so that a sender which is still writing gets the refusal and not a reset.
pub fn discard(mut body: Body) {
    tokio::spawn(timeout(
        Duration::from_secs(2),
        async move { while let Some(Ok(_)) = body.frame().await {} },
    ));
}
