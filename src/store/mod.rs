//! One SQLite file with the outbox, the open sessions and the history.
//!
//! - A request is one transaction, so its effects happen once or not at all.
//! - A commit is in the kernel's hands before it returns: it survives `kill -9`. It is not synced,
//!   so a power cut can lose the latest commits, but does not damage the file.
//! - One daemon holds the folder's lock. Readers need none.
//! - Nothing is written to files that have left the folder: a new store takes their place.

mod body;
mod chunks;
mod columns;
pub mod deletion;
mod erase;
mod expiry;
pub mod history;
mod lock;
pub mod outbox;
mod place;
pub mod queries;
mod removal;
mod repeats;
mod room;
pub mod saved_chats;
pub mod sessions;
pub mod spans;
mod state;
mod usage;

use std::fs::{self, DirBuilder, File, Permissions};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags};
use tracing::error;

use crate::text::format;
use crate::time::UnixTime;
pub use body::Body;
pub use removal::Remainder;

/// The step at index `n` takes a store from format `n` to `n + 1`. Released steps never change.
const MIGRATIONS: &[&str] = &[include_str!("format_1.sql"), include_str!("format_2.sql")];
const FILE: &str = "store.db";
const DAMAGED_PREFIX: &str = "damaged-";
/// A longer wait would hold up receiving.
const WAIT_FOR_READER: Duration = Duration::from_millis(5);
/// A larger store is not read through at start. Damage in it is found when it is met.
const MAX_CHECKED_BYTES: u64 = 64 << 20;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("another gemini-otel-interceptor is using {0}; stop it, or give this one its own data_dir")]
    Locked(PathBuf),
    #[error("{0} has format {1}, from a newer release; upgrade, or give this one its own data_dir")]
    Newer(PathBuf, usize),
    #[error("cannot use the data folder {0}: {1}; mend its permissions, or set data_dir")]
    Folder(PathBuf, std::io::Error),
    #[error("the disk has no room left for {0}; free some space, or lower backlog_max_mb and history_max_mb")]
    Full(PathBuf),
    #[error("erasing the deleted data needs {} of free space for {path}; free it, and the daemon tries again", format::bytes(*.needed))]
    NoRoomToErase { path: PathBuf, needed: u64 },
    #[error(
        "another program is reading {0}, so the deleted data is still in it; the daemon erases it once that is over"
    )]
    BeingRead(PathBuf),
    #[error("the store is damaged")]
    Damaged,
    #[error("the store failed: {0}; check the free space and the permissions of the data folder")]
    Sqlite(rusqlite::Error),
    #[error("a session cannot be stored: {0}")]
    Encode(#[from] rmp_serde::encode::Error),
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Damaged,
            _ => Self::Sqlite(error),
        }
    }
}

pub type Result<T> = std::result::Result<T, Error>;

pub struct Store {
    db: Connection,
    sizes: Sizes,
    path: PathBuf,
    /// Why the latest write failed, if it did.
    pub trouble: Option<String>,
    lock: lock::FolderLock,
    /// The files that `db` has open. `None` if it has none.
    files: Option<place::Files>,
    erasure: erase::Erasure,
}

/// Running totals that would take a scan to read. They are rolled back with the transaction.
#[derive(Clone, Default)]
struct Sizes {
    outbox: outbox::Ledger,
    history_bytes: u64,
}

/// An open transaction.
pub struct Txn<'a> {
    db: &'a Connection,
    sizes: &'a mut Sizes,
}

