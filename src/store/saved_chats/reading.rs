//! What the history holds that a chat is compared with.

use rusqlite::params;

use super::part::{Part, Telemetry, Times, is_chat};
use crate::store::chunks::{request_in, rows_of};
use crate::store::history::Progress;
use crate::store::{Result, Txn};
use crate::time::UnixTime;

pub(super) enum Beside {
    Any,
    WithChat,
}

impl Txn<'_> {
    /// Those that end at `since` or later.
    pub(super) fn chat_parts(&self, number: i64, since: UnixTime) -> Result<Vec<Part>> {
        let sql = "SELECT span_ids, body, id FROM chunks WHERE id BETWEEN ? AND ? AND cut_off_at >= ?
            AND (SELECT has_chat FROM summaries WHERE number = ?)";
        let [first, last] = rows_of(number);
        let mut parts = Vec::new();
        let mut select = self.db.prepare_cached(sql)?;
        for row in select
            .query_map(params![first, last, since, number], |row| Ok((request_in(row)?, row.get(2)?)))?
        {
            let (request, chunk) = row?;
            if is_chat(&request) {
                parts.extend(Part::of(request, Some(chunk)));
            }
        }
        Ok(parts)
    }

    pub(super) fn own_telemetry(&self, number: i64) -> Result<Telemetry> {
        let mut telemetry = Telemetry::default();
        if !self.is_only_chat(number)? {
            telemetry.times.extend(self.expired_times(number)?);
        }
        self.telemetry_chunks(number, |request| telemetry.add_own(request))?;
        Ok(telemetry)
    }

    pub(super) fn telemetry_chunks(&self, number: i64, mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut select =
            self.db.prepare_cached("SELECT span_ids, body FROM chunks WHERE id BETWEEN ? AND ?")?;
        for request in select.query_map(rows_of(number), request_in)? {
            let request = request?;
            if !is_chat(&request) {
                each(&request);
            }
        }
        Ok(())
    }

    /// The number and id of each other session of the agent that was at work in these times.
    pub(super) fn sessions_beside(
        &self,
        session: &Progress<'_>,
        times: &Times,
        which: Beside,
    ) -> Result<Vec<(i64, String)>> {
        let sql =
            "SELECT number, id FROM summaries WHERE ended >= ? AND started <= ? AND agent = ? AND id != ?";
        let mut select = match which {
            Beside::Any => self.db.prepare_cached(sql)?,
            Beside::WithChat => self.db.prepare_cached(&format!("{sql} AND has_chat"))?,
        };
        let values = params![times.start(), times.end(), session.agent, session.id];
        Ok(select.query_map(values, |row| row.try_into())?.collect::<rusqlite::Result<_>>()?)
    }

    /// The whole of the session, if some of its sums have outlived their spans.
    pub(super) fn expired_times(&self, number: i64) -> Result<Option<Times>> {
        let sql = "SELECT started, ended,
            EXISTS (SELECT 1 FROM usage WHERE session = number AND usage.has_expired)
            FROM summaries WHERE number = ?";
        let (started, ended, has_expired): (UnixTime, UnixTime, bool) =
            self.db.prepare_cached(sql)?.query_row([number], |row| row.try_into())?;
        Ok(has_expired.then_some(started..=ended))
    }

    pub(super) fn is_only_chat(&self, number: i64) -> Result<bool> {
        let sql = "SELECT origin = 'saved_chat' FROM summaries WHERE number = ?";
        Ok(self.db.prepare_cached(sql)?.query_row([number], |row| row.get(0))?)
    }
}
