//! Records the files that a load read, so that a change can be detected without reading them again.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::{Duration, UNIX_EPOCH},
};

use super::discover::{self, FileListing};
use crate::config::delegation::FolderPattern;

/// The files that a load read or looked for, with their metadata at that time. These are the config files and the
/// files that they refer to, such as secrets.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct InputFiles {
    pub(in crate::config) roots: Vec<PathBuf>,
    delegated: Vec<FolderPattern>,
    pub(in crate::config) listing: FileListing,
    /// The metadata of each file. `None` for a file that does not exist.
    stamps: BTreeMap<PathBuf, Option<FileStamp>>,
}

/// How the files differ between two scans.
#[derive(Default)]
pub struct FileChanges {
    /// The files that were changed in place, and so have the same inode as before.
    pub rewritten: Vec<PathBuf>,
    /// The files that are new, or that have replaced another file.
    pub added_or_replaced: Vec<PathBuf>,
    /// Whether a config file has disappeared.
    pub has_removed_file: bool,
    /// Whether the path of a config file leads to another target, as when git-sync or Kubernetes swaps a link.
    pub has_swapped_link: bool,
}

/// The metadata by which a change to a file is detected. The times are seconds and nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct FileStamp {
    inode: u64,
    size: u64,
    modified: (i64, i64),
    /// The ctime. Unlike `modified`, a copy cannot preserve it.
    ctime: (i64, i64),
}

fn stamp(path: &Path) -> Option<FileStamp> {
    let file = fs::metadata(path).ok()?;
    Some(FileStamp {
        inode: file.ino(),
        size: file.len(),
        modified: (file.mtime(), file.mtime_nsec()),
        ctime: (file.ctime(), file.ctime_nsec()),
    })
}

impl InputFiles {
    pub(in crate::config) fn discover(roots: &[PathBuf], delegated: &[FolderPattern]) -> Self {
        let listing = discover::list_files(roots, delegated);
        let files = listing.files.iter().map(|file| &file.canonical_path).chain(&listing.ignore_files);
        let stamps = files.map(|target| (target.clone(), stamp(target))).collect();
        Self { roots: roots.to_vec(), delegated: delegated.to_vec(), listing, stamps }
    }

    /// Whether `path` is the same in both scans.
    pub(in crate::config) fn has_same_stamp(&self, path: &Path, other: &Self) -> bool {
        self.stamps.get(path) == other.stamps.get(path)
    }

    /// Adds a file. Call this before reading the file, so that a write during the read counts as a change.
    pub fn track(&mut self, path: &Path) {
        self.stamps.entry(path.to_owned()).or_insert_with(|| stamp(path));
    }

    /// Every file that was read or looked for so far.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.stamps.keys().map(PathBuf::as_path)
    }

    /// Scans the same paths again. The result equals `self` if nothing has changed.
    pub fn rescan(&self) -> Self {
        let mut rescanned = Self::discover(&self.roots, &self.delegated);
        for path in self.stamps.keys() {
            rescanned.track(path);
        }
        rescanned
    }

    pub fn changes_since(&self, earlier: &Self) -> FileChanges {
        let mut changes = FileChanges::default();
        for (path, stamp) in &self.stamps {
            match (earlier.stamps.get(path).copied().flatten(), stamp) {
                (_, None) => {}
                (Some(old), Some(new)) if old == *new => {}
                (Some(old), Some(new)) if old.inode == new.inode => changes.rewritten.push(path.clone()),
                (_, Some(_)) => changes.added_or_replaced.push(path.clone()),
            }
        }
        let targets: HashMap<_, _> =
            self.listing.files.iter().map(|file| (&file.path, &file.canonical_path)).collect();
        for old in &earlier.listing.files {
            match targets.get(&old.path) {
                None => changes.has_removed_file = true,
                Some(target) => changes.has_swapped_link |= **target != old.canonical_path,
            }
        }
        changes
    }

    /// Forgets the file's metadata, so that the next scan reports the file as new even if it has not changed.
    pub fn mark_as_unread(&mut self, path: &Path) {
        self.stamps.insert(path.to_owned(), None);
    }

    /// The path that each delegated folder would have under each `--config`.
    pub fn team_folders(&self) -> impl Iterator<Item = PathBuf> {
        self.roots.iter().flat_map(|root| self.listing.teams.iter().map(|name| root.join(name)))
    }

    /// The canonical paths of the config files and of each `.grantryignore`.
    pub fn config_files(&self) -> impl Iterator<Item = &Path> {
        let files = self.listing.files.iter().map(|file| &file.canonical_path);
        files.chain(&self.listing.ignore_files).map(PathBuf::as_path)
    }

    /// The time since the latest change to any of the files. Returns `None` if there is no file, or if the file
    /// system's clock is more than a second ahead.
    pub fn time_since_last_change(&self) -> Option<Duration> {
        let (seconds, nanoseconds) = self.stamps.values().flatten().map(|stamp| stamp.ctime).max()?;
        let changed = UNIX_EPOCH + Duration::new(seconds.try_into().ok()?, nanoseconds.try_into().ok()?);
        match changed.elapsed() {
            Ok(age) => Some(age),
            Err(ahead) if ahead.duration() <= Duration::from_secs(1) => Some(Duration::ZERO),
            Err(_) => None,
        }
    }

    /// The time of the latest change to any of the files, in Unix seconds by the file system's clock.
    pub fn last_change(&self) -> Option<i64> {
        self.stamps.values().flatten().map(|stamp| stamp.ctime.0).max()
    }

    /// The folders to watch for changes. A watch on a file itself would end as soon as the file is replaced.
    pub fn folders_to_watch(&self) -> BTreeSet<PathBuf> {
        let watched = self.roots.iter().chain(self.stamps.keys());
        let parents: BTreeSet<_> =
            watched.filter_map(|path| Some(Path::new(".").join(path.parent()?))).collect();
        let parents = parents.into_iter().filter_map(|parent| fs::canonicalize(parent).ok());
        parents.chain(self.listing.folders.iter().cloned()).collect()
    }
}
