//! A session expires in two steps: first its spans and its text, and much later its sums.

use super::chunks::rows_of;
use super::{Result, Txn};
use crate::time::UnixTime;

/// Sums do not count against the history's size, so their number is bounded.
const MAX_EXPIRED_SESSIONS: u32 = 200_000;

impl Txn<'_> {
    /// Drops the spans of the sessions last added to before `oldest`, and then of the oldest until the
    /// rest fit in `max_bytes`. Returns when the oldest remaining one was last added to.
    pub fn trim_history(&mut self, max_bytes: u64, oldest: UnixTime) -> Result<Option<UnixTime>> {
        let sql = "SELECT number, stored_at, bytes FROM summaries WHERE NOT has_expired ORDER BY stored_at";
        for row in self.db.prepare(sql)?.query_map([], |row| <(i64, UnixTime, i64)>::try_from(row))? {
            let (number, stored_at, bytes) = row?;
            if stored_at >= oldest && self.sizes.history_bytes <= max_bytes {
                return Ok(Some(stored_at));
            }
            self.keep_only_sums(number)?;
            self.sizes.history_bytes = self.sizes.history_bytes.saturating_sub(bytes as u64);
        }
        Ok(None)
    }

    fn keep_only_sums(&self, number: i64) -> Result<()> {
        self.delete_chunks(rows_of(number))?;
        for sql in [
            "DELETE FROM failures WHERE session = ?",
            "UPDATE usage SET has_expired = 1 WHERE session = ?",
            "UPDATE summaries SET has_expired = 1, needs_recount = 0, prompt = NULL, errors = 0, chunks = 0,
             bytes = 0 WHERE number = ?",
        ] {
            self.db.prepare_cached(sql)?.execute([number])?;
        }
        Ok(())
    }

    /// Drops what is left of the expired sessions last active before `oldest`. Returns when the oldest
    /// remaining one was last active.
    pub fn trim_sums(&mut self, oldest: UnixTime) -> Result<Option<UnixTime>> {
        let sql = "SELECT number, ended FROM summaries WHERE has_expired ORDER BY ended DESC";
        let mut select = self.db.prepare(sql)?;
        let mut oldest_kept = None;
        for (newer, row) in (0..).zip(select.query_map([], |row| <(i64, UnixTime)>::try_from(row))?) {
            let (number, ended) = row?;
            if ended >= oldest && newer < MAX_EXPIRED_SESSIONS {
                oldest_kept = Some(ended);
            } else {
                self.delete_history_rows(number, 0)?;
            }
        }
        Ok(oldest_kept)
    }
}
