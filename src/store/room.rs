//! Gives free space back, and stops taking requests while the disk still has some room. Deleting
//! and shrinking are writes too, so a store that had filled the disk could never empty itself.

use rustix::process::{Resource, getrlimit};

use super::{Error, Result, Store};

/// With less than this, the write-ahead log is emptied before each request.
const AMPLE_BYTES: u64 = 32 << 20;
const RESERVED_BYTES: u64 = 1 << 20;
/// One step moves no more pages than fit in the reserve.
const SHRINK_STEP: &str = "PRAGMA incremental_vacuum(32)";
const STEPS_AT_ONCE: usize = 32;
const EMPTY_THE_LOG: &str = "PRAGMA wal_checkpoint(TRUNCATE)";

impl Store {
    pub fn make_room(&mut self, request_bytes: usize) -> Result<()> {
        // A row is in the log and in the database for a while.
        let needed = 2 * request_bytes as u64;
        if self.room().is_none_or(|room| room >= needed + AMPLE_BYTES) {
            return Ok(());
        }
        // Deleted files take up room for as long as they are open.
        self.ensure_in_place()?;
        while self.shrink().unwrap_or(false) {}
        if self.room().is_none_or(|room| room >= needed + RESERVED_BYTES) {
            return Ok(());
        }
        let full = Error::Full(self.path.clone());
        self.report(&full);
        Err(full)
    }

    /// Gives the space of deleted rows back to the file system, a few megabytes at a time.
    /// Returns whether there is more to give.
    pub fn shrink(&mut self) -> Result<bool> {
        for _ in 0..STEPS_AT_ONCE {
            if self.db.pragma_query_value(None, "freelist_count", |row| row.get::<_, u32>(0))? == 0 {
                self.db.execute_batch(EMPTY_THE_LOG)?;
                self.db.execute_batch("PRAGMA shrink_memory")?;
                return Ok(false);
            }
            if self.room().is_some_and(|room| room < AMPLE_BYTES) {
                self.db.execute_batch(EMPTY_THE_LOG)?;
            }
            self.db.prepare_cached(SHRINK_STEP)?.query_map([], |_| Ok(()))?.try_for_each(|step| step)?;
        }
        Ok(true)
    }

    /// `None` on a file system that does not say.
    pub(super) fn room(&self) -> Option<u64> {
        let disk = rustix::fs::fstatvfs(&self.lock).ok().filter(|disk| disk.f_blocks > 0)?;
        let under_limit = getrlimit(Resource::Fsize)
            .current
            .and_then(|limit| Some(limit.saturating_sub(self.path.metadata().ok()?.len())));
        Some(disk.f_bavail.saturating_mul(disk.f_frsize).min(under_limit.unwrap_or(u64::MAX)))
    }
}
