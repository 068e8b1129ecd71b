//! Guarding against a SQLite file that is moved or replaced while it is open. SQLite would keep writing to the file
//! that it opened, and the next start would find none of those writes.

use std::{
    fs::{self, File, TryLockError},
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use crate::store::{Result, StoreError};

/// A lock on a database's folder, held until it is dropped.
///
/// Every process that has the database open shares the lock, and a restore takes it exclusively. The folder is locked
/// because a lock on a file would move with the file.
pub struct FolderLock {
    _folder: Option<File>,
}

impl FolderLock {
    /// Takes the shared lock. `None` while a restore runs.
    pub(in crate::store) fn shared(database: &Path) -> Option<Self> {
        Self::take(database, File::try_lock_shared)
    }

    /// Takes the exclusive lock. `None` while any process has a database in that folder open.
    pub fn exclusive(database: &Path) -> Option<Self> {
        Self::take(database, File::try_lock)
    }

    /// If the folder cannot be locked at all, this succeeds without a lock, and only `SqliteFile` prevents lost
    /// writes.
    fn take(database: &Path, lock: fn(&File) -> Result<(), TryLockError>) -> Option<Self> {
        let Ok(folder) = File::open(database.with_file_name(".")) else {
            return Some(Self { _folder: None });
        };
        match lock(&folder) {
            Ok(()) => Some(Self { _folder: Some(folder) }),
            Err(TryLockError::WouldBlock) => None,
            Err(TryLockError::Error(_)) => Some(Self { _folder: None }),
        }
    }
}

/// The identity of the database file that this process opened.
pub(in crate::store) struct SqliteFile {
    path: PathBuf,
    device_and_inode: (u64, u64),
    _lock: FolderLock,
}

impl SqliteFile {
    pub fn at(path: &Path, lock: FolderLock) -> io::Result<Self> {
        Ok(Self { path: path.to_owned(), device_and_inode: device_and_inode(path)?, _lock: lock })
    }

    /// Fails if the path now refers to another file, or to none.
    pub fn check_not_moved(&self) -> Result<()> {
        let cause = match device_and_inode(&self.path) {
            Ok(found) if found == self.device_and_inode => return Ok(()),
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => format!("cannot be found: {cause}"),
            _ => "was moved or replaced while it was open; move it back, or restart the server".into(),
        };
        Err(StoreError::Unavailable(format!("{} {cause}", self.path.display())))
    }
}

fn device_and_inode(path: &Path) -> io::Result<(u64, u64)> {
    fs::metadata(path).map(|file| (file.dev(), file.ino()))
}
