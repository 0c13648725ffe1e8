//! Reads a request's body within the limits of size, time and memory.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use http::StatusCode;
use http_body_util::BodyExt;
use hyper::body::Frame;
use tokio::time::{Instant, timeout, timeout_at};

use super::refusal::Refusal;
use crate::otlp::{DecodeError, MAX_REQUEST_BYTES, grpc};

const MAX_IN_FLIGHT_BYTES: usize = 128 << 20;
const LONGEST_STALL: Duration = Duration::from_secs(10);
const LONGEST_UPLOAD: Duration = Duration::from_secs(60);
const LONGEST_DISCARD: Duration = Duration::from_secs(2);
/// Spares growing the buffer. What is not written takes no memory.
const USUAL_BYTES: usize = 512 << 10;

/// The bytes of all bodies that are still arriving. Those that have arrived are handled one at a time.
#[derive(Default)]
pub struct Budget {
    in_flight: AtomicUsize,
}

/// One body's part of the budget, which is given back on drop.
struct Reservation<'a> {
    budget: &'a Budget,
    bytes: usize,
}

impl Reservation<'_> {
    fn grow(&mut self, bytes: usize) -> Result<(), Refusal> {
        self.bytes += bytes;
        let in_flight = self.budget.in_flight.fetch_add(bytes, Relaxed) + bytes;
        check_size(self.bytes as u64)?;
        if in_flight > MAX_IN_FLIGHT_BYTES {
            let message = "128 MiB of other requests are arriving; try again";
            return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, message));
        }
        Ok(())
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.budget.in_flight.fetch_sub(self.bytes, Relaxed);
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
        check_size(body.size_hint().lower())?;
        let mut bytes = Vec::with_capacity(USUAL_BYTES);
        let mut reservation = Reservation { budget: self, bytes: 0 };
        let upload_deadline = Instant::now() + LONGEST_UPLOAD;
        while let Some(frame) = next_frame(body, upload_deadline).await? {
            let Some(data) = frame.data_ref() else { continue };
            reservation.grow(data.len())?;
            bytes.extend_from_slice(data);
        }
        Ok(bytes)
    }
}

fn check_size(bytes: u64) -> Result<(), DecodeError> {
    if bytes > (MAX_REQUEST_BYTES + grpc::FRAME_HEADER_BYTES) as u64 {
        Err(DecodeError::TooLarge)
    } else {
        Ok(())
    }
}

async fn next_frame(body: &mut Body, upload_deadline: Instant) -> Result<Option<Frame<Bytes>>, Refusal> {
    let deadline = upload_deadline.min(Instant::now() + LONGEST_STALL);
    let Ok(frame) = timeout_at(deadline, body.frame()).await else {
        let message = "the body came too slowly; send it within 60 s, and never pause for 10 s";
        return Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, message));
    };
    frame
        .transpose()
        .map_err(|error| Refusal::new(StatusCode::BAD_REQUEST, format!("the body was cut off: {error}")))
}

/// Reads on for a moment, so that a sender which is still writing gets the refusal and not a reset.
pub fn discard(body: Body) {
    tokio::spawn(timeout(LONGEST_DISCARD, read_to_end(body)));
}

async fn read_to_end(mut body: Body) {
    while let Some(Ok(_)) = body.frame().await {}
}