impl Store {
    pub fn open(folder: &Path) -> Result<Self> {
        let lock = lock::FolderLock::take(folder)?;
        let path = folder.join(FILE);
        let (db, sizes) = connect_or_start_afresh(&path)?;
        let files = place::Files::at(&path);
        let erasure = erase::Erasure::owed_in(folder);
        Ok(Self { db, sizes, path, trouble: None, lock, files, erasure })
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    pub fn write<T>(&mut self, work: impl FnOnce(&mut Txn<'_>) -> Result<T>) -> Result<T> {
        self.ensure_in_place()?;
        let mut sizes = self.sizes.clone();
        let changes_before = self.db.total_changes();
        let result = transact(&self.db, &mut sizes, work);
        match &result {
            Ok(_) => {
                self.sizes = sizes;
                self.trouble.take_if(|_| self.db.total_changes() != changes_before);
            }
            Err(error) => self.recover(error),
        }
        result
    }

    fn report(&mut self, error: &Error) {
        if self.trouble.replace(error.to_string()).is_none() {
            error!("{error}");
        }
    }

    fn recover(&mut self, error: &Error) {
        // SQLite may have rolled back already. A checkpoint lets the log's space be used again.
        self.db.execute_batch("ROLLBACK").ok();
        self.report(error);
        if !matches!(error, Error::Damaged) {
            self.db.execute_batch("PRAGMA wal_checkpoint(PASSIVE)").ok();
        } else if self.disconnect().is_ok() {
            match start_afresh(&self.path) {
                Ok((db, sizes)) => self.adopt(db, sizes),
                Err(error) => error!("{error}"),
            }
        }
    }
}

fn transact<T>(
    db: &Connection,
    sizes: &mut Sizes,
    work: impl FnOnce(&mut Txn<'_>) -> Result<T>,
) -> Result<T> {
    db.prepare_cached("BEGIN")?.execute([])?;
    let value = work(&mut Txn { db, sizes })?;
    db.prepare_cached("COMMIT")?.execute([])?;
    Ok(value)
}

fn make_private(folder: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    // A sticky folder, such as /tmp, is everyone's.
    let is_shared = fs::metadata(folder)?.permissions().mode() & 0o1000 != 0;
    if is_shared { Ok(()) } else { fs::set_permissions(folder, Permissions::from_mode(0o700)) }
}

fn private_file(path: &Path) -> std::io::Result<File> {
    let file = File::options().create(true).append(true).mode(0o600).open(path)?;
    file.set_permissions(Permissions::from_mode(0o600))?;
    Ok(file)
}

fn connect_or_start_afresh(path: &Path) -> Result<(Connection, Sizes)> {
    match connect(path) {
        Err(Error::Damaged) => start_afresh(path),
        other => other,
    }
}

fn connect(path: &Path) -> Result<(Connection, Sizes)> {
    // SQLite gives its other files the permissions of this one.
    let size = private_file(path)
        .and_then(|file| file.metadata())
        .map_err(|error| Error::Folder(path.to_owned(), error))?
        .len();
    let mut db = Connection::open_with_flags(
        path,
        OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
    )?;
    let format = format_of(&db, path)?;
    // A checkpoint waits for the disk, so the log may grow to 16 MB, or until the daemon is quiet.
    // On macOS a plain sync leaves the data in the drive's cache, where a power cut can reorder it.
    db.execute_batch(
        "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;
         PRAGMA synchronous = NORMAL; PRAGMA checkpoint_fullfsync = ON; PRAGMA cache_size = -1024;
         PRAGMA wal_autocheckpoint = 2000; PRAGMA journal_size_limit = 20000000;",
    )?;
    if size <= MAX_CHECKED_BYTES
        && db.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))? != "ok"
    {
        return Err(Error::Damaged);
    }
    // Each step is one transaction, so one that is interrupted leaves the older format whole.
    for (step, sql) in (1..).zip(MIGRATIONS).skip(format) {
        let txn = db.transaction()?;
        txn.execute_batch(sql)?;
        txn.pragma_update(None, "user_version", step)?;
        txn.commit()?;
    }
    db.busy_timeout(WAIT_FOR_READER)?;
    db.set_prepared_statement_cache_capacity(48);
    let sizes = Sizes { outbox: outbox::Ledger::read(&db)?, history_bytes: history::total_bytes(&db)? };
    Ok((db, sizes))
}

fn format_of(db: &Connection, path: &Path) -> Result<usize> {
    let format = db.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? as usize;
    if format > MIGRATIONS.len() { Err(Error::Newer(path.to_owned(), format)) } else { Ok(format) }
}

/// Sets a damaged store aside, under a name of its own, and makes a new one.
fn start_afresh(path: &Path) -> Result<(Connection, Sizes)> {
    let aside = path.with_file_name(format!("{DAMAGED_PREFIX}{}.db", UnixTime::now().nanos()));
    for suffix in ["db-wal", "db-shm", "db"] {
        match fs::rename(path.with_extension(suffix), aside.with_extension(suffix)) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
                return Err(Error::Folder(aside, error));
            }
            _ => {}
        }
    }
    error!("the store was damaged and is now {}; starting a new one", aside.display());
    connect(path)
}

#[cfg(test)]
mod tests {
    use super::Store;

    #[test]
    fn a_checkpoint_asks_for_a_full_sync() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let is_on = store.db.pragma_query_value(None, "checkpoint_fullfsync", |row| row.get::<_, bool>(0));
        assert!(is_on.unwrap());
    }
}
