//! The lanes of the outbox and their sizes, kept in memory because reading them takes a scan.
//!
//! A lane is the queue of one destination for one signal. A row's id has the lane's id in its high
//! bits and a serial number in its low bits, so a lane is a range of ids, with the oldest first.

use std::ops::RangeInclusive;
use std::sync::Arc;

use rusqlite::{CachedStatement, Connection};

use crate::otlp::Signal;
use crate::store::{Error, Result};

const SERIAL_BITS: u32 = 44;
/// Leaves room before a lane's first row for the halves of a row that is split.
const FIRST_SERIAL: i64 = 1 << 32;

#[derive(Clone, Default)]
pub struct Ledger {
    pub lanes: Vec<Lane>,
    /// It only grows, so the id of a row that an exporter holds is never used again.
    last_serial: i64,
}

#[derive(Clone)]
pub struct Lane {
    pub id: i64,
    pub destination: Arc<str>,
    pub signal: Signal,
    pub records: u64,
    pub bytes: u64,
}

/// What a range of rows holds.
pub struct Contents {
    pub records: u64,
    pub bytes: u64,
    /// Zero if there are no rows.
    last_id: i64,
}

impl Ledger {
    pub fn read(db: &Connection) -> Result<Self> {
        let mut ledger = Self { lanes: Vec::new(), last_serial: FIRST_SERIAL };
        let mut select = db.prepare("SELECT id, destination, signal FROM lanes")?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()? {
            let destination: String = row.get(1)?;
            let signal_name: String = row.get(2)?;
            let signal = Signal::named(&signal_name).ok_or(Error::Damaged)?;
            let mut lane = Lane::empty(row.get(0)?, &destination, signal);

            let contents = lane.measure(db, lane.row_ids())?;
            lane.records = contents.records;
            lane.bytes = contents.bytes;
            let last_serial = contents.last_id - lane.row_ids().start();
            ledger.last_serial = ledger.last_serial.max(last_serial);
            ledger.lanes.push(lane);
        }
        Ok(ledger)
    }

    pub fn index_of(&self, destination: &str, signal: Signal) -> Option<usize> {
        self.lanes.iter().position(|lane| *lane.destination == *destination && lane.signal == signal)
    }

    pub fn bytes(&self) -> u64 {
        self.lanes.iter().map(|lane| lane.bytes).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.lanes.iter().all(|lane| lane.records == 0)
    }

    pub fn next_row_id(&mut self, lane_index: usize) -> i64 {
        self.last_serial += 1;
        self.lanes[lane_index].row_ids().start() + self.last_serial
    }

    /// Numbers new rows on from where `earlier` stopped.
    pub fn continue_from(&mut self, earlier: &Self) {
        self.last_serial = earlier.last_serial;
    }
}

impl Lane {
    pub fn empty(id: i64, destination: &str, signal: Signal) -> Self {
        Self { id, destination: destination.into(), signal, records: 0, bytes: 0 }
    }

    /// Every id that a row of this lane can have.
    pub fn row_ids(&self) -> RangeInclusive<i64> {
        let first = self.id << SERIAL_BITS;
        let first_of_next_lane = (self.id + 1) << SERIAL_BITS;
        first..=first_of_next_lane - 1
    }

    /// Each signal has a table of its own. The word `outbox` in `sql` stands for this lane's.
    pub fn prepare<'db>(&self, db: &'db Connection, sql: &str) -> Result<CachedStatement<'db>> {
        let (before, after) = sql.split_once("outbox").unwrap_or_default();
        let sql = [before, "outbox_", self.signal.name(), after].concat();
        Ok(db.prepare_cached(&sql)?)
    }

    pub fn measure(&self, db: &Connection, ids: RangeInclusive<i64>) -> Result<Contents> {
        let sql = "SELECT total(records), total(length(body)), ifnull(max(id), 0) FROM outbox WHERE id BETWEEN ? AND ?";
        let mut select = self.prepare(db, sql)?;
        Ok(select.query_row([ids.start(), ids.end()], Contents::read)?)
    }
}

impl Contents {
    fn read(row: &rusqlite::Row<'_>) -> rusqlite::Result<Self> {
        // SQLite's `total` is always a float.
        let records: f64 = row.get(0)?;
        let bytes: f64 = row.get(1)?;
        Ok(Self { records: records as u64, bytes: bytes as u64, last_id: row.get(2)? })
    }
}
