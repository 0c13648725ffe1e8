//! A saved chat and telemetry can tell of the same turns, under different span ids. Telemetry wins.
//!
//! - Each turn of a chat is a chunk of its own, and so is the span of its session.
//! - Such a turn is kept only while no telemetry [tells](Telemetry::tells) of it.
//! - Of two copies of a turn the fuller stays.

mod part;
mod reading;
mod session_span;

use std::mem;

use rusqlite::params;

use super::history::{Progress, Summary};
use super::{Body, Result, Txn};
use crate::time::UnixTime;
pub use part::is_chat;
use part::{Part, Telemetry, Times, extent};
use reading::Beside;

fn extent_of_turns<'a>(parts: impl Iterator<Item = &'a Part>) -> Option<Times> {
    extent(parts.filter(|part| part.is_turn).map(|turn| turn.times.clone()))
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
        let mut new: Vec<Part> =
            requests.iter().filter_map(|request| Part::of(request.to_vec(), None)).collect();
        let Some(times) = extent(new.iter().map(|part| part.times.clone())) else { return Ok(Vec::new()) };
        let known = self.find_summary(progress)?.map(|summary| summary.number);
        let mut telemetry = known.map(|number| self.own_telemetry(number)).transpose()?.unwrap_or_default();
        telemetry.times.extend(live_since.map(|since| since..=UnixTime::MAX));
        for (other, _) in self.sessions_beside(progress, &times, Beside::Any)? {
            self.telemetry_chunks(other, |request| telemetry.add_other(request))?;
        }
        new.retain(|part| !telemetry.tells(part));

        let mut parts = Vec::new();
        if let Some(number) = known {
            self.drop_told_turns(number, progress, &telemetry)?;
            parts = self.chat_parts(number, UnixTime::EPOCH)?;
        }
        let Some(times) = extent_of_turns(parts.iter().chain(&new)) else { return Ok(Vec::new()) };
        let progress =
            Progress { started: *times.start(), latest: *times.end(), turns: 0, prompt: None, ..*progress };
        let number = match self.find_summary(&progress)? {
            Some(summary) => summary.number,
            None => self.add_summary(&progress)?.number,
        };
        self.update_summary(number, &progress, now)?;
        self.db.prepare_cached("UPDATE summaries SET has_chat = 1 WHERE number = ?")?.execute([number])?;

        let new_turns = new.iter().filter(|part| part.is_turn);
        let mut untold: Vec<Vec<u8>> = new_turns.map(|turn| turn.request.clone()).collect();
        for part in new {
            if self.is_only_chat(number)? {
                self.delete_expired_usage_like(number, &part.request)?;
            }
            self.keep_fuller(&mut parts, part)?;
        }
        untold.extend(self.store_parts(&progress, parts)?);
        Ok(untold)
    }

    /// Drops the turns of the session's chat that these spans, or the open trace, tell of. Returns
    /// whether its summary has changed.
    pub(super) fn replace_own_chat(
        &mut self,
        number: i64,
        progress: &Progress<'_>,
        request: &[u8],
    ) -> Result<bool> {
        let mut telemetry = Telemetry::default();
        telemetry.add_own(request);
        telemetry.times.extend(progress.is_open.then_some(progress.started..=progress.latest));
        let Some(times) = telemetry.extent() else { return Ok(false) };
        let was_only_chat = self.is_only_chat(number)?;
        if was_only_chat {
            // Sums without spans cannot be taken apart by turn.
            if self.expired_times(number)?.is_some_and(|expired| times.start() <= expired.end()) {
                self.db.execute("DELETE FROM usage WHERE session = ? AND has_expired", [number])?;
            }
            self.db.execute("UPDATE summaries SET origin = 'telemetry' WHERE number = ?", [number])?;
        }
        Ok(self.drop_told_turns(number, progress, &telemetry)? || was_only_chat)
    }

    /// Drops the turns of other sessions' chats that have the model calls in this request.
    pub(super) fn replace_other_chats(&mut self, progress: &Progress<'_>, request: &[u8]) -> Result<()> {
        let mut telemetry = Telemetry::default();
        telemetry.add_other(request);
        let Some(times) = telemetry.extent() else { return Ok(()) };
        for (number, id) in self.sessions_beside(progress, &times, Beside::WithChat)? {
            self.drop_told_turns(number, &Progress { id: &id, ..*progress }, &telemetry)?;
        }
        Ok(())
    }

    /// Returns whether there were any.
    fn drop_told_turns(
        &mut self,
        number: i64,
        session: &Progress<'_>,
        telemetry: &Telemetry,
    ) -> Result<bool> {
        let Some(times) = telemetry.extent() else { return Ok(false) };
        if !self.chat_parts(number, *times.start())?.iter().any(|part| telemetry.tells(part)) {
            return Ok(false);
        }
        let parts = self.chat_parts(number, UnixTime::EPOCH)?;
        let (told, kept): (Vec<Part>, Vec<Part>) = parts.into_iter().partition(|part| telemetry.tells(part));
        told.iter().try_for_each(|part| self.delete_part(part))?;
        if self.expired_times(number)?.is_none() {
            let times = self.own_telemetry(number)?.extent().into_iter().chain(extent_of_turns(kept.iter()));
            match extent(times) {
                None if self.is_only_chat(number)? => return self.delete_history(session.id).map(|()| true),
                // Its only telemetry is that which is being recorded.
                None => self.reset_summary(number, session.started, session.latest)?,
                Some(times) => self.reset_summary(number, *times.start(), *times.end())?,
            }
        }
        self.store_parts(session, kept)?;
        Ok(true)
    }

    /// Forgets what the summary had from turns that are gone.
    fn reset_summary(&self, number: i64, started: UnixTime, ended: UnixTime) -> Result<()> {
        let sql = "UPDATE summaries SET started = ?, ended = ?, turns = 0, prompt = NULL WHERE number = ?";
        self.db.execute(sql, params![started, ended, number])?;
        Ok(())
    }

    fn keep_fuller(&self, parts: &mut Vec<Part>, new: Part) -> Result<()> {
        match parts.iter_mut().find(|part| part.id == new.id) {
            Some(part) if part.fullness() < new.fullness() => self.delete_part(&mem::replace(part, new))?,
            Some(_) => {}
            None => parts.push(new),
        }
        Ok(())
    }

    /// Stores the new turns, and the session's span as the sum of all turns. Returns that span.
    fn store_parts(&mut self, session: &Progress<'_>, parts: Vec<Part>) -> Result<Option<Vec<u8>>> {
        let Some(mut summary) = self.find_summary(session)? else { return Ok(None) };
        let (mut turns, roots): (Vec<Part>, Vec<Part>) = parts.into_iter().partition(|part| part.is_turn);
        turns.sort_by_key(|turn| *turn.times.start());
        for turn in turns.iter().filter(|turn| turn.chunk.is_none()) {
            self.add_part(&mut summary, turn)?;
        }
        roots.iter().try_for_each(|root| self.delete_part(root))?;
        let requests: Vec<&[u8]> = turns.iter().map(|turn| &*turn.request).collect();
        let root = roots.first().and_then(|root| session_span::sum_of(&root.request, &requests));
        if let Some(root) = root.clone().and_then(|request| Part::of(request, None)) {
            self.add_part(&mut summary, &root)?;
        }
        self.recount(summary.number)?;
        self.measure(summary.number)?;
        Ok(root)
    }

    fn add_part(&mut self, summary: &mut Summary, part: &Part) -> Result<()> {
        self.add_spans(summary, &Body::new(&part.request), Some(*part.times.end()))?;
        summary.chunks += 1;
        Ok(())
    }

    fn delete_part(&self, part: &Part) -> Result<()> {
        part.chunk.map_or(Ok(()), |chunk| self.delete_chunks([chunk, chunk]))
    }
}
