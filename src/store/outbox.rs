//! Requests that wait for a destination, and the count of what became of every record.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use rusqlite::{CachedStatement, Connection, params};
use serde::{Deserialize, Serialize};

use super::{Body, Result, Txn, unpack};
use crate::otlp::{Signal, batch};
use crate::time::Nanos;

const LANE_SHIFT: u32 = 44;
/// Leaves room before a lane's first row for the halves of a row that is split.
const FIRST_SERIAL: i64 = 1 << 32;

#[derive(Clone, Default)]
pub(super) struct Ledger {
    pub(super) lanes: Vec<Lane>,
    /// It only grows, so the id of a row that an exporter holds is never used again.
    last_serial: i64,
}

#[derive(Clone)]
pub(super) struct Lane {
    pub(super) id: i64,
    pub(super) destination: std::sync::Arc<str>,
    pub(super) signal: Signal,
    pub(super) records: u64,
    pub(super) bytes: u64,
}

impl Lane {
    pub(super) fn rows(&self) -> RangeInclusive<i64> {
        self.id << LANE_SHIFT..=((self.id + 1) << LANE_SHIFT) - 1
    }

    /// A statement about `outbox`, on this lane's table.
    pub(super) fn prepare<'db>(&self, db: &'db Connection, sql: &str) -> Result<CachedStatement<'db>> {
        let (before, after) = sql.split_once("outbox").unwrap_or_default();
        Ok(db.prepare_cached(&[before, "outbox_", self.signal.name(), after].concat())?)
    }

    /// The records, the bytes and the last id in a range of rows.
    pub(super) fn measure(&self, db: &Connection, rows: RangeInclusive<i64>) -> Result<(u64, u64, i64)> {
        let sql = "SELECT total(records), total(length(body)), ifnull(max(id), 0) FROM outbox WHERE id BETWEEN ? AND ?";
        let (records, bytes, last): (f64, f64, i64) =
            self.prepare(db, sql)?.query_row([rows.start(), rows.end()], |row| row.try_into())?;
        Ok((records as u64, bytes as u64, last))
    }
}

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

