//! Stops taking requests while the disk still has some room. Deleting a delivered row is a write
//! too, so a store that had filled the disk could never empty itself.

use rustix::process::{Resource, getrlimit};

use super::{Error, Result, Store};

/// With less than this, the write-ahead log is emptied before each request.
const AMPLE_BYTES: u64 = 32 << 20;
const RESERVED_BYTES: u64 = 512 << 10;

impl Store {
    pub fn make_room(&mut self, request_bytes: usize) -> Result<()> {
        // A row is in the log and in the database for a while.
        let needed = 2 * request_bytes as u64;
        if self.room().is_none_or(|room| room >= needed + AMPLE_BYTES) {
            return Ok(());
        }
        while self.shrink().unwrap_or(false) {}
        if self.room().is_none_or(|room| room >= needed + RESERVED_BYTES) {
            return Ok(());
        }
        let full = Error::Full(self.path.clone());
        self.report(&full);
        Err(full)
    }

    /// `None` on a file system that does not say.
    fn room(&self) -> Option<u64> {
        let disk = rustix::fs::fstatvfs(&self.lock).ok().filter(|disk| disk.f_blocks > 0)?;
        let under_limit = getrlimit(Resource::Fsize)
            .current
            .and_then(|limit| Some(limit.saturating_sub(self.path.metadata().ok()?.len())));
        Some(disk.f_bavail.saturating_mul(disk.f_frsize).min(under_limit.unwrap_or(u64::MAX)))
    }
}
