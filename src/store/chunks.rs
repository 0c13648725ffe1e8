//! A chunk is a trace request with some of a session's spans. No span is in two chunks.

use std::collections::HashSet;

use rusqlite::{Row, params};

use super::spans::{StoredSpan, id_of};
use super::{Body, Result, Txn, body};
use crate::otlp::batch;
use crate::time::UnixTime;

pub(super) const SESSION_SHIFT: u32 = 28;
pub(super) const SPAN_ID_BYTES: usize = 8;

/// The first and the last id that a session's chunks and words may have.
pub(super) fn rows_of(session: i64) -> [i64; 2] {
    [session << SESSION_SHIFT, ((session + 1) << SESSION_SHIFT) - 1]
}

/// The request in a row that starts with `span_ids, body`. It is empty if the row is damaged.
pub(super) fn request_in(row: &Row<'_>) -> rusqlite::Result<Vec<u8>> {
    let ids = row.get_ref(0)?.as_blob().unwrap_or_default().chunks_exact(SPAN_ID_BYTES);
    let request = body::unpacked(body::in_column(row, 1)?).unwrap_or_default();
    if batch::count(&request) == ids.len() as u64 {
        return Ok(request);
    }
    // Format 1 left repeated spans in the body, and listed only the new ones.
    let listed: HashSet<&[u8]> = ids.collect();
    Ok(only(&request, |id| listed.contains(id)))
}

/// A copy of the request with the spans whose id is wanted.
pub(super) fn only(request: &[u8], is_wanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let mut out = Vec::new();
    for group in batch::groups(request) {
        group.copy(group.resource(), &mut out, |span, out| {
            if is_wanted(id_of(span)) {
                batch::put_record(span, out);
            }
        });
    }
    out
}

impl Txn<'_> {
    /// `spans` are those of `request`. Returns the bytes that the chunk and its words take.
    pub(super) fn add_chunk(
        &self,
        id: i64,
        spans: &[StoredSpan<'_>],
        request: &Body<'_>,
        cut_off_at: Option<UnixTime>,
    ) -> Result<u64> {
        let ids: Vec<u8> = spans.iter().flat_map(|span| span.id).copied().collect();
        let body = request.packed();
        let mut insert = self.db.prepare_cached("INSERT INTO chunks VALUES (?, ?, ?, ?)")?;
        insert.execute(params![id, ids, body, cut_off_at])?;

        let texts: Vec<&str> = spans.iter().flat_map(StoredSpan::searchable_texts).collect();
        let words = texts.join("\n").to_lowercase();
        if !words.is_empty() {
            self.db.prepare_cached("INSERT INTO words VALUES (?, ?)")?.execute(params![id, words])?;
        }
        Ok((ids.len() + body.len() + words.len()) as u64)
    }

    pub(super) fn chunk(&self, id: i64) -> Result<Vec<u8>> {
        let mut select = self.db.prepare_cached("SELECT span_ids, body FROM chunks WHERE id = ?")?;
        Ok(select.query_row([id], request_in)?)
    }

    /// With their words.
    pub(super) fn delete_chunks(&self, first_and_last: [i64; 2]) -> Result<()> {
        self.db.prepare_cached("DELETE FROM chunks WHERE id BETWEEN ? AND ?")?.execute(first_and_last)?;
        self.db.prepare_cached("DELETE FROM words WHERE id BETWEEN ? AND ?")?.execute(first_and_last)?;
        Ok(())
    }

    /// The bytes that a session's chunks and words take.
    pub(super) fn chunk_bytes(&self, session: i64) -> Result<u64> {
        let sql = "SELECT
            (SELECT total(length(span_ids) + length(body)) FROM chunks WHERE id BETWEEN ?1 AND ?2)
            + (SELECT total(octet_length(text)) FROM words WHERE id BETWEEN ?1 AND ?2)";
        Ok(self.db.prepare_cached(sql)?.query_row(rows_of(session), |row| row.get::<_, f64>(0))? as u64)
    }
}
