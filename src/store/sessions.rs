//! The state of sessions. An ended one is kept for a while, so that it can be resumed.

use rusqlite::{Connection, OptionalExtension, params};
use tracing::warn;

use super::{Result, Txn, state};
use crate::agents::Tracker;
use crate::time::UnixTime;

const MAX_ENDED: u32 = 10_000;

/// The values of the column `phase`.
enum Phase {
    Ended = 0,
    /// Open, with nothing in it that a person would call work.
    Open = 1,
    AtWork = 2,
}

pub(super) fn load(db: &Connection, key: &str) -> Result<Option<Tracker>> {
    let mut select = db.prepare_cached("SELECT state FROM sessions WHERE key = ? AND length(state) > 0")?;
    let found =
        select.query_row([key], |row| Ok(state::decode(row.get_ref(0)?.as_blob().unwrap_or_default())));
    let Some(tracker) = found.optional()? else { return Ok(None) };
    if tracker.is_none() {
        warn!("the stored state of session {key:?} is damaged; it starts afresh");
    }
    Ok(tracker)
}

impl Txn<'_> {
    pub fn session(&self, key: &str) -> Result<Option<Tracker>> {
        load(self.db, key)
    }

    pub fn save_session(&self, key: &str, tracker: &Tracker, now: UnixTime) -> Result<()> {
        let phase = if tracker.session.at_work_since().is_some() {
            Phase::AtWork
        } else if tracker.session.is_open() {
            Phase::Open
        } else {
            Phase::Ended
        };
        let sql = "INSERT INTO sessions (key, phase, stored_at, state) VALUES (?1, ?2, ?3, ?4)
            ON CONFLICT DO UPDATE SET phase = ?2, stored_at = ?3, state = ?4";
        self.db.prepare_cached(sql)?.execute(params![key, phase as u8, now, state::encode(tracker)?])?;
        Ok(())
    }

    /// Empty if none are saved.
    pub fn conversations(&self, key: &str) -> Result<Vec<u8>> {
        let mut select = self.db.prepare_cached("SELECT hashes FROM conversations WHERE key = ?")?;
        let found = select.query_row([key], |row| Ok(row.get_ref(0)?.as_blob().unwrap_or_default().to_vec()));
        Ok(found.optional()?.unwrap_or_default())
    }

    /// They are kept as long as the session's own row is.
    pub fn save_conversations(&self, key: &str, hashes: &[u8]) -> Result<()> {
        let sql = "INSERT INTO conversations SELECT key, ?2 FROM sessions WHERE key = ?1
            ON CONFLICT DO UPDATE SET hashes = ?2";
        self.db.prepare_cached(sql)?.execute(params![key, hashes])?;
        Ok(())
    }

    /// The records under `key` belong to the session under `target` from now on.
    pub fn save_alias(&self, key: &str, target: &str, now: UnixTime) -> Result<()> {
        let sql = "REPLACE INTO sessions (key, phase, stored_at, state, alias_of) VALUES (?, 0, ?, x'', ?)";
        self.db.prepare_cached(sql)?.execute(params![key, now, target])?;
        Ok(())
    }

    pub fn alias_target(&self, key: &str) -> Result<Option<String>> {
        let mut select = self.db.prepare_cached("SELECT alias_of FROM sessions WHERE key = ?")?;
        Ok(select.query_row([key], |row| row.get(0)).optional()?.flatten())
    }

    /// Each alias, with its target.
    pub fn aliases(&self) -> Result<Vec<(String, String)>> {
        let mut select = self.db.prepare("SELECT key, alias_of FROM sessions WHERE alias_of IS NOT NULL")?;
        let rows = select.query_map([], |row| row.try_into())?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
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
    pub fn saved_sessions(&self) -> Result<Vec<(String, UnixTime)>> {
        let mut select = self.db.prepare("SELECT key, stored_at FROM sessions")?;
        let rows = select.query_map([], |row| row.try_into())?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }

    pub fn open_sessions(&self) -> Result<Vec<String>> {
        let mut keys = self.db.prepare("SELECT key FROM sessions WHERE phase > 0 ORDER BY stored_at")?;
        Ok(keys.query_map([], |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
    }

    pub fn trim_ended_sessions(&self, oldest: UnixTime) -> Result<()> {
        let sql = "DELETE FROM sessions WHERE phase = 0 AND stored_at < max(?1, ifnull(
            (SELECT stored_at FROM sessions WHERE phase = 0 ORDER BY stored_at DESC LIMIT 1 OFFSET ?2), 0))";
        self.db.execute(sql, params![oldest, MAX_ENDED])?;
        Ok(())
    }
}
