//! A session can log under more than one id. Its first record under another makes that id an alias.

use std::time::Duration;

use opentelemetry_semantic_conventions::attribute::{HOST_NAME, SERVICE_NAME};

use super::step::Step;
use super::tracking::Source;
use crate::agents::{Entry, Parent};
use crate::otlp::attributes::{Attributes, RESOURCE_ATTRIBUTES};
use crate::store::Result;
use crate::time::UnixTime;
use crate::trace::Session;

/// A helper starts this soon after the prompt that sets it off.
const HELPER_DELAY: Duration = Duration::from_secs(3);
/// How many of the sessions that were heard last may be a helper's parent.
const MAX_CANDIDATES: usize = 32;

impl Step<'_, '_> {
    /// The key under which a session's state is kept.
    pub(super) fn resolve(&self, key: String) -> Result<String> {
        let is_in_memory = self.loaded.contains_key(&key) || self.deadlines.get(&key).is_some();
        if is_in_memory { Ok(key) } else { Ok(self.txn.alias_target(&key)?.unwrap_or(key)) }
    }

    /// The key of the session that a record belongs to.
    pub(super) fn key_for(&mut self, entry: &Entry<'_>, source: &Source) -> Result<String> {
        let key = self.own_or_parents_key(entry, source)?;
        if let Some(child) = &entry.child {
            self.adopt(&source.feed.key(child), &key)?;
        }
        Ok(key)
    }

    fn own_or_parents_key(&mut self, entry: &Entry<'_>, source: &Source) -> Result<String> {
        let key = self.resolve(source.feed.key(&entry.session))?;
        let Some(parent) = &entry.parent else { return Ok(key) };
        if self.has_records(&key)? {
            return Ok(key);
        }
        let target = match parent {
            Parent::Named(id) => Some(self.resolve(source.feed.key(id))?),
            Parent::AtWork => self.last_at_work(source)?,
            Parent::JustPrompted { prompt_length } => {
                self.just_prompted(entry.record.at, *prompt_length, source)?
            }
        };
        match target {
            Some(target) if self.has_records(&target)? => {
                self.make_alias(&key, &target)?;
                Ok(target)
            }
            _ => Ok(key),
        }
    }

    /// A hook or a native span can give a session a state before any record does.
    fn has_records(&mut self, key: &str) -> Result<bool> {
        Ok(self.load(key)?.is_some_and(|loaded| loaded.tracker.session.clock.latest > UnixTime::EPOCH))
    }

    fn last_at_work(&mut self, source: &Source) -> Result<Option<String>> {
        let Some(run) = source.run else { return Ok(None) };
        let mut at_work = Vec::new();
        for key in self.sessions_of(run).into_iter().filter(|key| source.feed.owns(key)) {
            if let Some(loaded) = self.load(&key)?
                && loaded.tracker.session.has_unfinished_turn()
            {
                at_work.push((loaded.tracker.session.clock.latest, key));
            }
        }
        Ok(at_work.into_iter().max().map(|(_, key)| key))
    }

    fn just_prompted(
        &mut self,
        at: UnixTime,
        prompt_length: Option<u64>,
        source: &Source,
    ) -> Result<Option<String>> {
        let mut keys: Vec<String> = self.loaded.keys().cloned().collect();
        keys.extend(self.effects.watches.iter().rev().take(MAX_CANDIDATES).map(|(key, _)| key.clone()));
        keys.extend(self.deadlines.oldest(usize::MAX).into_iter().rev().take(MAX_CANDIDATES));
        let mut candidates = Vec::new();
        for key in keys.into_iter().filter(|key| source.feed.owns(key)) {
            if let Some(loaded) = self.load(&key)?
                && is_same_program(&loaded.tracker.sender.resource, &source.resource)
                && let Some(fit) = fit_as_parent(&loaded.tracker.session, at, prompt_length)
            {
                candidates.push((fit, key));
            }
        }
        Ok(candidates.into_iter().max().map(|(_, key)| key))
    }

    /// A child's start may have come in an earlier batch. One that has done work stays a session of its own.
    fn adopt(&mut self, child: &str, parent: &str) -> Result<()> {
        if child == parent || self.txn.alias_target(child)?.is_some() {
            return Ok(());
        }
        let has_worked = self.load(child)?.is_some_and(|loaded| {
            let session = &loaded.tracker.session;
            session.at_work_since().is_some() || session.previous_trace.is_some()
        });
        if has_worked { Ok(()) } else { self.make_alias(child, parent) }
    }

    fn make_alias(&mut self, key: &str, target: &str) -> Result<()> {
        let early = self.loaded.remove(key);
        self.effects.watches.push((key.to_owned(), None));
        if let (Some(early), Some(loaded)) = (early, self.load(target)?) {
            loaded.tracker.absorb(&early.tracker);
        }
        self.txn.save_alias(key, target, self.now.wall)
    }
}

fn is_same_program(resource: &[u8], other: &[u8]) -> bool {
    let attributes = Attributes::of(resource, RESOURCE_ATTRIBUTES);
    let other = Attributes::of(other, RESOURCE_ATTRIBUTES);
    [SERVICE_NAME, HOST_NAME].iter().all(|key| attributes.text(key) == other.text(key))
}

/// The greater, the likelier that it set off a helper at `at`. `None` if it cannot have.
fn fit_as_parent(session: &Session, at: UnixTime, prompt_length: Option<u64>) -> Option<(bool, UnixTime)> {
    let turn = session.tree.open_turns().rfind(|turn| turn.start <= at)?;
    let has_that_prompt = prompt_length.is_some() && turn.as_turn()?.prompt_length == prompt_length;
    let is_recent = at.since(turn.start) <= HELPER_DELAY;
    (is_recent && (has_that_prompt || turn.turn_number == Some(1))).then_some((has_that_prompt, turn.start))
}
