//! What a load read, so that a change can be noticed without reading it all again.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::{Duration, UNIX_EPOCH},
};

use super::discover::{self, FileListing};
use crate::config::delegation::FolderPattern;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct InputFiles {
    pub(in crate::config) roots: Vec<PathBuf>,
    delegated: Vec<FolderPattern>,
    pub(in crate::config) listing: FileListing,
    /// `None` for a file that was looked for and is not there.
    stamps: BTreeMap<PathBuf, Option<FileStamp>>,
}

/// How the files differ between two scans.
#[derive(Default)]
pub struct FileChanges {
    /// Files that are the same ones as before, with other contents or attributes.
    pub rewritten: Vec<PathBuf>,
    /// Files that are new, or that have taken the place of another.
    pub added: Vec<PathBuf>,
    /// A config file of some name is no longer there.
    pub has_removed_file: bool,
    /// A config file's name leads to another path, as when git-sync or Kubernetes has swapped a link.
    pub has_swapped_link: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct FileStamp {
    inode: u64,
    size: u64,
    modified: (i64, i64),
    /// Unlike `modified`, this cannot be carried over by a copy.
    changed: (i64, i64),
}

fn stamp(path: &Path) -> Option<FileStamp> {
    let file = fs::metadata(path).ok()?;
    Some(FileStamp {
        inode: file.ino(),
        size: file.len(),
        modified: (file.mtime(), file.mtime_nsec()),
        changed: (file.ctime(), file.ctime_nsec()),
    })
}

impl InputFiles {
    pub(in crate::config) fn discover(roots: &[PathBuf], delegated: &[FolderPattern]) -> Self {
        let listing = discover::list_files(roots, delegated);
        let files = listing.files.iter().map(|file| &file.target).chain(&listing.ignore_files);
        let stamps = files.map(|target| (target.clone(), stamp(target))).collect();
        Self { roots: roots.to_vec(), delegated: delegated.to_vec(), listing, stamps }
    }

    pub(in crate::config) fn has_same_stamp(&self, path: &Path, other: &Self) -> bool {
        self.stamps.get(path) == other.stamps.get(path)
    }

    /// Call this before reading `path`, so that a write during the read shows as a change.
    pub fn track(&mut self, path: &Path) {
        self.stamps.entry(path.to_owned()).or_insert_with(|| stamp(path));
    }

    /// Every file that was read or looked for so far.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.stamps.keys().map(PathBuf::as_path)
    }

    /// The same inputs as they are now. Equal if nothing changed.
    pub fn rescan(&self) -> Self {
        let mut now = Self::discover(&self.roots, &self.delegated);
        for path in self.stamps.keys() {
            now.track(path);
        }
        now
    }

    pub fn changes_since(&self, earlier: &Self) -> FileChanges {
        let mut changes = FileChanges::default();
        for (path, stamp) in &self.stamps {
            match (earlier.stamps.get(path).copied().flatten(), stamp) {
                (_, None) => {}
                (Some(old), Some(new)) if old == *new => {}
                (Some(old), Some(new)) if old.inode == new.inode => changes.rewritten.push(path.clone()),
                (_, Some(_)) => changes.added.push(path.clone()),
            }
        }
        let targets: HashMap<_, _> =
            self.listing.files.iter().map(|file| (&file.path, &file.target)).collect();
        for old in &earlier.listing.files {
            match targets.get(&old.path) {
                None => changes.has_removed_file = true,
                Some(target) => changes.has_swapped_link |= **target != old.target,
            }
        }
        changes
    }

    /// Makes the next scan take this file for a new one.
    pub fn mark_as_unread(&mut self, path: &Path) {
        self.stamps.insert(path.to_owned(), None);
    }

    /// The places where a delegated folder may be.
    pub fn team_folders(&self) -> impl Iterator<Item = PathBuf> {
        self.roots.iter().flat_map(|root| self.listing.teams.iter().map(|name| root.join(name)))
    }

    /// The config files and each `.grantryignore`, with every link followed.
    pub fn config_files(&self) -> impl Iterator<Item = &Path> {
        let files = self.listing.files.iter().map(|file| &file.target);
        files.chain(&self.listing.ignore_files).map(PathBuf::as_path)
    }

    /// How long ago the latest change to any of them was. `None` if there is no file, or if the file system's clock
    /// is more than a second ahead.
    pub fn time_since_last_change(&self) -> Option<Duration> {
        let (seconds, nanoseconds) = self.stamps.values().flatten().map(|stamp| stamp.changed).max()?;
        let changed = UNIX_EPOCH + Duration::new(seconds.try_into().ok()?, nanoseconds.try_into().ok()?);
        match changed.elapsed() {
            Ok(age) => Some(age),
            Err(ahead) if ahead.duration() <= Duration::from_secs(1) => Some(Duration::ZERO),
            Err(_) => None,
        }
    }

    /// The latest change to any of them, in Unix seconds by the file system's clock.
    pub fn last_change(&self) -> Option<i64> {
        self.stamps.values().flatten().map(|stamp| stamp.changed.0).max()
    }

    /// The folders in which a change could matter. Files are replaced, so watching them would not last.
    pub fn folders_to_watch(&self) -> BTreeSet<PathBuf> {
        let around = self.roots.iter().chain(self.stamps.keys());
        let parents: BTreeSet<_> =
            around.filter_map(|path| Some(Path::new(".").join(path.parent()?))).collect();
        let parents = parents.into_iter().filter_map(|parent| fs::canonicalize(parent).ok());
        parents.chain(self.listing.folders.iter().cloned()).collect()
    }
}
