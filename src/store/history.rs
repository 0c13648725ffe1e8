//! Writes finished spans for the viewer, with the sums that its lists need.

use rusqlite::{Connection, OptionalExtension, named_params, params};

use super::chunks::{request_in, rows_of};
use super::spans::{StoredSpan, spans_in};
use super::{Body, Result, Store, Txn};
use crate::privacy::PREVIEW_CHARS;
use crate::text::cut;
use crate::time::UnixTime;
use crate::trace::names;

/// About what a summary and its sums take, so that many small sessions count against the cap too.
const SUMMARY_BYTES: u64 = 1024;
const RECOUNTED_AT_ONCE: u32 = 16;

/// A session as it stands after a batch.
pub struct Progress<'a> {
    pub id: &'a str,
    pub agent: &'a str,
    pub origin: Origin,
    pub started: UnixTime,
    pub latest: UnixTime,
    pub project: Option<&'a str>,
    pub branch: Option<&'a str>,
    pub prompt: Option<&'a str>,
    pub turns: u32,
    pub imported: bool,
    pub is_open: bool,
    /// The end of a file may have ended these spans before their time.
    pub is_cut_off: bool,
}

impl Progress<'_> {
    fn cut_off_at(&self) -> Option<UnixTime> {
        self.is_cut_off.then_some(self.latest)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Telemetry,
    SavedChat,
    Example,
}

impl Origin {
    fn name(self) -> &'static str {
        match self {
            Self::Telemetry => "telemetry",
            Self::SavedChat => "saved_chat",
            Self::Example => "example",
        }
    }
}

/// What the history holds of a session.
pub(super) struct Summary {
    pub number: i64,
    pub chunks: i64,
    was_imported: bool,
    /// The session has a turn, a project or a prompt that the summary lacks.
    is_behind: bool,
}

pub(super) fn total_bytes(db: &Connection) -> Result<u64> {
    Ok(db.query_row("SELECT total(bytes) FROM summaries", [], |row| row.get::<_, f64>(0))? as u64)
}

impl Store {
    pub fn history_bytes(&self) -> u64 {
        self.sizes.history_bytes
    }
}

