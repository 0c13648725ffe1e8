//! A saved chat and telemetry can tell of the same turns, under different span ids. Telemetry wins.
//!
//! - Each turn of a chat is a chunk of its own, and so is the span of its session.
//! - Such a turn is kept only while no telemetry of the session overlaps it in time.
//! - Of two copies of a turn the fuller stays.

mod session_span;

use std::ops::RangeInclusive;
use std::time::Duration;

use rusqlite::params;

use super::chunks::{request_in, rows_of};
use super::history::{Progress, Summary};
use super::spans::{Kind, StoredSpan, spans_in};
use super::{Body, Result, Txn};
use crate::otlp::attributes::Any;
use crate::time::UnixTime;
use crate::trace::names;

/// A message is saved up to this long after the record about it.
const SAVING_DELAY: Duration = Duration::from_millis(500);

type Times = RangeInclusive<UnixTime>;

/// Whether the spans of a request, which all have one source, are from a saved chat.
pub fn is_chat(request: &[u8]) -> bool {
    spans_in(request)
        .next()
        .is_some_and(|span| span.find(names::TIMES_INFERRED).and_then(Any::flag) == Some(true))
}

/// A turn of a chat with the spans in it, or the span of its session.
struct Part {
    /// The chunk that holds it.
    chunk: Option<i64>,
    request: Vec<u8>,
    id: Vec<u8>,
    is_turn: bool,
    times: Times,
    spans: usize,
}

impl Part {
    fn of(request: Vec<u8>, chunk: Option<i64>) -> Option<Self> {
        let top = spans_in(&request).find(|span| matches!(span.kind, Kind::Turn | Kind::Session))?;
        let (id, is_turn, times) = (top.id.to_vec(), top.kind == Kind::Turn, top.start..=top.end);
        Some(Self { chunk, id, is_turn, times, spans: spans_in(&request).count(), request })
    }

    fn is_told_by(&self, telemetry: &[Times]) -> bool {
        self.is_turn && telemetry.iter().any(|times| overlap(times, &self.times))
    }

    fn fullness(&self) -> (usize, UnixTime, usize) {
        (self.spans, *self.times.end(), self.request.len())
    }
}

fn overlap(one: &Times, other: &Times) -> bool {
    one.start() <= other.end() && other.start() <= one.end()
}

fn times_of(span: StoredSpan<'_>) -> Times {
    span.start..=span.end + SAVING_DELAY
}

