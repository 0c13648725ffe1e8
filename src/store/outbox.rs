//! Requests that wait for a destination, and the count of what became of every record.

mod ledger;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use rusqlite::params;
use serde::{Deserialize, Serialize};

use super::body::{self, Body};
use super::{Result, Store, Txn};
use crate::otlp::{Signal, batch};
use crate::time::UnixTime;
pub(super) use ledger::{Lane, Ledger};

/// The reason under which the records of a row that cannot be read count as dropped.
pub(super) const DAMAGED: &str = "damaged";

/// What became of the records that were given to one lane.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    pub delivered: u64,
    pub waiting: u64,
    pub waiting_bytes: u64,
    pub dropped: BTreeMap<String, u64>,
}

/// The oldest rows of a lane, as one request.
pub struct Head {
    pub rows: RangeInclusive<i64>,
    pub body: Vec<u8>,
    /// No row is behind these.
    pub is_last: bool,
}

/// Which of several rows is wanted.
#[derive(Clone, Copy)]
pub enum Pick {
    Oldest,
    Newest,
}

/// Why some of a request's records are dropped, and how many. The rest were delivered.
pub type Loss = Option<(&'static str, u64)>;

pub fn all_lost(reason: &'static str) -> Loss {
    Some((reason, u64::MAX))
}

impl Head {
    /// Adds the next row, unless it is damaged or would take the body past `max_bytes`.
    /// Protobuf requests merge by being joined.
    fn try_append(&mut self, id: i64, packed: &[u8], max_bytes: usize) -> bool {
        let fits = self.body.len() + body::plain_size(packed) <= max_bytes;
        if !fits || body::unpack(packed, &mut self.body).is_none() {
            return false;
        }
        self.rows = *self.rows.start()..=id;
        true
    }
}

impl Store {
    pub fn backlog_bytes(&self) -> u64 {
        self.sizes.outbox.bytes()
    }

    pub fn has_waiting(&self, destination: &str, signal: Signal) -> bool {
        let ledger = &self.sizes.outbox;
        ledger.index_of(destination, signal).is_some_and(|index| ledger.lanes[index].bytes > 0)
    }
}

impl Txn<'_> {
    pub fn enqueue<'d>(
        &mut self,
        destinations: impl Iterator<Item = &'d str>,
        signal: Signal,
        request: &Body<'_>,
        now: UnixTime,
    ) -> Result<()> {
        let records = batch::count(request.plain);
        if records == 0 {
            return Ok(());
        }
        for destination in destinations {
            let lane_index = self.find_or_add_lane(destination, signal)?;
            let id = self.sizes.outbox.next_row_id(lane_index);
            self.insert_row(lane_index, id, now, records, request.packed())?;
        }
        Ok(())
    }

    /// The oldest row, and as many more as fit in the bytes that `max_bytes` gives for that row's id.
    /// Damaged rows in front of it are dropped.
    pub fn head(
        &mut self,
        destination: &str,
        signal: Signal,
        max_bytes: impl Fn(i64) -> usize,
    ) -> Result<Option<Head>> {
        let lane_index = self.find_or_add_lane(destination, signal)?;
        let lane = self.lane(lane_index);
        let ids = lane.row_ids();
        let sql = "SELECT id, body FROM outbox WHERE id BETWEEN ? AND ? ORDER BY id";
        let mut select = lane.prepare(self.db, sql)?;
        let mut rows = select.query([ids.start(), ids.end()])?;

        let mut head = loop {
            let Some(row) = rows.next()? else { return Ok(None) };
            let id = row.get(0)?;
            match body::unpacked(body::in_column(row, 1)?) {
                Some(body) => break Head { rows: id..=id, body, is_last: true },
                None => self.settle(destination, signal, id..=id, all_lost(DAMAGED))?,
            }
        };
        let first_id = *head.rows.start();
        while let Some(row) = rows.next()? {
            if !head.try_append(row.get(0)?, body::in_column(row, 1)?, max_bytes(first_id)) {
                head.is_last = false;
                break;
            }
        }
        Ok(Some(head))
    }

    /// One of the rows that come after the row `id`.
    pub fn row_behind(
        &mut self,
        destination: &str,
        signal: Signal,
        id: i64,
        pick: Pick,
    ) -> Result<Option<Head>> {
        let lane_index = self.find_or_add_lane(destination, signal)?;
        let lane = self.lane(lane_index);
        let sql = match pick {
            Pick::Oldest => "SELECT id, body FROM outbox WHERE id > ? AND id <= ? ORDER BY id",
            Pick::Newest => "SELECT id, body FROM outbox WHERE id > ? AND id <= ? ORDER BY id DESC",
        };
        let mut select = lane.prepare(self.db, sql)?;
        let mut rows = select.query([id, *lane.row_ids().end()])?;
        while let Some(row) = rows.next()? {
            let id = row.get(0)?;
            // A damaged row is passed over here, and dropped when it comes to the head.
            if let Some(body) = body::unpacked(body::in_column(row, 1)?) {
                return Ok(Some(Head { rows: id..=id, body, is_last: false }));
            }
        }
        Ok(None)
    }

    /// Takes rows off the lane, and counts their records as delivered or dropped.
    pub fn settle(
        &mut self,
        destination: &str,
        signal: Signal,
        rows: RangeInclusive<i64>,
        loss: Loss,
    ) -> Result<()> {
        let lane_index = self.find_or_add_lane(destination, signal)?;
        let records = self.delete_rows(lane_index, rows)?;
        let mut delivered = records;
        if let Some((reason, lost)) = loss {
            let dropped = lost.min(records);
            self.count_dropped(destination, signal, reason, dropped)?;
            delivered -= dropped;
        }
        let mut update = self.db.prepare_cached("UPDATE lanes SET delivered = delivered + ? WHERE id = ?")?;
        update.execute([delivered as i64, self.lane(lane_index).id])?;
        Ok(())
    }

    pub fn count_dropped(
        &mut self,
        destination: &str,
        signal: Signal,
        reason: &str,
        records: u64,
    ) -> Result<()> {
        if records == 0 {
            return Ok(());
        }
        let lane_index = self.find_or_add_lane(destination, signal)?;
        let sql = "INSERT INTO drops VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET records = records + excluded.records";
        let mut upsert = self.db.prepare_cached(sql)?;
        upsert.execute(params![self.lane(lane_index).id, reason, records as i64])?;
        Ok(())
    }

    /// Puts two halves in the place of a lane's first row, if it is still there.
    pub fn split(&mut self, destination: &str, signal: Signal, id: i64, halves: &[Vec<u8>; 2]) -> Result<()> {
        let lane_index = self.find_or_add_lane(destination, signal)?;
        let Some(stored_at) = self.row_stored_at(lane_index, id)? else { return Ok(()) };
        self.delete_rows(lane_index, id..=id)?;
        let [first, second] = halves;
        self.insert_row(lane_index, id - 1, stored_at, batch::count(first), Body::new(first).packed())?;
        self.insert_row(lane_index, id, stored_at, batch::count(second), Body::new(second).packed())
    }

    pub fn tallies(&self) -> Result<BTreeMap<(String, Signal), Tally>> {
        let mut tallies = BTreeMap::new();
        for lane in &self.sizes.outbox.lanes {
            let tally = Tally {
                delivered: self.delivered_records(lane)?,
                waiting: lane.records,
                waiting_bytes: lane.bytes,
                dropped: self.dropped_records(lane)?,
            };
            tallies.insert((lane.destination.to_string(), lane.signal), tally);
        }
        Ok(tallies)
    }

    /// The records that one lane has dropped, by reason.
    pub fn dropped(&self, destination: &str, signal: Signal) -> Result<BTreeMap<String, u64>> {
        match self.sizes.outbox.index_of(destination, signal) {
            Some(index) => self.dropped_records(self.lane(index)),
            None => Ok(BTreeMap::new()),
        }
    }

    fn delivered_records(&self, lane: &Lane) -> Result<u64> {
        let mut select = self.db.prepare_cached("SELECT delivered FROM lanes WHERE id = ?")?;
        let records: i64 = select.query_row([lane.id], |row| row.get(0))?;
        Ok(records as u64)
    }

    fn dropped_records(&self, lane: &Lane) -> Result<BTreeMap<String, u64>> {
        let mut select = self.db.prepare_cached("SELECT reason, records FROM drops WHERE lane = ?")?;
        let mut rows = select.query([lane.id])?;
        let mut by_reason = BTreeMap::new();
        while let Some(row) = rows.next()? {
            let records: i64 = row.get(1)?;
            by_reason.insert(row.get(0)?, records as u64);
        }
        Ok(by_reason)
    }

    pub(super) fn lane(&self, lane_index: usize) -> &Lane {
        &self.sizes.outbox.lanes[lane_index]
    }

    /// Returns the lane's index in the ledger. Lanes are never removed, so it stays right.
    fn find_or_add_lane(&mut self, destination: &str, signal: Signal) -> Result<usize> {
        if let Some(index) = self.sizes.outbox.index_of(destination, signal) {
            return Ok(index);
        }
        let sql = "INSERT INTO lanes (destination, signal) VALUES (?, ?)";
        self.db.execute(sql, [destination, signal.name()])?;
        let lanes = &mut self.sizes.outbox.lanes;
        lanes.push(Lane::empty(self.db.last_insert_rowid(), destination, signal));
        Ok(lanes.len() - 1)
    }

    /// `None` if the row is gone.
    fn row_stored_at(&self, lane_index: usize, id: i64) -> Result<Option<UnixTime>> {
        let sql = "SELECT max(stored_at) FROM outbox WHERE id = ?";
        let mut select = self.lane(lane_index).prepare(self.db, sql)?;
        Ok(select.query_row([id], |row| row.get(0))?)
    }

    pub(super) fn insert_row(
        &mut self,
        lane_index: usize,
        id: i64,
        stored_at: UnixTime,
        records: u64,
        packed: &[u8],
    ) -> Result<()> {
        let lane = &mut self.sizes.outbox.lanes[lane_index];
        let mut insert = lane.prepare(self.db, "INSERT INTO outbox VALUES (?, ?, ?, ?)")?;
        insert.execute(params![id, stored_at, records as i64, packed])?;
        lane.records += records;
        lane.bytes += packed.len() as u64;
        Ok(())
    }

    /// Returns the number of records that were in the rows.
    pub(super) fn delete_rows(&mut self, lane_index: usize, ids: RangeInclusive<i64>) -> Result<u64> {
        let lane = &mut self.sizes.outbox.lanes[lane_index];
        let deleted = lane.measure(self.db, ids.clone())?;
        let mut delete = lane.prepare(self.db, "DELETE FROM outbox WHERE id BETWEEN ? AND ?")?;
        delete.execute([ids.start(), ids.end()])?;
        lane.records = lane.records.saturating_sub(deleted.records);
        lane.bytes = lane.bytes.saturating_sub(deleted.bytes);
        Ok(deleted.records)
    }
}
