//! Records the files that a load read, so that a change can be detected without reading them again.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    ffi::OsString,
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use super::discover::{self, FileListing};
use crate::config::delegation::FolderPattern;

/// File systems take the time from a clock that advances in steps, so two writes this close may get the same time.
const TIME_STEP: Duration = Duration::from_millis(20);
/// The same for a file system that stores only whole seconds.
const COARSE_TIME_STEP: Duration = Duration::from_secs(2);

/// The files that a load read or looked for, with their metadata at that time. These are the config files and the
/// files that they refer to, such as secrets.
#[derive(Clone, Debug, Default)]
pub struct InputFiles {
    pub(in crate::config) roots: Vec<PathBuf>,
    /// Where each root led at the time of the scan.
    canonical_roots: Vec<Option<PathBuf>>,
    pub(in crate::config) delegated: Vec<FolderPattern>,
    pub(in crate::config) listing: Arc<FileListing>,
    /// The metadata of each file, by its path. `None` for a file that does not exist.
    stamps: HashMap<OsString, Option<FileStamp>>,
    /// The files that had changed so recently that another write could leave the same stamp.
    unreliable: HashSet<OsString>,
    /// The secret files that only teams refer to, each with the folders of those teams.
    team_folders_by_file: HashMap<OsString, Vec<PathBuf>>,
}

/// Two scans are equal if they found the same files with the same stamps.
impl PartialEq for InputFiles {
    fn eq(&self, other: &Self) -> bool {
        self.canonical_roots == other.canonical_roots
            && self.listing == other.listing
            && self.stamps == other.stamps
    }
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
pub struct FileStamp {
    inode: u64,
    size: u64,
    modified: (i64, i64),
    /// The ctime. Unlike `modified`, a copy cannot preserve it.
    ctime: (i64, i64),
}

impl FileStamp {
    fn changed_at(self) -> Option<SystemTime> {
        let (seconds, nanoseconds) = self.ctime;
        Some(UNIX_EPOCH + Duration::new(seconds.try_into().ok()?, nanoseconds.try_into().ok()?))
    }

    /// Whether a write at this moment could leave the same stamp.
    fn is_recent(self) -> bool {
        let step = if self.ctime.1 == 0 { COARSE_TIME_STEP } else { TIME_STEP };
        let distance = self.changed_at().map(|time| time.elapsed().unwrap_or_else(|ahead| ahead.duration()));
        distance.is_some_and(|distance| distance <= step)
    }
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

fn leads_into(path: &Path, folder: &Path) -> bool {
    match (path.canonicalize(), folder.canonicalize()) {
        (Ok(path), Ok(folder)) => path.starts_with(folder),
        _ => false,
    }
}

fn canonical_paths(paths: &[PathBuf]) -> Vec<Option<PathBuf>> {
    paths.iter().map(|path| path.canonicalize().ok()).collect()
}

impl InputFiles {
    pub(in crate::config) fn discover(roots: &[PathBuf], delegated: &[FolderPattern]) -> Self {
        let canonical_roots = canonical_paths(roots);
        let listing = Arc::new(discover::list_files(roots, delegated));
        let mut inputs = Self {
            roots: roots.to_vec(),
            canonical_roots,
            delegated: delegated.to_vec(),
            listing: listing.clone(),
            stamps: HashMap::with_capacity(listing.files.len()),
            unreliable: HashSet::new(),
            team_folders_by_file: HashMap::new(),
        };
        for path in listing.files.iter().map(|file| &file.canonical_path).chain(&listing.ignore_files) {
            inputs.track(path);
        }
        inputs
    }

    /// The same scan without the files that the config files refer to.
    pub(in crate::config) fn only_config_files(&self) -> Self {
        let config_files: HashSet<_> = self.config_files().map(Path::as_os_str).collect();
        let mut inputs = self.clone();
        inputs.stamps.retain(|path, _| config_files.contains(path.as_os_str()));
        inputs.unreliable.retain(|path| config_files.contains(path.as_os_str()));
        inputs.team_folders_by_file.clear();
        inputs
    }

    /// The stamp of a tracked file, if the file exists and any later write will change its stamp.
    pub(in crate::config) fn reliable_stamp(&self, path: &Path) -> Option<FileStamp> {
        if self.unreliable.contains(path.as_os_str()) {
            return None;
        }
        *self.stamps.get(path.as_os_str())?
    }

    /// Whether a file may have been written again without a change to its stamp. Only reading it can tell.
    pub fn has_unreliable_stamps(&self) -> bool {
        !self.unreliable.is_empty()
    }

    /// Whether a scan at this moment would get reliable stamps, if the files are unchanged.
    pub fn are_stamps_old(&self) -> bool {
        let mut stamps = self.unreliable.iter().filter_map(|path| *self.stamps.get(path)?);
        !stamps.any(FileStamp::is_recent)
    }

