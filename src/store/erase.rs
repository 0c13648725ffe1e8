//! Leaves no copy of deleted rows in the store's files.
//!
//! SQLite leaves old bytes in free pages, in the gaps of pages that are in use, and in its log.
//! Zeroing them as they are freed would slow every request, so the file is rewritten from its live
//! rows instead, and the log is emptied. That also removes what was freed long before.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{DAMAGED_PREFIX, Error, Result, Store, Txn, WAIT_FOR_READER, private_file};

/// While this file exists an erasure is owed, so that a restart does not forget it.
const REMINDER: &str = "erasure-owed";
/// Enough for the viewer to finish a page.
const LONG_WAIT_FOR_READER: Duration = Duration::from_secs(1);

/// The next step of an erasure.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Erasure {
    Done,
    RewriteFile,
    EmptyLog,
}

impl Erasure {
    pub fn owed_in(folder: &Path) -> Self {
        if folder.join(REMINDER).exists() { Self::RewriteFile } else { Self::Done }
    }
}

impl Store {
    /// Like [`Self::write`], for work that deletes what [`Self::erase`] must leave no copy of.
    pub fn write_deletions<T>(&mut self, work: impl FnOnce(&mut Txn<'_>) -> Result<T>) -> Result<T> {
        self.ensure_in_place()?;
        let changes_before = self.db.total_changes();
        let value = self.write(work)?;
        if self.db.total_changes() != changes_before {
            self.owe_erasure();
        }
        Ok(value)
    }

    pub fn owe_erasure(&mut self) {
        self.erasure = Erasure::RewriteFile;
        // Without the reminder it is still erased, unless the daemon stops first.
        private_file(&self.folder().join(REMINDER)).ok();
    }

    pub fn owes_erasure(&self) -> bool {
        self.erasure != Erasure::Done
    }

    /// Does the erasure that is owed, if one is. After a failure it is still owed.
    pub fn erase(&mut self) -> Result<()> {
        if self.erasure == Erasure::RewriteFile {
            self.rewrite_file()?;
            self.erasure = Erasure::EmptyLog;
            self.db.busy_timeout(LONG_WAIT_FOR_READER)?;
        }
        if self.erasure == Erasure::EmptyLog {
            let emptied = self.empty_log();
            self.db.busy_timeout(WAIT_FOR_READER)?;
            emptied?;
            self.erasure = Erasure::Done;
            fs::remove_file(self.folder().join(REMINDER)).ok();
        }
        Ok(())
    }

    fn rewrite_file(&mut self) -> Result<()> {
        // The live rows go to a temporary file, and from there to the log.
        let needed = 2 * self.live_bytes()?;
        if !self.has_room_for(needed) {
            self.shrink_fully()?;
        }
        if !self.has_room_for(needed) {
            return Err(Error::NoRoomToErase { path: self.path.clone(), needed });
        }
        // The data folder is private, and is there even in a container without /tmp.
        if let Some(folder) = self.folder().to_str() {
            self.db.pragma_update(None, "temp_store_directory", folder)?;
        }
        Ok(self.db.execute_batch("VACUUM")?)
    }

    fn live_bytes(&self) -> Result<u64> {
        let sql = "SELECT (page_count - freelist_count) * page_size
            FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
        let bytes: i64 = self.db.query_row(sql, [], |row| row.get(0))?;
        Ok(bytes as u64)
    }

    fn empty_log(&self) -> Result<()> {
        let is_blocked: bool = self.db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
        if is_blocked { Err(Error::BeingRead(self.path.clone())) } else { Ok(()) }
    }

    /// The files of damaged stores that were set aside. There is no telling which sessions they hold.
    pub fn damaged_files(&self) -> Result<Vec<PathBuf>> {
        let folder = self.folder();
        damaged_files_in(folder).map_err(|error| Error::Folder(folder.to_owned(), error))
    }

    pub fn delete_damaged_files(&self) -> Result<()> {
        for file in self.damaged_files()? {
            fs::remove_file(&file).map_err(|error| Error::Folder(file, error))?;
        }
        Ok(())
    }
}

fn damaged_files_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_str().is_some_and(is_name_of_damaged_file) {
            files.push(entry.path());
        }
    }
    Ok(files)
}

/// The data folder may hold other files too, so only a name that the store gives will do.
fn is_name_of_damaged_file(name: &str) -> bool {
    let Some(rest) = name.strip_prefix(DAMAGED_PREFIX) else { return false };
    let Some((time, extension)) = rest.split_once('.') else { return false };
    time.parse::<u64>().is_ok() && matches!(extension, "db" | "db-wal" | "db-shm")
}
