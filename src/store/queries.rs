//! Reads the history over a connection of its own, which never makes the daemon wait.

mod filter;
mod search;
mod sums;

use std::path::Path;

use rusqlite::{Connection, OpenFlags};
use serde::Serialize;

use super::chunks::{SPAN_ID_BYTES, request_in, rows_of};
use super::{FILE, Result, format_of, sessions};
use crate::agents::Tracker;
use crate::text::format;
use crate::time::UnixTime;
pub use filter::{Filter, Match, UNKNOWN};
pub use search::{Hit, Words};
pub use sums::{Calls, FailureRow, Sums, UsageRow};

pub struct Reader(Connection);

#[derive(Debug, Serialize)]
pub struct Summary {
    pub id: String,
    #[serde(skip)]
    pub number: i64,
    pub agent: String,
    /// `telemetry`, `saved_chat` or `example`.
    pub origin: String,
    pub started: jiff::Timestamp,
    pub ended: jiff::Timestamp,
    pub project: Option<String>,
    /// The one that was checked out when its latest turn ended.
    pub branch: Option<String>,
    pub first_prompt: Option<String>,
    pub turns: u32,
    pub errors: u32,
    pub live: bool,
    #[serde(flatten)]
    pub sums: Sums,
}

impl Summary {
    pub fn started_at(&self) -> String {
        format::minute(self.started)
    }

    pub fn last_active(&self) -> String {
        format::minute(self.ended)
    }

    pub fn duration(&self) -> String {
        format::duration(UnixTime::from(self.ended).since(self.started.into()))
    }

    pub fn project_name(&self) -> &str {
        format::folder_name(self.project.as_deref().unwrap_or_default())
    }

    /// A word for a session that is not from telemetry.
    pub fn origin_mark(&self) -> Option<String> {
        (self.origin != "telemetry").then(|| self.origin.replace('_', " "))
    }
}

impl Reader {
    /// `None` if nothing has been stored in this folder.
    pub fn open(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(FILE);
        if !path.exists() {
            return Ok(None);
        }
        let db = Connection::open_with_flags(
            &path,
            OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )?;
        // One transaction for all its reads, so that a span is seen as open or as finished, never neither.
        db.execute_batch("PRAGMA cache_size = -512; PRAGMA temp_store = MEMORY; BEGIN")?;
        match format_of(&db, &path)? {
            0 => return Ok(None),
            1 => db.execute_batch(include_str!("format_1_views.sql"))?,
            _ => {}
        }
        db.execute_batch("PRAGMA query_only = true")?;
        Ok(Some(Self(db)))
    }

    /// Newest first.
    pub fn sessions(&self, filter: &Filter, limit: u32, offset: u64) -> Result<Vec<Summary>> {
        let matches = self.matches(filter)?;
        let listed = matches.iter().filter(|found| found.is_listed_by(filter));
        listed.skip(offset as usize).take(limit as usize).map(|found| self.summary(found.number)).collect()
    }

    /// The session with this id, or else up to two whose id starts with it.
    pub fn find(&self, id: &str) -> Result<Vec<Summary>> {
        let sql = "SELECT number FROM summaries WHERE id >= ?1 AND id < ?1 || char(1114111) AND NOT has_expired ORDER BY id LIMIT 2";
        let mut found = self
            .0
            .prepare(sql)?
            .query_map([id], |row| row.get(0))?
            .map(|number| self.summary(number?))
            .collect::<Result<Vec<_>>>()?;
        if found.first().is_some_and(|first| first.id == id) {
            found.truncate(1);
        }
        Ok(found)
    }

    pub fn summary(&self, number: i64) -> Result<Summary> {
        let sums = self.sums_of(number)?;
        let sql = "SELECT id, agent, origin, started, ended, project, branch, prompt, turns, errors,
            EXISTS (SELECT 1 FROM sessions WHERE key = id AND phase = 2) FROM summaries WHERE number = ?";
        Ok(self.0.prepare_cached(sql)?.query_row([number], |row| {
            let (id, agent, origin, started, ended, project, branch, first_prompt, turns, errors, live) =
                row.try_into()?;
            let [started, ended] = [started, ended].map(UnixTime::timestamp);
            Ok(Summary {
                id,
                number,
                agent,
                origin,
                started,
                ended,
                project,
                branch,
                first_prompt,
                turns,
                errors,
                live,
                sums,
            })
        })?)
    }

    /// Hands each stored trace request of a session to `each`.
    pub fn chunks(&self, session: &Summary, mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut select = self
            .0
            .prepare_cached("SELECT span_ids, body FROM chunks WHERE id BETWEEN ? AND ? ORDER BY id")?;
        for request in select.query_map(rows_of(session.number), request_in)? {
            each(&request?);
        }
        Ok(())
    }

    /// The last stored requests that have `spans` spans together, the oldest first, and whether that is all.
    pub fn latest_chunks(&self, session: &Summary, spans: usize) -> Result<(Vec<Vec<u8>>, bool)> {
        let sql = "SELECT span_ids, body FROM chunks WHERE id BETWEEN ? AND ? ORDER BY id DESC";
        let mut select = self.0.prepare_cached(sql)?;
        let mut rows = select.query(rows_of(session.number))?;
        let mut requests = Vec::new();
        let mut found = 0;
        while found < spans
            && let Some(row) = rows.next()?
        {
            found += row.get_ref(0)?.as_blob().unwrap_or_default().len() / SPAN_ID_BYTES;
            requests.push(request_in(row)?);
        }
        requests.reverse();
        Ok((requests, found < spans))
    }

    pub fn state(&self, key: &str) -> Result<Option<Tracker>> {
        sessions::load(&self.0, key)
    }
}
