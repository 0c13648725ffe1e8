//! Deletes sessions on request: their history, their state and their records in the backlog.

use super::ownership;
use crate::pipeline::{Feed, Now, Pipeline};
use crate::store::deletion::{Deleted, Deletion, Inventory};
use crate::store::{self, Txn};
use crate::time::UnixTime;

impl Pipeline {
    pub fn inventory(&mut self) -> store::Result<Inventory> {
        self.store.write(|txn| {
            // The time of storing stands in only where the session's own times are not kept.
            let mut inventory = last_queued(txn)?;
            inventory.extend(last_active(txn)?);
            fold_aliases(txn, &mut inventory)?;
            Ok(inventory)
        })
    }

    /// Once it has succeeded, the store's files hold no copy.
    pub fn delete(&mut self, deletion: &Deletion, now: Now) -> store::Result<Deleted> {
        let (keys, records) = self.store.write_deletions(|txn| {
            let deletion = &with_aliases(txn, deletion)?;
            let keys = delete_sessions(txn, deletion)?;
            let records = match deletion {
                Deletion::Sessions(ids) => {
                    txn.remove_from_backlog(|signal, request| ownership::without(ids, signal, request))?
                }
                Deletion::Everything => txn.clear_backlog()?,
            };
            Ok((keys, records))
        })?;
        for key in keys {
            self.deadlines.set(key, None, now.instant);
        }
        self.recent.clear();
        self.revision += 1;

        // Even where no row was left to delete, delivered ones have left their bytes behind.
        self.store.owe_erasure();
        self.housekeeping.erase_when_quiet(now);
        if let Deletion::Everything = deletion {
            self.store.delete_damaged_files()?;
        }
        self.store.erase()?;
        Ok(Deleted { records, damaged_files: self.store.damaged_files()? })
    }
}

/// A session's records can be under other ids too.
fn with_aliases(txn: &Txn<'_>, deletion: &Deletion) -> store::Result<Deletion> {
    let Deletion::Sessions(ids) = deletion else { return Ok(Deletion::Everything) };
    let aliases = txn.aliases()?.into_iter().filter(|(_, target)| deletion.covers(Feed::session_id(target)));
    let aliases = aliases.map(|(alias, _)| Feed::session_id(&alias).to_owned());
    Ok(Deletion::Sessions(ids.iter().cloned().chain(aliases).collect()))
}

/// An alias is no session of its own. Its records count as those of its session.
fn fold_aliases(txn: &Txn<'_>, inventory: &mut Inventory) -> store::Result<()> {
    for (alias, target) in txn.aliases()? {
        if let Some(at) = inventory.remove(Feed::session_id(&alias)) {
            inventory.entry(Feed::session_id(&target).to_owned()).or_insert(at);
        }
    }
    Ok(())
}

/// Deletes history and state. Returns the keys of the states.
fn delete_sessions(txn: &mut Txn<'_>, deletion: &Deletion) -> store::Result<Vec<String>> {
    for (id, _) in txn.recorded_sessions()? {
        if deletion.covers(&id) {
            txn.delete_history(&id)?;
        }
    }
    let mut keys = Vec::new();
    for (key, _) in txn.saved_sessions()? {
        if deletion.covers(Feed::session_id(&key)) {
            txn.forget_session(&key)?;
            keys.push(key);
        }
    }
    Ok(keys)
}

fn last_queued(txn: &Txn<'_>) -> store::Result<Inventory> {
    let mut inventory = Inventory::new();
    txn.read_backlog(|signal, request, stored_at| {
        for id in ownership::sessions_in(signal, request) {
            note(&mut inventory, id, stored_at);
        }
    })?;
    Ok(inventory)
}

fn last_active(txn: &Txn<'_>) -> store::Result<Inventory> {
    let mut inventory = Inventory::from_iter(txn.recorded_sessions()?);
    for (key, saved_at) in txn.saved_sessions()? {
        let latest = txn.session(&key)?.map(|tracker| tracker.session.clock.latest);
        // A session that only a hook has told of has no event yet.
        let at = latest.filter(|latest| *latest > UnixTime::EPOCH).unwrap_or(saved_at);
        note(&mut inventory, Feed::session_id(&key).to_owned(), at);
    }
    Ok(inventory)
}

fn note(inventory: &mut Inventory, id: String, at: UnixTime) {
    let latest = inventory.entry(id).or_default();
    *latest = at.max(*latest);
}