/// Of a request's records, this many are dropped for this reason. The rest were delivered.
pub type Loss = Option<(&'static str, u64)>;

pub fn all_lost(reason: &'static str) -> Loss {
    Some((reason, u64::MAX))
}

impl Ledger {
    pub fn read(db: &Connection) -> Result<Self> {
        let mut ledger = Self { lanes: Vec::new(), last_serial: FIRST_SERIAL };
        let mut lanes = db.prepare("SELECT id, destination, signal FROM lanes")?;
        for row in lanes.query_map([], |row| <(i64, String, String)>::try_from(row))? {
            let (id, destination, signal) = row?;
            let signal = Signal::named(&signal).ok_or(super::Error::Damaged)?;
            let lane = Lane { id, destination: destination.into(), signal, records: 0, bytes: 0 };
            let (records, bytes, last) = lane.measure(db, lane.rows())?;
            ledger.last_serial = ledger.last_serial.max(last - lane.rows().start());
            ledger.lanes.push(Lane { records, bytes, ..lane });
        }
        Ok(ledger)
    }
}

impl super::Store {
    pub fn backlog_bytes(&self) -> u64 {
        self.sizes.outbox.lanes.iter().map(|lane| lane.bytes).sum()
    }

    pub fn has_waiting(&self, destination: &str, signal: Signal) -> bool {
        self.sizes
            .outbox
            .lanes
            .iter()
            .any(|lane| *lane.destination == *destination && lane.signal == signal && lane.bytes > 0)
    }
}

impl Txn<'_> {
    /// The place of a lane in the ledger.
    pub(super) fn lane(&mut self, destination: &str, signal: Signal) -> Result<usize> {
        let lanes = &mut self.sizes.outbox.lanes;
        if let Some(known) =
            lanes.iter().position(|lane| *lane.destination == *destination && lane.signal == signal)
        {
            return Ok(known);
        }
        self.db
            .execute("INSERT INTO lanes (destination, signal) VALUES (?, ?)", [destination, signal.name()])?;
        lanes.push(Lane {
            id: self.db.last_insert_rowid(),
            destination: destination.into(),
            signal,
            records: 0,
            bytes: 0,
        });
        Ok(lanes.len() - 1)
    }

    pub fn enqueue<'d>(
        &mut self,
        to: impl Iterator<Item = &'d str>,
        signal: Signal,
        request: &Body<'_>,
        now: Nanos,
    ) -> Result<()> {
        let records = batch::count(request.plain);
        for destination in to.filter(|_| records > 0) {
            let lane = self.lane(destination, signal)?;
            self.sizes.outbox.last_serial += 1;
            let id = self.sizes.outbox.lanes[lane].rows().start() + self.sizes.outbox.last_serial;
            self.insert(lane, id, now as i64, records, request.packed())?;
        }
        Ok(())
    }

    pub(super) fn insert(
        &mut self,
        lane: usize,
        id: i64,
        stored_at: i64,
        records: u64,
        packed: &[u8],
    ) -> Result<()> {
        let (lane, row) =
            (&mut self.sizes.outbox.lanes[lane], params![id, stored_at, records as i64, packed]);
        lane.prepare(self.db, "INSERT INTO outbox VALUES (?, ?, ?, ?)")?.execute(row)?;
        lane.records += records;
        lane.bytes += packed.len() as u64;
        Ok(())
    }

    /// Returns the number of records that were in the rows.
    pub(super) fn delete(&mut self, lane: usize, rows: RangeInclusive<i64>) -> Result<u64> {
        let lane = &mut self.sizes.outbox.lanes[lane];
        let (records, bytes, _) = lane.measure(self.db, rows.clone())?;
        lane.prepare(self.db, "DELETE FROM outbox WHERE id BETWEEN ? AND ?")?
            .execute([rows.start(), rows.end()])?;
        lane.records = lane.records.saturating_sub(records);
        lane.bytes = lane.bytes.saturating_sub(bytes);
        Ok(records)
    }

    /// The oldest row, and as many more as fit in the bytes that `room` gives for that row's id.
    /// Protobuf requests merge by being joined.
    pub fn head(
        &mut self,
        destination: &str,
        signal: Signal,
        room: impl Fn(i64) -> usize,
    ) -> Result<Option<Head>> {
        let lane = self.lane(destination, signal)?;
        let lane = &self.sizes.outbox.lanes[lane];
        let (mut select, range) = (
            lane.prepare(self.db, "SELECT id, body FROM outbox WHERE id BETWEEN ? AND ? ORDER BY id")?,
            lane.rows(),
        );
        let (mut rows, mut body, mut taken) = (select.query([range.start(), range.end()])?, Vec::new(), None);
        while let Some(row) = rows.next()? {
            let (id, packed) = (row.get(0)?, row.get_ref(1)?.as_blob().unwrap_or_default());
            let size = lz4_flex::block::uncompressed_size(packed).map_or(0, |(size, _)| size);
            match (taken, taken.is_none_or(|(first, _)| body.len() + size <= room(first))) {
                (_, true) if unpack(packed, &mut body).is_some() => {
                    taken = Some((taken.map_or(id, |(first, _)| first), id))
                }
                (None, _) => self.settle(destination, signal, id..=id, all_lost("damaged"))?,
                (Some((first, last)), _) => {
                    return Ok(Some(Head { rows: first..=last, body, is_last: false }));
                }
            }
        }
        Ok(taken.map(|(first, last)| Head { rows: first..=last, body, is_last: true }))
    }

    /// One of the rows that come after the row `id`.
    pub fn row_behind(
        &mut self,
        destination: &str,
        signal: Signal,
        id: i64,
        pick: Pick,
    ) -> Result<Option<Head>> {
        let lane = self.lane(destination, signal)?;
        let lane = &self.sizes.outbox.lanes[lane];
        let sql = match pick {
            Pick::Oldest => "SELECT id, body FROM outbox WHERE id > ? AND id <= ? ORDER BY id",
            Pick::Newest => "SELECT id, body FROM outbox WHERE id > ? AND id <= ? ORDER BY id DESC",
        };
        let mut select = lane.prepare(self.db, sql)?;
        let mut rows = select.query([id, *lane.rows().end()])?;
        while let Some(row) = rows.next()? {
            let id = row.get(0)?;
            let mut body = Vec::new();
            // A damaged row is dropped when it comes to the head.
            if unpack(row.get_ref(1)?.as_blob().unwrap_or_default(), &mut body).is_some() {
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
        let lane = self.lane(destination, signal)?;
        let records = self.delete(lane, rows)?;
        let (reason, lost) = loss.map_or(("", 0), |(reason, lost)| (reason, lost.min(records)));
        self.count_dropped(destination, signal, reason, lost)?;
        let mut count = self.db.prepare_cached("UPDATE lanes SET delivered = delivered + ? WHERE id = ?")?;
        count.execute([(records - lost) as i64, self.sizes.outbox.lanes[lane].id])?;
        Ok(())
    }

    pub fn count_dropped(
        &mut self,
        destination: &str,
        signal: Signal,
        reason: &str,
        records: u64,
    ) -> Result<()> {
        if records > 0 {
            let lane = self.lane(destination, signal)?;
            let sql = "INSERT INTO drops VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET records = records + excluded.records";
            self.db.prepare_cached(sql)?.execute(params![
                self.sizes.outbox.lanes[lane].id,
                reason,
                records as i64
            ])?;
        }
        Ok(())
    }

    /// Puts two halves in the place of a lane's first row, if it is still there.
    pub fn split(&mut self, destination: &str, signal: Signal, id: i64, halves: &[Vec<u8>; 2]) -> Result<()> {
        let lane = self.lane(destination, signal)?;
        let sql = "SELECT max(stored_at) FROM outbox WHERE id = ?";
        let stored_at: Option<i64> =
            self.sizes.outbox.lanes[lane].prepare(self.db, sql)?.query_row([id], |row| row.get(0))?;
        if let Some(stored_at) = stored_at {
            self.delete(lane, id..=id)?;
            for (id, half) in [id - 1, id].into_iter().zip(halves) {
                self.insert(lane, id, stored_at, batch::count(half), Body::new(half).packed())?;
            }
        }
        Ok(())
    }

    /// Drops what was stored before `oldest`, and then the oldest rows, spans last, until the rest
    /// fit in `max_bytes`. Returns the time at which the oldest remaining row was stored.
    pub fn trim_backlog(&mut self, max_bytes: u64, oldest: Nanos) -> Result<Option<Nanos>> {
        let first_row = "SELECT id, stored_at FROM outbox WHERE id >= ? ORDER BY id LIMIT 1";
        loop {
            let mut heads = Vec::new();
            for lane in self.sizes.outbox.lanes.iter().filter(|lane| lane.bytes > 0) {
                let (id, stored_at): (i64, i64) = lane
                    .prepare(self.db, first_row)?
                    .query_row([lane.rows().start()], |row| row.try_into())?;
                heads.push((stored_at as Nanos, id, lane));
            }
            let is_over = heads.iter().map(|(_, _, lane)| lane.bytes).sum::<u64>() > max_bytes;
            let expired =
                heads.iter().find(|(stored_at, ..)| *stored_at < oldest).map(|head| (head, "too_old"));
            let cheapest =
                heads.iter().min_by_key(|(stored_at, _, lane)| (lane.signal == Signal::Traces, *stored_at));
            let Some((&(_, id, lane), reason)) =
                expired.or(cheapest.filter(|_| is_over).map(|head| (head, "backlog_full")))
            else {
                return Ok(heads.iter().map(|(stored_at, ..)| *stored_at).min());
            };
            let (destination, signal) = (lane.destination.clone(), lane.signal);
            self.settle(&destination, signal, id..=id, all_lost(reason))?;
        }
    }

    pub fn tallies(&self) -> Result<BTreeMap<(String, Signal), Tally>> {
        let mut delivered = self.db.prepare_cached("SELECT delivered FROM lanes WHERE id = ?")?;
        let mut drops = self.db.prepare_cached("SELECT reason, records FROM drops WHERE lane = ?")?;
        let tally = |lane: &Lane| {
            let dropped =
                drops.query_map([lane.id], |row| Ok((row.get(0)?, row.get::<_, i64>(1)? as u64)))?;
            let tally = Tally {
                delivered: delivered.query_row([lane.id], |row| row.get::<_, i64>(0))? as u64,
                waiting: lane.records,
                waiting_bytes: lane.bytes,
                dropped: dropped.collect::<rusqlite::Result<_>>()?,
            };
            Ok(((lane.destination.to_string(), lane.signal), tally))
        };
        self.sizes.outbox.lanes.iter().map(tally).collect()
    }
}
