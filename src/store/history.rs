//! Writes finished spans for the viewer, with the sums that its lists need.

use std::collections::HashSet;

use rusqlite::{Connection, OptionalExtension, named_params, params};

use super::{Body, Result, Store, Txn};
use crate::time::UnixTime;
use crate::trace::{Kind, Span};

pub(super) const SESSION_SHIFT: u32 = 28;
/// About what a summary and its sums take, so that many small sessions count against the cap too.
const SUMMARY_BYTES: u64 = 1024;

/// A session as it stands after a batch.
pub struct Progress<'a> {
    pub id: &'a str,
    pub agent: &'a str,
    pub started: UnixTime,
    pub latest: UnixTime,
    pub project: Option<&'a str>,
    pub prompt: Option<&'a str>,
    pub turns: u32,
    pub imported: bool,
}

/// What the history holds of a session.
struct Summary {
    number: i64,
    chunks: i64,
    was_imported: bool,
    /// The session has a turn, a project or a prompt that the summary lacks.
    is_behind: bool,
}

pub(super) fn total_bytes(db: &Connection) -> Result<u64> {
    Ok(db.query_row("SELECT total(bytes) FROM summaries", [], |row| row.get::<_, f64>(0))? as u64)
}

pub(super) fn rows_of(session: i64) -> [i64; 2] {
    [session << SESSION_SHIFT, ((session + 1) << SESSION_SHIFT) - 1]
}

impl Store {
    pub fn history_bytes(&self) -> u64 {
        self.sizes.history_bytes
    }
}