impl Txn<'_> {
    /// Adds the finished spans in `request`, of which there may be none.
    pub fn record(&mut self, progress: &Progress<'_>, request: &Body<'_>, now: UnixTime) -> Result<()> {
        // Live telemetry comes within seconds of its chat, so it is spared this search.
        if progress.imported {
            self.replace_other_chats(progress, request.plain)?;
        }
        let mut found = self.find_summary(progress)?;
        if let Some(summary) = found.as_ref().filter(|summary| summary.was_imported)
            && self.replace_own_chat(summary.number, progress, request.plain)?
        {
            found = self.find_summary(progress)?.map(|summary| Summary { is_behind: true, ..summary });
        }
        let summary = match found {
            Some(summary) if request.plain.is_empty() && !summary.is_behind => return Ok(()),
            Some(summary) => summary,
            None => self.add_summary(progress)?,
        };
        self.update_summary(summary.number, progress, now)?;
        if progress.imported {
            self.delete_expired_usage_like(summary.number, request.plain)?;
        }
        // Only an import can bring a span a second time.
        let may_repeat = summary.chunks > 0 && (progress.imported || summary.was_imported);
        if may_repeat && !request.plain.is_empty() {
            return self.merge_spans(&summary, request, progress);
        }
        self.add_spans(&summary, request, progress.cut_off_at()).map(drop)
    }

    pub(super) fn update_summary(&self, number: i64, progress: &Progress<'_>, now: UnixTime) -> Result<()> {
        let mut update = self.db.prepare_cached(
            "UPDATE summaries SET started = min(started, :started), ended = max(ended, :ended), stored_at = :now,
             project = ifnull(project, :project), prompt = ifnull(prompt, :prompt), turns = max(turns, :turns),
             branch = ifnull(:branch, branch), imported = imported OR :imported, has_expired = 0
             WHERE number = :number",
        )?;
        update.execute(named_params! {
            ":started": progress.started,
            ":ended": progress.latest,
            ":now": now,
            ":project": progress.project,
            ":branch": progress.branch,
            ":prompt": progress.prompt,
            ":turns": progress.turns,
            ":imported": progress.imported,
            ":number": number,
        })?;
        Ok(())
    }

    /// Returns whether `request` held a span.
    pub(super) fn add_spans(
        &mut self,
        summary: &Summary,
        request: &Body<'_>,
        cut_off_at: Option<UnixTime>,
    ) -> Result<bool> {
        let spans: Vec<StoredSpan<'_>> = spans_in(request.plain).collect();
        if spans.is_empty() {
            return Ok(false);
        }
        let bytes =
            self.add_chunk(rows_of(summary.number)[0] + summary.chunks, &spans, request, cut_off_at)?;
        self.add_usage(summary.number, &spans)?;
        let mut update = self.db.prepare_cached(
            "UPDATE summaries SET errors = errors + ?, chunks = chunks + 1, bytes = bytes + ? WHERE number = ?",
        )?;
        update.execute([count_errors(&spans), bytes as i64, summary.number])?;
        self.sizes.history_bytes += bytes;
        Ok(true)
    }

    fn merge_spans(&mut self, summary: &Summary, request: &Body<'_>, progress: &Progress<'_>) -> Result<()> {
        let cut_off_at = progress.cut_off_at();
        let reconciled = self.reconcile(summary.number, request.plain, cut_off_at)?;
        let has_added_spans = self.add_spans(summary, &Body::new(&reconciled.request), cut_off_at)?;
        // A file knows only its own turns, and the session may have others.
        let has_added_file = has_added_spans && cut_off_at.is_some();
        // So does a live session that was resumed from an imported one.
        let has_added_turn =
            !progress.imported && spans_in(&reconciled.request).any(|span| span.starts_turn());
        if reconciled.has_removed_spans || has_added_file || has_added_turn {
            self.recount(summary.number)?;
            self.measure(summary.number)?;
        }
        Ok(())
    }

    /// Completes the sums of a few sessions of format 1. Returns whether there were any.
    pub fn recount_migrated(&self) -> Result<bool> {
        let mut select = self.db.prepare("SELECT number FROM summaries WHERE needs_recount LIMIT ?")?;
        let numbers = select.query_map([RECOUNTED_AT_ONCE], |row| row.get(0))?;
        let numbers: Vec<i64> = numbers.collect::<rusqlite::Result<_>>()?;
        for &number in &numbers {
            self.recount(number)?;
            self.db.execute("UPDATE summaries SET needs_recount = 0 WHERE number = ?", [number])?;
        }
        Ok(!numbers.is_empty())
    }

    /// Makes a session's sums, errors, turns and first prompt again from its chunks.
    pub(super) fn recount(&self, number: i64) -> Result<()> {
        self.delete_usage(number)?;
        let mut errors = 0;
        let mut turns = 0;
        let mut first_prompt: Option<(UnixTime, String)> = None;
        let mut select =
            self.db.prepare_cached("SELECT span_ids, body FROM chunks WHERE id BETWEEN ? AND ?")?;
        for request in select.query_map(rows_of(number), request_in)? {
            let request = request?;
            let spans: Vec<StoredSpan<'_>> = spans_in(&request).collect();
            self.add_usage(number, &spans)?;
            errors += count_errors(&spans);
            for turn in spans.iter().filter(|span| span.starts_turn()) {
                turns += 1;
                if let Some(prompt) = turn.text(names::INPUT)
                    && first_prompt.as_ref().is_none_or(|(start, _)| turn.start < *start)
                {
                    first_prompt = Some((turn.start, cut(prompt, PREVIEW_CHARS).to_string()));
                }
            }
        }
        let mut update = self.db.prepare_cached(
            "UPDATE summaries SET errors = ?, turns = max(turns, ?), prompt = ifnull(?, prompt) WHERE number = ?",
        )?;
        update.execute(params![errors, turns, first_prompt.map(|(_, prompt)| prompt), number])?;
        Ok(())
    }

    /// Counts again the bytes that a session takes.
    pub(super) fn measure(&mut self, number: i64) -> Result<()> {
        let sql = "SELECT bytes FROM summaries WHERE number = ?";
        let before: i64 = self.db.prepare_cached(sql)?.query_row([number], |row| row.get(0))?;
        let bytes = SUMMARY_BYTES + self.chunk_bytes(number)?;
        self.db
            .prepare_cached("UPDATE summaries SET bytes = ? WHERE number = ?")?
            .execute([bytes as i64, number])?;
        self.sizes.history_bytes = self.sizes.history_bytes.saturating_sub(before as u64) + bytes;
        Ok(())
    }

    pub(super) fn find_summary(&self, progress: &Progress<'_>) -> Result<Option<Summary>> {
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

    pub(super) fn add_summary(&mut self, progress: &Progress<'_>) -> Result<Summary> {
        let mut insert = self.db.prepare_cached(
            "INSERT INTO summaries (id, agent, origin, started, bytes, ended, stored_at, turns, imported)
             VALUES (?, ?, ?, ?, ?, 0, 0, 0, 0)",
        )?;
        let Progress { id, agent, origin, started, .. } = progress;
        let number = insert.insert(params![id, agent, origin.name(), started, SUMMARY_BYTES as i64])?;
        self.sizes.history_bytes += SUMMARY_BYTES;
        Ok(Summary { number, chunks: 0, was_imported: false, is_behind: true })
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

    pub(super) fn delete_history_rows(&mut self, number: i64, bytes: i64) -> Result<()> {
        self.delete_chunks(rows_of(number))?;
        self.db.prepare_cached("DELETE FROM usage WHERE session = ?")?.execute([number])?;
        self.db.prepare_cached("DELETE FROM failures WHERE session = ?")?.execute([number])?;
        self.db.prepare_cached("DELETE FROM summaries WHERE number = ?")?.execute([number])?;
        self.sizes.history_bytes = self.sizes.history_bytes.saturating_sub(bytes as u64);
        Ok(())
    }
}

fn count_errors(spans: &[StoredSpan<'_>]) -> i64 {
    spans.iter().filter(|span| span.counts_as_error()).count() as i64
}
