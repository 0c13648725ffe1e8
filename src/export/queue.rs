//! A lane's rows in the outbox, and how many of them go in one request.

use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;

use crate::config::routes::Route;
use crate::otlp::{Signal, batch};
use crate::pipeline::hub::Hub;
use crate::store::outbox::{Head, Loss, Pick};
use crate::store::{Result, Txn};

pub const BATCH_BYTES: usize = 1 << 20;
/// A request of this size is not slow because of its size.
pub const SMALL_BYTES: usize = 16 << 10;

/// Neighbouring rows, as one request.
pub struct Batch {
    pub rows: RangeInclusive<i64>,
    pub body: Bytes,
    /// No row is behind these.
    pub is_last: bool,
}

impl Batch {
    pub fn first_row(&self) -> i64 {
        *self.rows.start()
    }
}

impl From<Head> for Batch {
    fn from(head: Head) -> Self {
        Self { rows: head.rows, body: head.body.into(), is_last: head.is_last }
    }
}

pub struct Queue {
    hub: Arc<Hub>,
    destination: String,
    signal: Signal,
    /// The size of a request that the link carries within the timeout.
    batch_bytes: usize,
    /// Rows up to this one failed together, and are sent one by one.
    one_by_one_until: i64,
}

impl Queue {
    pub fn new(hub: Arc<Hub>, route: &Route) -> Self {
        let destination = route.destination.clone();
        Self { hub, destination, signal: route.signal, batch_bytes: BATCH_BYTES, one_by_one_until: 0 }
    }

    pub fn has_waiting(&self) -> bool {
        self.hub.pipeline().store.has_waiting(&self.destination, self.signal)
    }

    pub fn oldest_batch(&self) -> Result<Option<Batch>> {
        let head =
            self.write(|txn| txn.head(&self.destination, self.signal, |row| self.batch_bytes_from(row)))?;
        Ok(head.map(Batch::from))
    }

    /// The room in a batch that starts at this row. With none, the row goes alone.
    fn batch_bytes_from(&self, first_row: i64) -> usize {
        if first_row <= self.one_by_one_until { 0 } else { self.batch_bytes }
    }

    pub fn oldest_row(&self) -> Result<Option<Batch>> {
        let head = self.write(|txn| txn.head(&self.destination, self.signal, |_| 0))?;
        Ok(head.map(Batch::from))
    }

    pub fn row_behind(&self, row: i64, pick: Pick) -> Result<Option<Batch>> {
        let found = self.write(|txn| txn.row_behind(&self.destination, self.signal, row, pick))?;
        Ok(found.map(Batch::from))
    }

    /// Takes the rows off the lane, as delivered or dropped.
    pub fn settle(&self, batch: &Batch, loss: Loss) -> Result<()> {
        self.write(|txn| txn.settle(&self.destination, self.signal, batch.rows.clone(), loss))
    }

    /// Makes the oldest batch go in smaller requests. Returns false if it is a single record.
    pub fn split(&mut self, oldest: &Batch) -> Result<bool> {
        self.one_by_one_until = self.one_by_one_until.max(*oldest.rows.end());
        if oldest.rows.start() != oldest.rows.end() {
            return Ok(true);
        }
        let Some(halves) = batch::split(&oldest.body) else { return Ok(false) };
        self.write(|txn| txn.split(&self.destination, self.signal, oldest.first_row(), &halves))?;
        Ok(true)
    }

    pub fn shrink_batches(&mut self, too_slow: &Batch) {
        self.batch_bytes = (too_slow.body.len() / 2).clamp(SMALL_BYTES, BATCH_BYTES);
    }

    pub fn grow_batches(&mut self, quick: &Batch) {
        self.batch_bytes = self.batch_bytes.max(quick.body.len() * 2).min(BATCH_BYTES);
    }

    fn write<T>(&self, work: impl FnOnce(&mut Txn<'_>) -> Result<T>) -> Result<T> {
        self.hub.write(|pipeline, now| {
            let result = pipeline.store.write(work);
            pipeline.note_activity(now);
            result
        })
    }
}