impl Txn<'_> {
    /// Adds the parts of a chat. Returns those that telemetry has not told, which it does from `live_since` on.
    pub fn record_chat(
        &mut self,
        progress: &Progress<'_>,
        requests: &[&[u8]],
        live_since: Option<UnixTime>,
        now: UnixTime,
    ) -> Result<Vec<Vec<u8>>> {
        let found = self.find_summary(progress)?;
        let mut telemetry: Vec<Times> = live_since.map(|since| since..=UnixTime::MAX).into_iter().collect();
        let mut parts = Vec::new();
        if let Some(summary) = &found {
            parts = self.chat_parts(summary.number, UnixTime::EPOCH)?;
            telemetry.extend(self.telemetry_times(summary.number)?);
        }
        let mut new: Vec<Part> =
            requests.iter().filter_map(|request| Part::of(request.to_vec(), None)).collect();
        new.retain(|part| !part.is_told_by(&telemetry));
        let turns = || parts.iter().chain(&new).filter(|part| part.is_turn);
        let Some(started) = turns().map(|turn| *turn.times.start()).min() else { return Ok(Vec::new()) };
        let latest = turns().map(|turn| *turn.times.end()).fold(started, UnixTime::max);
        let mut untold: Vec<Vec<u8>> =
            new.iter().filter(|part| part.is_turn).map(|turn| turn.request.clone()).collect();

        let progress = Progress { started, latest, turns: 0, prompt: None, ..*progress };
        let number = match found {
            Some(summary) => summary.number,
            None => self.add_summary(&progress)?.number,
        };
        self.update_summary(number, &progress, now)?;
        for part in new {
            if self.origin_is_chat(number)? {
                self.delete_expired_usage_like(number, &part.request)?;
            }
            self.keep_fuller(&mut parts, part)?;
        }
        untold.extend(self.store_parts(&progress, parts)?);
        Ok(untold)
    }

    /// Removes the turns of a chat that these spans, or the open trace, tell of. Returns whether the summary changed.
    pub(super) fn give_way_to_telemetry(
        &mut self,
        number: i64,
        progress: &Progress<'_>,
        request: &[u8],
    ) -> Result<bool> {
        let mut telemetry: Vec<Times> = spans_in(request).map(times_of).collect();
        telemetry.extend(progress.is_open.then(|| progress.started..=progress.latest + SAVING_DELAY));
        let Some(since) = telemetry.iter().map(|times| *times.start()).min() else { return Ok(false) };
        let was_chat = self.origin_is_chat(number)?;
        if was_chat {
            // Sums without spans cannot be taken apart by turn.
            if self.expired_times(number)?.is_some_and(|times| since <= *times.end()) {
                self.db.execute("DELETE FROM usage WHERE session = ? AND has_expired", [number])?;
            }
            self.db.execute("UPDATE summaries SET origin = 'telemetry' WHERE number = ?", [number])?;
        }
        if !self.chat_parts(number, since)?.iter().any(|part| part.is_told_by(&telemetry)) {
            return Ok(was_chat);
        }
        let (told, kept): (Vec<Part>, Vec<Part>) = self
            .chat_parts(number, UnixTime::EPOCH)?
            .into_iter()
            .partition(|part| part.is_told_by(&telemetry));
        told.iter().try_for_each(|part| self.delete_part(part))?;
        self.reset_summary(number, progress, &kept)?;
        self.store_parts(progress, kept)?;
        Ok(true)
    }

    fn keep_fuller(&self, parts: &mut Vec<Part>, new: Part) -> Result<()> {
        match parts.iter_mut().find(|part| part.id == new.id) {
            Some(part) if part.fullness() < new.fullness() => {
                self.delete_part(&std::mem::replace(part, new))?
            }
            Some(_) => {}
            None => parts.push(new),
        }
        Ok(())
    }

    /// Stores the new turns, and the session's span as the sum of all turns. Returns that span.
    fn store_parts(&mut self, progress: &Progress<'_>, parts: Vec<Part>) -> Result<Option<Vec<u8>>> {
        let Some(mut summary) = self.find_summary(progress)? else { return Ok(None) };
        let (mut turns, sessions): (Vec<Part>, Vec<Part>) = parts.into_iter().partition(|part| part.is_turn);
        turns.sort_by_key(|turn| *turn.times.start());
        for turn in turns.iter().filter(|turn| turn.chunk.is_none()) {
            self.add_part(&mut summary, turn)?;
        }
        sessions.iter().try_for_each(|session| self.delete_part(session))?;
        let requests: Vec<&[u8]> = turns.iter().map(|turn| &*turn.request).collect();
        let session = sessions.first().and_then(|session| session_span::sum_of(&session.request, &requests));
        if let Some(session) = session.clone().and_then(|request| Part::of(request, None)) {
            self.add_part(&mut summary, &session)?;
        }
        self.recount(summary.number)?;
        self.measure(summary.number)?;
        Ok(session)
    }

    fn add_part(&mut self, summary: &mut Summary, part: &Part) -> Result<()> {
        self.add_spans(summary, &Body::new(&part.request), Some(*part.times.end()))?;
        summary.chunks += 1;
        Ok(())
    }

    fn delete_part(&self, part: &Part) -> Result<()> {
        part.chunk.map_or(Ok(()), |chunk| self.delete_chunks([chunk, chunk]))
    }

    /// Forgets what the summary had from turns that are gone.
    fn reset_summary(&self, number: i64, progress: &Progress<'_>, kept: &[Part]) -> Result<()> {
        if self.expired_times(number)?.is_some() {
            return Ok(());
        }
        let mut times = progress.started..=progress.latest;
        let turns = kept.iter().filter(|part| part.is_turn).map(|turn| turn.times.clone());
        let telemetry = self.telemetry_times(number)?.into_iter();
        for other in turns.chain(telemetry.map(|times| *times.start()..=*times.end() - SAVING_DELAY)) {
            times = *times.start().min(other.start())..=*times.end().max(other.end());
        }
        self.db.execute(
            "UPDATE summaries SET started = ?, ended = ?, turns = 0, prompt = NULL WHERE number = ?",
            params![times.start(), times.end(), number],
        )?;
        Ok(())
    }

    /// Those that end at `since` or later.
    fn chat_parts(&self, number: i64, since: UnixTime) -> Result<Vec<Part>> {
        let sql = "SELECT span_ids, body, id FROM chunks WHERE id BETWEEN ? AND ? AND cut_off_at >= ?";
        let [first, last] = rows_of(number);
        let mut parts = Vec::new();
        let mut select = self.db.prepare_cached(sql)?;
        for row in select.query_map(params![first, last, since], |row| Ok((request_in(row)?, row.get(2)?)))? {
            let (request, chunk) = row?;
            if is_chat(&request) {
                parts.extend(Part::of(request, Some(chunk)));
            }
        }
        Ok(parts)
    }

    fn telemetry_times(&self, number: i64) -> Result<Vec<Times>> {
        let mut times = Vec::new();
        if !self.origin_is_chat(number)? {
            times.extend(
                self.expired_times(number)?.map(|times| *times.start()..=*times.end() + SAVING_DELAY),
            );
        }
        let mut select =
            self.db.prepare_cached("SELECT span_ids, body FROM chunks WHERE id BETWEEN ? AND ?")?;
        for request in select.query_map(rows_of(number), request_in)? {
            let request = request?;
            if !is_chat(&request) {
                times.extend(spans_in(&request).map(times_of));
            }
        }
        Ok(times)
    }

    /// The whole of the session, if some of its sums have outlived their spans.
    fn expired_times(&self, number: i64) -> Result<Option<Times>> {
        let sql =
            "SELECT started, ended, EXISTS (SELECT 1 FROM usage WHERE session = number AND usage.has_expired)
            FROM summaries WHERE number = ?";
        let (started, ended, has_expired): (UnixTime, UnixTime, bool) =
            self.db.prepare_cached(sql)?.query_row([number], |row| row.try_into())?;
        Ok(has_expired.then_some(started..=ended))
    }

    fn origin_is_chat(&self, number: i64) -> Result<bool> {
        let sql = "SELECT origin = 'saved_chat' FROM summaries WHERE number = ?";
        Ok(self.db.prepare_cached(sql)?.query_row([number], |row| row.get(0))?)
    }
}