    /// Whether both scans listed the same files, and no file that both track has changed between them. `None` if they
    /// cannot be compared, because they treated different folders as delegated.
    pub fn agrees_with(&self, other: &Self) -> Option<bool> {
        if self.delegated != other.delegated {
            return None;
        }
        let is_same = |(path, stamp)| other.stamps.get::<OsString>(path).is_none_or(|others| others == stamp);
        Some(self.listing == other.listing && self.stamps.iter().all(is_same))
    }

    /// Adds a file. Call this before reading the file, so that a write during the read counts as a change.
    pub fn track(&mut self, path: &Path) {
        self.track_inside(path, None);
    }

    /// Like [`Self::track`], but the file counts as missing while its path leads out of `team_folder`, unless another
    /// owner who may read it tracks it too. A team could otherwise name a file that never stops changing, and every
    /// reload would wait for it.
    pub(in crate::config) fn track_inside(&mut self, path: &Path, team_folder: Option<&Path>) {
        // The first stamp stays, because the file may have been read since then.
        if let Some(stamp) = self.stamps.get(path.as_os_str())
            && (stamp.is_some() || !self.team_folders_by_file.contains_key(path.as_os_str()))
        {
            return;
        }
        let mut stamp = stamp(path);
        if let Some(folder) = team_folder {
            let folders = self.team_folders_by_file.entry(path.into()).or_default();
            if folders.iter().any(|known| known == folder) {
                return;
            }
            folders.push(folder.into());
            stamp.take_if(|_| !leads_into(path, folder));
        } else {
            self.team_folders_by_file.remove(path.as_os_str());
        }
        if stamp.is_some_and(FileStamp::is_recent) {
            self.unreliable.insert(path.into());
        }
        self.stamps.insert(path.into(), stamp);
    }

    /// Every file that was read or looked for so far.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.stamps.keys().map(Path::new)
    }

    /// How many files and folders a scan looks at.
    pub fn path_count(&self) -> usize {
        self.stamps.len() + self.listing.folders.len()
    }

    /// Whether a `--config` path leads somewhere else now, as when git-sync has swapped its link.
    pub fn have_roots_moved(&self) -> bool {
        canonical_paths(&self.roots) != self.canonical_roots
    }

    /// Scans the same paths again. The result equals `self` if nothing has changed.
    pub fn rescan(&self) -> Self {
        let mut rescanned = Self::discover(&self.roots, &self.delegated);
        for path in self.files() {
            match self.team_folders_by_file.get(path.as_os_str()) {
                Some(folders) => folders.iter().for_each(|folder| rescanned.track_inside(path, Some(folder))),
                None => rescanned.track(path),
            }
        }
        rescanned
    }

    pub fn changes_since(&self, earlier: &Self) -> FileChanges {
        let mut changes = FileChanges::default();
        for (path, stamp) in &self.stamps {
            match (earlier.stamps.get(path).copied().flatten(), stamp) {
                (_, None) => {}
                (Some(old), Some(new)) if old == *new => {}
                (Some(old), Some(new)) if old.inode == new.inode => changes.rewritten.push(path.into()),
                (_, Some(_)) => changes.added_or_replaced.push(path.into()),
            }
        }
        if self.listing == earlier.listing {
            return changes;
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
        self.stamps.insert(path.into(), None);
    }

    /// Whether a delegated folder with this name exists under any `--config`.
    pub fn has_team_folder(&self, name: &Path) -> bool {
        self.listing.teams.iter().any(|team| team == name)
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
        let changed = self.stamps.values().flatten().max_by_key(|stamp| stamp.ctime)?.changed_at()?;
        match changed.elapsed() {
            Ok(age) => Some(age),
            Err(ahead) if ahead.duration() <= Duration::from_secs(1) => Some(Duration::ZERO),
            Err(_) => None,
        }
    }

    /// The folders to watch for changes. A watch on a file itself would end as soon as the file is replaced.
    pub fn folders_to_watch(&self) -> BTreeSet<PathBuf> {
        // A team's file without a stamp may be outside the team's folder, and that folder is watched anyway.
        let files = self
            .stamps
            .iter()
            .filter(|(path, stamp)| stamp.is_some() || !self.team_folders_by_file.contains_key(*path));
        let watched = self.roots.iter().map(PathBuf::as_path).chain(files.map(|(path, _)| Path::new(path)));
        let parents: HashSet<_> = watched.filter_map(Path::parent).collect();
        let parents =
            parents.into_iter().filter_map(|parent| fs::canonicalize(Path::new(".").join(parent)).ok());
        parents.chain(self.listing.folders.iter().cloned()).collect()
    }
}
