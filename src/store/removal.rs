//! Reads through the backlog, and takes records out of it before they are delivered.

use std::ops::RangeInclusive;

use rusqlite::OptionalExtension;

use super::outbox::all_lost;
use super::{Body, Result, Txn, unpack};
use crate::otlp::{Signal, batch};
use crate::time::Nanos;

/// The reason under which removed records count as dropped.
const DELETED: &str = "deleted";

/// What is left of a request, or `None` if it stays as it is.
pub type Remainder = Option<Vec<u8>>;

struct Row {
    id: i64,
    stored_at: i64,
    /// `None` if it is damaged.
    request: Option<Vec<u8>>,
}

impl Txn<'_> {
    /// Hands each waiting request to `each`, with the time at which it was stored.
    pub fn read_backlog(&self, mut each: impl FnMut(Signal, &[u8], Nanos)) -> Result<()> {
        for (place, lane) in self.sizes.outbox.lanes.iter().enumerate() {
            let mut unread = lane.rows();
            while let Some(row) = self.take_row(place, &mut unread)? {
                each(lane.signal, &row.request.unwrap_or_default(), row.stored_at as Nanos);
            }
        }
        Ok(())
    }

    /// Replaces each waiting request with its remainder. Returns the number of records removed.
    pub fn remove_from_backlog(&mut self, remainder: impl Fn(Signal, &[u8]) -> Remainder) -> Result<u64> {
        let mut removed = 0;
        for place in 0..self.sizes.outbox.lanes.len() {
            removed += self.remove_from_lane(place, &remainder)?;
        }
        Ok(removed)
    }

    /// Returns the number of records removed.
    pub fn clear_backlog(&mut self) -> Result<u64> {
        let mut removed = 0;
        for (place, lane) in self.sizes.outbox.lanes.clone().into_iter().enumerate() {
            let records = self.delete(place, lane.rows())?;
            self.count_dropped(&lane.destination, lane.signal, DELETED, records)?;
            removed += records;
        }
        Ok(removed)
    }

    fn remove_from_lane(
        &mut self,
        place: usize,
        remainder: impl Fn(Signal, &[u8]) -> Remainder,
    ) -> Result<u64> {
        let lane = self.sizes.outbox.lanes[place].clone();
        let mut unread = lane.rows();
        let mut removed = 0;
        let mut is_first = true;
        while let Some(Row { id, stored_at, request }) = self.take_row(place, &mut unread)? {
            // An exporter may hold the first row, and put halves of its old content under that id.
            let new_id = if is_first { id - 1 } else { id };
            is_first = false;
            let Some(request) = request else {
                // It can never be sent, and may hold what is to be removed.
                self.settle(&lane.destination, lane.signal, id..=id, all_lost("damaged"))?;
                continue;
            };
            let Some(rest) = remainder(lane.signal, &request) else { continue };
            let kept = batch::count(&rest);
            removed += self.delete(place, id..=id)?.saturating_sub(kept);
            if kept > 0 {
                self.insert(place, new_id, stored_at, kept, Body::new(&rest).packed())?;
            }
        }
        self.count_dropped(&lane.destination, lane.signal, DELETED, removed)?;
        Ok(removed)
    }

    /// Reads the first row of `unread`, and moves the start of `unread` past it.
    fn take_row(&self, place: usize, unread: &mut RangeInclusive<i64>) -> Result<Option<Row>> {
        let sql = "SELECT id, stored_at, body FROM outbox WHERE id BETWEEN ? AND ? ORDER BY id LIMIT 1";
        let mut select = self.sizes.outbox.lanes[place].prepare(self.db, sql)?;
        let row = select.query_row([unread.start(), unread.end()], Row::read).optional()?;
        if let Some(row) = &row {
            *unread = row.id + 1..=*unread.end();
        }
        Ok(row)
    }
}

impl Row {
    fn read(row: &rusqlite::Row<'_>) -> rusqlite::Result<Self> {
        let mut request = Vec::new();
        let is_whole = unpack(row.get_ref(2)?.as_blob().unwrap_or_default(), &mut request).is_some();
        Ok(Self { id: row.get(0)?, stored_at: row.get(1)?, request: is_whole.then_some(request) })
    }
}
