//! A session can log under more than one id. Its first record under another makes that id an alias.

use super::step::Step;
use super::tracking::Source;
use crate::agents::{Entry, Parent};
use crate::store::Result;
use crate::time::UnixTime;

impl Step<'_, '_> {
    /// The key under which a session's state is kept.
    pub(super) fn resolve(&self, key: String) -> Result<String> {
        let is_in_memory = self.loaded.contains_key(&key) || self.deadlines.get(&key).is_some();
        if is_in_memory { Ok(key) } else { Ok(self.txn.alias_target(&key)?.unwrap_or(key)) }
    }

    /// The key of the session that a record belongs to.
    pub(super) fn key_for(&mut self, entry: &Entry<'_>, source: &Source) -> Result<String> {
        let key = self.resolve(source.feed.key(&entry.session))?;
        let Some(parent) = &entry.parent else { return Ok(key) };
        if self.has_records(&key)? {
            return Ok(key);
        }
        let target = match parent {
            Parent::Named(id) => Some(self.resolve(source.feed.key(id))?),
            Parent::AtWork => self.last_at_work(source)?,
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

    fn make_alias(&mut self, key: &str, target: &str) -> Result<()> {
        let early = self.loaded.remove(key);
        self.effects.watches.push((key.to_owned(), None));
        if let (Some(early), Some(loaded)) = (early, self.load(target)?) {
            loaded.tracker.absorb(&early.tracker);
        }
        self.txn.save_alias(key, target, self.now.wall)
    }
}
