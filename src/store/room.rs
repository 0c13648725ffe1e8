//! Gives free space back, and stops taking requests while the disk still has some room. Deleting
//! and shrinking are writes too, so a store that had filled the disk could never empty itself.

use rustix::process::{Resource, getrlimit};

use super::{Error, Result, Store};

/// With less than this, the write-ahead log is emptied before each request.
const AMPLE_BYTES: u64 = 32 << 20;
/// Requests leave this much free, for deleting and shrinking.
const RESERVED_BYTES: u64 = 1 << 20;
/// One step moves no more pages than fit in the reserve.
const SHRINK_STEP: &str = "PRAGMA incremental_vacuum(32)";
const STEPS_AT_ONCE: usize = 32;
const EMPTY_THE_LOG: &str = "PRAGMA wal_checkpoint(TRUNCATE)";

impl Store {
    /// Frees what it can if the disk is nearly full, and fails if the request still does not fit.
    pub fn make_room(&mut self, request_bytes: usize) -> Result<()> {
        // A row is in the log and in the database for a while.
        let needed = 2 * request_bytes as u64;
        if self.has_room_for(needed + AMPLE_BYTES) {
            return Ok(());
        }
        // Deleted files take up room for as long as they are open.
        self.ensure_in_place()?;
        // If shrinking fails, there may still be room enough.
        self.shrink_fully().ok();
        if self.has_room_for(needed + RESERVED_BYTES) {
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
            if self.free_pages()? == 0 {
                self.db.execute_batch(EMPTY_THE_LOG)?;
                self.db.execute_batch("PRAGMA shrink_memory")?;
                return Ok(false);
            }
            if !self.has_room_for(AMPLE_BYTES) {
                self.db.execute_batch(EMPTY_THE_LOG)?;
            }
            self.shrink_one_step()?;
        }
        Ok(true)
    }

    pub(super) fn shrink_fully(&mut self) -> Result<()> {
        while self.shrink()? {}
        Ok(())
    }

    fn shrink_one_step(&self) -> Result<()> {
        let mut vacuum = self.db.prepare_cached(SHRINK_STEP)?;
        // SQLite frees one page for each row that is read.
        let mut rows = vacuum.query([])?;
        while rows.next()?.is_some() {}
        Ok(())
    }

    fn free_pages(&self) -> Result<u32> {
        Ok(self.db.pragma_query_value(None, "freelist_count", |row| row.get(0))?)
    }

    /// A file system that does not report its free space is taken to have room.
    pub(super) fn has_room_for(&self, bytes: u64) -> bool {
        let Some(on_disk) = self.free_disk_bytes() else { return true };
        let under_limit = self.bytes_under_file_size_limit().unwrap_or(u64::MAX);
        bytes <= on_disk.min(under_limit)
    }

    fn free_disk_bytes(&self) -> Option<u64> {
        let disk = rustix::fs::fstatvfs(&self.lock.file).ok()?;
        if disk.f_blocks == 0 {
            return None;
        }
        Some(disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    /// How far the database can grow under `ulimit -f`, if that is set.
    fn bytes_under_file_size_limit(&self) -> Option<u64> {
        let limit = getrlimit(Resource::Fsize).current?;
        let size = self.path.metadata().ok()?.len();
        Some(limit.saturating_sub(size))
    }
}
