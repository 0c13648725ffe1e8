//! Reads through the backlog, and takes records out of it before they are delivered.

use std::ops::RangeInclusive;

use rusqlite::OptionalExtension;

use super::body::{self, Body};
use super::outbox::{DAMAGED, all_lost};
use super::{Result, Txn};
use crate::otlp::{Signal, batch};
use crate::time::UnixTime;

/// The reason under which removed records count as dropped.
const DELETED: &str = "deleted";

/// What is left of a request, or `None` if it stays as it is.
pub type Remainder = Option<Vec<u8>>;

struct Row {
    id: i64,
    stored_at: UnixTime,
    /// `None` if it is damaged.
    request: Option<Vec<u8>>,
}

/// The oldest row of a lane, without its request.
struct FirstRow {
    lane_index: usize,
    signal: Signal,
    id: i64,
    stored_at: UnixTime,
}

impl Txn<'_> {
    /// Hands each waiting request to `each`, with the time at which it was stored.
    pub fn read_backlog(&self, mut each: impl FnMut(Signal, &[u8], UnixTime)) -> Result<()> {
        for (lane_index, lane) in self.sizes.outbox.lanes.iter().enumerate() {
            let mut unread = lane.row_ids();
            while let Some(row) = self.next_row(lane_index, &mut unread)? {
                each(lane.signal, &row.request.unwrap_or_default(), row.stored_at);
            }
        }
        Ok(())
    }

    /// Drops what was stored before `cutoff`, and then the oldest rows, spans last, until the rest
    /// fit in `max_bytes`. Returns the time at which the oldest remaining row was stored.
    pub fn trim_backlog(&mut self, max_bytes: u64, cutoff: UnixTime) -> Result<Option<UnixTime>> {
        loop {
            let first_rows = self.first_rows()?;
            let is_too_large = self.sizes.outbox.bytes() > max_bytes;
            if let Some(expired) = first_rows.iter().find(|row| row.stored_at < cutoff) {
                self.drop_row(expired.lane_index, expired.id, "too_old")?;
            } else if is_too_large && let Some(row) = least_valuable(&first_rows) {
                self.drop_row(row.lane_index, row.id, "backlog_full")?;
            } else {
                return Ok(first_rows.iter().map(|row| row.stored_at).min());
            }
        }
    }

    /// Replaces each waiting request with its remainder. Returns the number of records removed.
    pub fn remove_from_backlog(&mut self, remainder: impl Fn(Signal, &[u8]) -> Remainder) -> Result<u64> {
        let mut removed = 0;
        for lane_index in 0..self.sizes.outbox.lanes.len() {
            removed += self.remove_from_lane(lane_index, &remainder)?;
        }
        Ok(removed)
    }

    /// Returns the number of records removed.
    pub fn clear_backlog(&mut self) -> Result<u64> {
        let mut removed = 0;
        for lane_index in 0..self.sizes.outbox.lanes.len() {
            let lane = self.lane(lane_index).clone();
            let records = self.delete_rows(lane_index, lane.row_ids())?;
            self.count_dropped(&lane.destination, lane.signal, DELETED, records)?;
            removed += records;
        }
        Ok(removed)
    }

    fn remove_from_lane(
        &mut self,
        lane_index: usize,
        remainder: impl Fn(Signal, &[u8]) -> Remainder,
    ) -> Result<u64> {
        let lane = self.lane(lane_index).clone();
        let mut unread = lane.row_ids();
        let mut removed = 0;
        let mut is_first = true;
        while let Some(Row { id, stored_at, request }) = self.next_row(lane_index, &mut unread)? {
            // An exporter may hold the first row, and put halves of its old content under that id.
            let new_id = if is_first { id - 1 } else { id };
            is_first = false;
            let Some(request) = request else {
                // It can never be sent, and may hold what is to be removed.
                self.drop_row(lane_index, id, DAMAGED)?;
                continue;
            };
            let Some(rest) = remainder(lane.signal, &request) else { continue };
            let records = self.delete_rows(lane_index, id..=id)?;
            let kept = batch::count(&rest);
            if kept > 0 {
                self.insert_row(lane_index, new_id, stored_at, kept, Body::new(&rest).packed())?;
            }
            removed += records.saturating_sub(kept);
        }
        self.count_dropped(&lane.destination, lane.signal, DELETED, removed)?;
        Ok(removed)
    }

    fn drop_row(&mut self, lane_index: usize, id: i64, reason: &'static str) -> Result<()> {
        let lane = self.lane(lane_index).clone();
        self.settle(&lane.destination, lane.signal, id..=id, all_lost(reason))
    }

    /// The first row of each lane that has one.
    fn first_rows(&self) -> Result<Vec<FirstRow>> {
        let sql = "SELECT id, stored_at FROM outbox WHERE id >= ? ORDER BY id LIMIT 1";
        let mut first_rows = Vec::new();
        for (lane_index, lane) in self.sizes.outbox.lanes.iter().enumerate() {
            if lane.bytes == 0 {
                continue;
            }
            let mut select = lane.prepare(self.db, sql)?;
            let first_row = select.query_row([lane.row_ids().start()], |row| {
                Ok(FirstRow { lane_index, signal: lane.signal, id: row.get(0)?, stored_at: row.get(1)? })
            })?;
            first_rows.push(first_row);
        }
        Ok(first_rows)
    }

    /// Reads the first row of `unread`, and moves the start of `unread` past it.
    fn next_row(&self, lane_index: usize, unread: &mut RangeInclusive<i64>) -> Result<Option<Row>> {
        let sql = "SELECT id, stored_at, body FROM outbox WHERE id BETWEEN ? AND ? ORDER BY id LIMIT 1";
        let mut select = self.lane(lane_index).prepare(self.db, sql)?;
        let row = select.query_row([unread.start(), unread.end()], Row::read).optional()?;
        if let Some(row) = &row {
            *unread = row.id + 1..=*unread.end();
        }
        Ok(row)
    }
}

/// The oldest row of logs or metrics, or else the oldest row of spans.
fn least_valuable(rows: &[FirstRow]) -> Option<&FirstRow> {
    rows.iter().min_by_key(|row| (row.signal == Signal::Traces, row.stored_at))
}

impl Row {
    fn read(row: &rusqlite::Row<'_>) -> rusqlite::Result<Self> {
        let request = body::unpacked(body::in_column(row, 2)?);
        Ok(Self { id: row.get(0)?, stored_at: row.get(1)?, request })
    }
}
