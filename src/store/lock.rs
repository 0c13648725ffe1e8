//! The lock that keeps a second daemon out of the data folder.

use std::fs::{File, TryLockError};
use std::path::Path;

use super::{Error, Result, make_private, private_file};

pub struct FolderLock {
    pub file: File,
}

impl FolderLock {
    pub fn take(folder: &Path) -> Result<Self> {
        let unusable = |error| Error::Folder(folder.to_owned(), error);
        make_private(folder).map_err(unusable)?;
        let file = private_file(&folder.join("lock")).map_err(unusable)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::Locked(folder.to_owned()),
            TryLockError::Error(error) => unusable(error),
        })?;
        Ok(Self { file })
    }

    pub fn release(&self) {
        self.file.unlock().ok();
    }
}

impl Drop for FolderLock {
    /// Closing the file is not enough: a child process that is just starting has it open too.
    fn drop(&mut self) {
        self.release();
    }
}
