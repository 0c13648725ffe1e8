//! Notices that the store's files have been deleted, moved or replaced. Writes to them would go on
//! succeeding, and be lost when the daemon stops.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rusqlite::Connection;
use tracing::warn;

use super::erase::Erasure;
use super::lock::FolderLock;
use super::{Result, Sizes, Store, connect_or_start_afresh};

/// Which files are behind the names of the database and its write-ahead log.
#[derive(PartialEq)]
pub(super) struct Files {
    database: FileId,
    log: Option<FileId>,
}

#[derive(PartialEq)]
struct FileId {
    device: u64,
    inode: u64,
}

impl Files {
    pub fn at(path: &Path) -> Option<Self> {
        let database = FileId::at(path)?;
        let log = FileId::at(&path.with_extension("db-wal"));
        Some(Self { database, log })
    }
}

impl FileId {
    fn at(path: &Path) -> Option<Self> {
        let metadata = path.metadata().ok()?;
        Some(Self { device: metadata.dev(), inode: metadata.ino() })
    }
}

impl Store {
    /// Opens the store anew if the files in the data folder are no longer those that are open.
    pub fn ensure_in_place(&mut self) -> Result<()> {
        if self.is_in_place() {
            return Ok(());
        }
        self.reopen().inspect_err(|error| self.report(error))
    }

    fn is_in_place(&self) -> bool {
        self.files.is_some() && self.files == Files::at(&self.path)
    }

    fn reopen(&mut self) -> Result<()> {
        self.disconnect()?;
        // If the lock file is still there, our own hold on it would be in the way.
        self.lock.release();
        self.lock = FolderLock::take(self.folder())?;
        let (db, sizes) = connect_or_start_afresh(&self.path)?;
        self.adopt(db, sizes);
        self.trouble = None;
        warn!("{} was deleted or moved while in use; it has been opened anew", self.path.display());
        Ok(())
    }

    /// Closes the files. An empty database in memory stands in until [`Self::adopt`].
    pub(super) fn disconnect(&mut self) -> Result<()> {
        self.db = Connection::open_in_memory()?;
        self.files = None;
        Ok(())
    }

    /// Goes on with a database that has just been opened.
    pub(super) fn adopt(&mut self, db: Connection, mut sizes: Sizes) {
        // An exporter may still hold rows of the old store, and must not settle new ones by their
        // ids. So an empty backlog goes on with the old ledger's numbering.
        if sizes.outbox.is_empty() {
            sizes.outbox.continue_from(&self.sizes.outbox);
        }
        self.db = db;
        self.sizes = sizes;
        self.files = Files::at(&self.path);
        self.erasure = Erasure::owed_in(self.folder());
    }
}