impl Txn<'_> {
    /// Adds the spans that the history does not have yet. `request` holds all of them.
    pub fn record(
        &mut self,
        progress: &Progress<'_>,
        finished: &[Span],
        request: &Body<'_>,
        now: UnixTime,
    ) -> Result<()> {
        let mut bytes = 0;
        let summary = match self.find_summary(progress)? {
            Some(summary) if finished.is_empty() && !summary.is_behind => return Ok(()),
            Some(summary) => summary,
            None => {
                bytes += SUMMARY_BYTES;
                self.add_summary(progress)?
            }
        };
        // Only an import can bring a span a second time.
        let may_repeat = progress.imported || summary.was_imported;
        let known = if may_repeat { self.span_ids(summary.number)? } else { HashSet::new() };
        let new: Vec<&Span> = finished.iter().filter(|span| !known.contains(&span.id().bytes())).collect();
        if !new.is_empty() {
            bytes += self.add_chunk(rows_of(summary.number)[0] + summary.chunks, &new, request)?;
            self.add_usage(summary.number, &new)?;
        }
        let errors = new.iter().filter(|span| !span.is_scope() && span.is_error()).count();

        let mut update = self.db.prepare_cached(
            "UPDATE summaries SET started = min(started, :started), ended = max(ended, :ended), stored_at = :now,
             project = ifnull(project, :project), prompt = ifnull(prompt, :prompt), turns = max(turns, :turns),
             errors = errors + :errors, chunks = chunks + :chunks, bytes = bytes + :bytes,
             imported = imported OR :imported WHERE number = :number",
        )?;
        update.execute(named_params! {
            ":started": progress.started,
            ":ended": progress.latest,
            ":now": now,
            ":project": progress.project,
            ":prompt": progress.prompt,
            ":turns": progress.turns,
            ":errors": errors as i64,
            ":chunks": !new.is_empty(),
            ":bytes": bytes as i64,
            ":imported": progress.imported,
            ":number": summary.number,
        })?;
        self.sizes.history_bytes += bytes;
        Ok(())
    }

    fn find_summary(&self, progress: &Progress<'_>) -> Result<Option<Summary>> {
        let mut select = self.db.prepare_cached(
            "SELECT number, chunks, imported, turns < ? OR project IS NULL AND ? OR prompt IS NULL AND ?
             FROM summaries WHERE id = ?",
        )?;
        let values =
            params![progress.turns, progress.project.is_some(), progress.prompt.is_some(), progress.id];
        let found = select.query_row(values, |row| {
            let (number, chunks, was_imported, is_behind) = row.try_into()?;
            Ok(Summary { number, chunks, was_imported, is_behind })
        });
        Ok(found.optional()?)
    }

    fn add_summary(&self, progress: &Progress<'_>) -> Result<Summary> {
        let mut insert = self.db.prepare_cached(
            "INSERT INTO summaries (id, agent, started, ended, stored_at, turns, imported) VALUES (?, ?, ?, 0, 0, 0, 0)",
        )?;
        let number = insert.insert(params![progress.id, progress.agent, progress.started])?;
        Ok(Summary { number, chunks: 0, was_imported: false, is_behind: true })
    }

    fn span_ids(&self, session: i64) -> Result<HashSet<[u8; 8]>> {
        let mut select = self.db.prepare_cached("SELECT span_ids FROM chunks WHERE id BETWEEN ? AND ?")?;
        let mut known = HashSet::new();
        for ids in select.query_map(rows_of(session), |row| row.get::<_, Vec<u8>>(0))? {
            known.extend(ids?.as_chunks::<8>().0);
        }
        Ok(known)
    }

    /// Returns the bytes that it takes.
    fn add_chunk(&self, id: i64, new: &[&Span], request: &Body<'_>) -> Result<u64> {
        let ids: Vec<u8> = new.iter().flat_map(|span| span.id().bytes()).collect();
        let body = request.packed();
        self.db.prepare_cached("INSERT INTO chunks VALUES (?, ?, ?)")?.execute(params![id, ids, body])?;

        let texts: Vec<&str> = new.iter().flat_map(|span| searchable_texts(span)).flatten().collect();
        let words = texts.join("\n").to_lowercase();
        if !words.is_empty() {
            self.db.prepare_cached("INSERT INTO words VALUES (?, ?)")?.execute(params![id, words])?;
        }
        Ok((ids.len() + body.len() + words.len()) as u64)
    }

    /// Drops the sessions last added to before `oldest`, and then the oldest until the rest fit in
    /// `max_bytes`. Returns when the oldest remaining one was last added to.
    pub fn trim_history(&mut self, max_bytes: u64, oldest: UnixTime) -> Result<Option<UnixTime>> {
        let mut select =
            self.db.prepare("SELECT number, stored_at, bytes FROM summaries ORDER BY stored_at")?;
        for row in select.query_map([], |row| <(i64, UnixTime, i64)>::try_from(row))? {
            let (number, stored_at, bytes) = row?;
            if stored_at >= oldest && self.sizes.history_bytes <= max_bytes {
                return Ok(Some(stored_at));
            }
            self.delete_history_rows(number, bytes)?;
        }
        Ok(None)
    }

    /// The id of each session in the history, and when it was last active.
    pub fn recorded_sessions(&self) -> Result<Vec<(String, UnixTime)>> {
        let mut select = self.db.prepare("SELECT id, ended FROM summaries")?;
        let rows = select.query_map([], |row| row.try_into())?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }

    pub fn delete_history(&mut self, id: &str) -> Result<()> {
        let mut select = self.db.prepare_cached("SELECT number, bytes FROM summaries WHERE id = ?")?;
        match select.query_row([id], |row| row.try_into()).optional()? {
            Some((number, bytes)) => self.delete_history_rows(number, bytes),
            None => Ok(()),
        }
    }

    fn delete_history_rows(&mut self, number: i64, bytes: i64) -> Result<()> {
        self.db.prepare_cached("DELETE FROM chunks WHERE id BETWEEN ? AND ?")?.execute(rows_of(number))?;
        self.db.prepare_cached("DELETE FROM words WHERE id BETWEEN ? AND ?")?.execute(rows_of(number))?;
        self.db.prepare_cached("DELETE FROM usage WHERE session = ?")?.execute([number])?;
        self.db.prepare_cached("DELETE FROM summaries WHERE number = ?")?.execute([number])?;
        self.sizes.history_bytes = self.sizes.history_bytes.saturating_sub(bytes as u64);
        Ok(())
    }
}

fn searchable_texts(span: &Span) -> [Option<&str>; 2] {
    match &span.kind {
        Kind::Turn(_) => [span.input.as_deref(), span.output.as_deref()],
        Kind::Tool(tool) => [Some(&tool.name), tool.detail.as_deref()],
        _ => [None, None],
    }
}
