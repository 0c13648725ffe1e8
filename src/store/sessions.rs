//! The state of sessions. An ended one is kept for a while, so that it can be resumed.

use rusqlite::{Connection, OptionalExtension, params};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tracing::warn;

use super::{Result, Txn};
use crate::time::Nanos;

const MAX_ENDED: u32 = 10_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    Ended,
    /// Open, with nothing in it that a person would call work.
    Open,
    AtWork,
}

pub(super) fn load<T: DeserializeOwned>(db: &Connection, key: &str) -> Result<Option<T>> {
    let decode =
        |row: &rusqlite::Row<'_>| Ok(rmp_serde::from_slice(row.get_ref(0)?.as_blob().unwrap_or_default()));
    let state =
        db.prepare_cached("SELECT state FROM sessions WHERE key = ?")?.query_row([key], decode).optional()?;
    Ok(state.and_then(|state| {
        state.inspect_err(|_| warn!("the stored state of session {key:?} is damaged; it starts afresh")).ok()
    }))
}

impl Txn<'_> {
    pub fn session<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        load(self.db, key)
    }

    pub fn save_session(&self, key: &str, phase: Phase, state: &impl Serialize, now: Nanos) -> Result<()> {
        let mut encoded = Vec::with_capacity(16 << 10);
        rmp_serde::encode::write(&mut encoded, state)?;
        let sql = "INSERT INTO sessions VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET phase = ?2, stored_at = ?3, state = ?4";
        self.db.prepare_cached(sql)?.execute(params![key, phase as u8, now as i64, encoded])?;
        Ok(())
    }

    pub fn forget_sessions(&self, key_prefix: &str) -> Result<()> {
        self.db
            .execute("DELETE FROM sessions WHERE key >= ?1 AND key < ?1 || char(1114111)", [key_prefix])?;
        Ok(())
    }

    pub fn forget_session(&self, key: &str) -> Result<()> {
        self.db.prepare_cached("DELETE FROM sessions WHERE key = ?")?.execute([key])?;
        Ok(())
    }

    /// The key of each session, open or ended, and when it was last saved.
    pub fn saved_sessions(&self) -> Result<Vec<(String, Nanos)>> {
        let mut select = self.db.prepare("SELECT key, stored_at FROM sessions")?;
        let rows = select.query_map([], |row| Ok((row.get(0)?, row.get::<_, i64>(1)? as Nanos)))?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }

    pub fn open_sessions(&self) -> Result<Vec<String>> {
        let mut keys = self.db.prepare("SELECT key FROM sessions WHERE phase > 0 ORDER BY stored_at")?;
        Ok(keys.query_map([], |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
    }

    pub fn trim_ended_sessions(&self, oldest: Nanos) -> Result<()> {
        let sql = "DELETE FROM sessions WHERE phase = 0 AND stored_at < max(?1, ifnull(
            (SELECT stored_at FROM sessions WHERE phase = 0 ORDER BY stored_at DESC LIMIT 1 OFFSET ?2), 0))";
        self.db.execute(sql, params![oldest as i64, MAX_ENDED])?;
        Ok(())
    }
}
