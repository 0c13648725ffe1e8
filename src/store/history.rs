//! Writes finished spans for the viewer, with the sums that its lists need.

use std::collections::{BTreeMap, HashSet};

use rusqlite::{Connection, OptionalExtension, params};

use super::{Body, Result, Store, Txn};
use crate::session::event::{Nanos, SECOND};
use crate::session::work::{Totals, What, Work};
use crate::time;

pub(super) const SESSION_SHIFT: u32 = 28;
/// About what a summary and its sums take, so that many small sessions count against the cap too.
const SUMMARY_BYTES: u64 = 1024;

/// A session as it stands after a batch.
pub struct Progress<'a> {
    pub id: &'a str,
    pub started: Nanos,
    pub latest: Nanos,
    pub project: Option<&'a str>,
    pub prompt: Option<&'a str>,
    pub turns: u32,
    pub imported: bool,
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
    /// Adds the work that the history does not have yet. `request` holds the spans of all of it.
    pub fn record(
        &mut self,
        progress: &Progress<'_>,
        finished: &[Work],
        request: &Body<'_>,
        now: Nanos,
    ) -> Result<()> {
        let Progress { id, started, latest, project, prompt, turns, imported } = *progress;
        let find = "SELECT number, chunks, imported,
            turns < ? OR project IS NULL AND ? OR prompt IS NULL AND ? FROM summaries WHERE id = ?";
        let news = params![turns, project.is_some(), prompt.is_some(), id];
        let found = self.db.prepare_cached(find)?.query_row(news, |row| row.try_into()).optional()?;
        let (mut number, chunks, was_imported, is_behind): (i64, i64, bool, bool) =
            found.unwrap_or((0, 0, false, true));
        if finished.is_empty() && !is_behind {
            return Ok(());
        }
        let mut bytes = 0;
        if number == 0 {
            let insert = "INSERT INTO summaries (id, started, ended, stored_at, turns, imported) VALUES (?, ?, 0, 0, 0, 0)";
            number = self.db.prepare_cached(insert)?.insert(params![id, started as i64])?;
            bytes += SUMMARY_BYTES;
        }
        // Only an import can bring a span a second time.
        let known = if imported || was_imported { self.span_ids(number)? } else { HashSet::new() };
        let new: Vec<&Work> =
            finished.iter().filter(|work| !known.contains(&work.anchor.span_id())).collect();
        if !new.is_empty() {
            bytes += self.add_chunk(rows_of(number)[0] + chunks, &new, request)?;
            self.add_usage(number, &new)?;
        }
        let is_step =
            |work: &&&Work| matches!(work.what, What::Call { .. } | What::Tool { .. } | What::Hook(_));
        let errors = new.iter().filter(is_step).filter(|work| work.is_error()).count() as i64;
        let update = "UPDATE summaries SET started = min(started, ?), ended = max(ended, ?), stored_at = ?,
            project = ifnull(project, ?), prompt = ifnull(prompt, ?), turns = max(turns, ?), errors = errors + ?,
            chunks = chunks + ?, bytes = bytes + ?, imported = imported OR ? WHERE number = ?";
        let [started, latest, now, size] = [started, latest, now, bytes].map(|number| number as i64);
        let values = params![
            started,
            latest,
            now,
            project,
            prompt,
            turns,
            errors,
            !new.is_empty(),
            size,
            imported,
            number
        ];
        self.db.prepare_cached(update)?.execute(values)?;
        self.sizes.history_bytes += bytes;
        Ok(())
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
    fn add_chunk(&self, id: i64, new: &[&Work], request: &Body<'_>) -> Result<u64> {
        let (ids, body): (Vec<u8>, _) =
            (new.iter().flat_map(|work| work.anchor.span_id()).collect(), request.packed());
        self.db.prepare_cached("INSERT INTO chunks VALUES (?, ?, ?)")?.execute(params![id, ids, body])?;
        let texts = new.iter().flat_map(|work| match &work.what {
            What::Turn { turn, .. } => [turn.prompt.as_deref(), turn.output.as_deref()],
            What::Tool { run, .. } => [Some(&*run.ask.name), run.ask.detail.as_deref()],
            _ => [None, None],
        });
        let words = texts.flatten().collect::<Vec<_>>().join("\n").to_lowercase();
        if !words.is_empty() {
            self.db.prepare_cached("INSERT INTO words VALUES (?, ?)")?.execute(params![id, words])?;
        }
        Ok((ids.len() + body.len() + words.len()) as u64)
    }

    fn add_usage(&self, session: i64, new: &[&Work]) -> Result<()> {
        let mut sums: BTreeMap<_, (Totals, u32, f64)> = BTreeMap::new();
        for work in new {
            let (is_tool, name) = match &work.what {
                What::Call { model, answer, .. } => {
                    (false, answer.model.as_deref().or(model.name.as_deref()).unwrap_or("unknown"))
                }
                What::Tool { run, .. } => (true, &*run.ask.name),
                _ => continue,
            };
            let (totals, errors, seconds) =
                sums.entry((time::local(work.start).date(), is_tool, name)).or_default();
            totals.add(work);
            *errors += u32::from(work.is_error());
            *seconds += (work.end - work.start) as f64 / SECOND as f64;
        }
        let mut add = self.db.prepare_cached(
            "INSERT INTO usage VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13) ON CONFLICT DO UPDATE SET
             calls = calls + ?5, errors = errors + ?6, seconds = seconds + ?7, input = input + ?8, cached = cached + ?9,
             output = output + ?10, cost = cost + ?11, priced = priced + ?12, unpriced = unpriced + ?13",
        )?;
        for ((day, is_tool, name), (totals, errors, seconds)) in sums {
            let [input, cached, output] =
                [totals.usage.all_input(), totals.usage.cached, totals.usage.all_output()].map(|n| n as f64);
            let [calls, priced, unpriced] =
                [totals.calls + totals.tools, totals.priced_calls, totals.unpriced_calls].map(|n| n as i64);
            let day = day.to_string();
            add.execute(params![
                session,
                day,
                is_tool,
                name,
                calls,
                errors,
                seconds,
                input,
                cached,
                output,
                totals.cost,
                priced,
                unpriced
            ])?;
        }
        Ok(())
    }

    /// Drops the sessions last added to before `oldest`, and then the oldest until the rest fit in
    /// `max_bytes`. Returns when the oldest remaining one was last added to.
    pub fn trim_history(&mut self, max_bytes: u64, oldest: Nanos) -> Result<Option<Nanos>> {
        let mut select =
            self.db.prepare("SELECT number, stored_at, bytes FROM summaries ORDER BY stored_at")?;
        for row in select.query_map([], |row| <(i64, i64, i64)>::try_from(row))? {
            let (number, stored_at, bytes) = row?;
            if stored_at as Nanos >= oldest && self.sizes.history_bytes <= max_bytes {
                return Ok(Some(stored_at as Nanos));
            }
            self.delete_history_rows(number, bytes)?;
        }
        Ok(None)
    }

    /// The id of each session in the history, and when it was last active.
    pub fn recorded_sessions(&self) -> Result<Vec<(String, Nanos)>> {
        let mut select = self.db.prepare("SELECT id, ended FROM summaries")?;
        let rows = select.query_map([], |row| Ok((row.get(0)?, row.get::<_, i64>(1)? as Nanos)))?;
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
