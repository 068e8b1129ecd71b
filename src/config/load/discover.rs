//! Finding the config files under `--config`.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    ffi::OsString,
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::ignore_file::{self, IgnoreFile};
use crate::config::{
    SkippedFile,
    delegation::{FolderPattern, Team, is_delegated_folder},
};

/// Kubernetes swaps this link to update a mounted folder, and mends the links beside it only afterwards.
const CURRENT_VERSION: &str = "..data";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileFormat {
    Yaml,
    Toml,
}

impl FileFormat {
    fn from_extension(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "yaml" | "yml" => Some(Self::Yaml),
            "toml" => Some(Self::Toml),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiscoveredFile {
    /// As the user would type it.
    pub path: PathBuf,
    /// Relative to its `--config`.
    pub name: PathBuf,
    /// With every link followed.
    pub target: PathBuf,
    pub format: FileFormat,
    /// Which `--config` it is under.
    pub root: usize,
    pub team: Option<Arc<Team>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FileListing {
    /// Manifests are among them, since only their contents tell them apart.
    pub files: Vec<DiscoveredFile>,
    pub folders: Vec<PathBuf>,
    pub unreadable: Vec<(PathBuf, String)>,
    /// The names of the delegated folders.
    pub teams: Vec<PathBuf>,
    /// Links that lead out of a delegated folder, and were not followed.
    pub escaping_links: Vec<PathBuf>,
    /// Each `.grantryignore`, with every link followed.
    pub ignore_files: Vec<PathBuf>,
    /// Those that could not be used, each with its fault.
    pub broken_ignore_files: Vec<(PathBuf, String)>,
    /// The folders and config files that they leave out.
    pub ignored: Vec<SkippedFile>,
}

/// Sorted, so that the order is the same everywhere. A file that is reached twice is listed once.
pub fn list_files(roots: &[PathBuf], delegated: &[FolderPattern]) -> FileListing {
    let mut walk = FolderWalk { delegated, ..FolderWalk::default() };
    for (root, path) in roots.iter().enumerate() {
        let spot = WalkPosition {
            path: path.clone(),
            name: PathBuf::new(),
            root,
            team: None,
            ignores: Vec::new(),
            team_ignores: Vec::new(),
        };
        let outcome = fs::canonicalize(path).and_then(|target| {
            if target.is_dir() {
                return walk.folder(spot, &target);
            }
            let format = FileFormat::from_extension(path)
                .ok_or_else(|| io::Error::other("it is not .yaml, .yml or .toml"))?;
            walk.file(
                WalkPosition { name: path.file_name().unwrap_or_default().into(), ..spot },
                target,
                format,
            );
            Ok(())
        });
        walk.note(path, outcome);
    }
    // Links come last, so that none can give a file another name, and with it other rights.
    while let Some((spot, link)) = walk.links_above_teams.pop_front().or_else(|| walk.links.pop_front()) {
        let outcome = walk.link(spot.clone(), &link);
        walk.note(&spot.path, outcome);
    }
    // Of two that clash the later one is told, and that should be the team.
    walk.listing.files.sort_by_cached_key(|file| (file.team.is_some(), file.root, file.name.clone()));
    walk.listing
}

pub fn contains_config_files(folder: &Path) -> bool {
    !list_files(&[folder.to_owned()], &[]).files.is_empty()
}

#[derive(Default)]
struct FolderWalk<'a> {
    delegated: &'a [FolderPattern],
    listing: FileListing,
    seen: HashSet<PathBuf>,
    links: VecDeque<(WalkPosition, PathBuf)>,
    /// Links to folders that may hold delegated ones. They go first, so that no other link finds a team's file first.
    links_above_teams: VecDeque<(WalkPosition, PathBuf)>,
    /// What was left out, by its path with every link followed.
    ignored: HashMap<PathBuf, IgnoredPath>,
}

/// A file or folder that a `.grantryignore` leaves out.
struct IgnoredPath {
    /// Relative to its `--config`.
    name: PathBuf,
    by: Arc<IgnoreFile>,
}

/// Where a walk stands. The first fields are those of `Found`.
#[derive(Clone)]
struct WalkPosition {
    path: PathBuf,
    name: PathBuf,
    root: usize,
    team: Option<Arc<Team>>,
    /// The platform's `.grantryignore` files in the folders around it, the outermost first.
    ignores: Vec<Arc<IgnoreFile>>,
    /// Likewise, those inside its delegated folder.
    team_ignores: Vec<Arc<IgnoreFile>>,
}

impl WalkPosition {
    /// The file that leaves it out. Of the platform's, the nearest one with a matching pattern decides, as in Git.
    /// In a delegated folder no file takes back what another leaves out.
    fn ignored_by(&self, is_folder: bool) -> Option<Arc<IgnoreFile>> {
        let verdict = |file: &Arc<IgnoreFile>| file.ignores(&self.name, is_folder);
        let nearest = self.ignores.iter().rev().find(|file| verdict(file).is_some());
        nearest.into_iter().chain(&self.team_ignores).find(|file| verdict(file) == Some(true)).cloned()
    }

    fn admits(&self, target: &io::Result<PathBuf>) -> bool {
        self.team.as_ref().is_none_or(|team| target.as_ref().is_ok_and(|path| path.starts_with(&team.target)))
    }
}

impl FolderWalk<'_> {
    fn note(&mut self, path: &Path, outcome: io::Result<()>) {
        if let Err(cause) = outcome {
            self.listing.unreadable.push((path.to_owned(), cause.to_string()));
        }
    }

    fn file(&mut self, spot: WalkPosition, target: PathBuf, format: FileFormat) {
        if self.skips_ignored_part_of_team(&spot, &target) {
            return;
        }
        let WalkPosition { path, name, root, team, .. } = spot;
        if self.seen.insert(target.clone()) {
            self.listing.files.push(DiscoveredFile { path, name, target, format, root, team });
        }
    }

    /// A team's file that is left out stays out when a link or another `--config` leads to it. Otherwise a team
    /// could give its file the platform's rights by ignoring it, or bring back one that the platform leaves out.
    fn skips_ignored_part_of_team(&mut self, spot: &WalkPosition, target: &Path) -> bool {
        let Some((part, IgnoredPath { name, by })) =
            target.ancestors().find_map(|part| self.ignored.get_key_value(part))
        else {
            return false;
        };
        let mut folder: PathBuf = name.iter().chain(target.strip_prefix(part).unwrap_or(target)).collect();
        if !target.is_dir() {
            folder.pop();
        }
        if !is_delegated_folder(&folder, self.delegated) {
            return false;
        }
        self.listing.ignored.push(SkippedFile::by_ignore_file(&spot.path, &by.path));
        true
    }

    /// Reads the `.grantryignore` of the folder at `spot`. It is stored at `stored`.
    fn read_ignore_file(&mut self, spot: &mut WalkPosition, stored: &Path) {
        let (path, target) = (spot.path.join(ignore_file::IGNORE_FILE_NAME), fs::canonicalize(stored));
        if !spot.admits(&target) {
            return self.listing.escaping_links.push(path);
        }
        let target = target.unwrap_or_else(|_| stored.to_owned());
        match IgnoreFile::read(&path, &spot.name, &target) {
            Ok(file) if spot.team.is_some() => spot.team_ignores.push(Arc::new(file)),
            Ok(file) => spot.ignores.push(Arc::new(file)),
            Err(fault) => self.listing.broken_ignore_files.push((path, fault)),
        }
        self.listing.ignore_files.push(target);
    }

    fn starts_team(&self, spot: &WalkPosition) -> bool {
        let is_below_root = !spot.name.as_os_str().is_empty();
        spot.team.is_none() && is_below_root && self.delegated.iter().any(|one| one.matches(&spot.name))
    }

    fn folder(&mut self, mut spot: WalkPosition, target: &Path) -> io::Result<()> {
        if self.skips_ignored_part_of_team(&spot, target) || !self.seen.insert(target.to_owned()) {
            return Ok(());
        }
        if self.starts_team(&spot) {
            self.listing.teams.push(spot.name.clone());
            spot.team = Some(Arc::new(Team { name: spot.name.clone(), target: target.to_owned() }));
        }
        self.listing.folders.push(target.to_owned());
        let mut children = children(target)?;
        let pointer = target.join(CURRENT_VERSION);
        match fs::symlink_metadata(&pointer).map(|_| fs::canonicalize(&pointer)) {
            Ok(version) if !spot.admits(&version) => {
                self.listing.escaping_links.push(spot.path.join(CURRENT_VERSION))
            }
            Ok(Ok(version)) => {
                children.retain(|child| {
                    !fs::read_link(&child.path).is_ok_and(|to| to.starts_with(CURRENT_VERSION))
                });
                children.extend(self::children(&version)?);
            }
            _ => {}
        }
        children.sort_unstable_by(|left, right| left.name.cmp(&right.name));
        for child in children.extract_if(.., |child| child.name == ignore_file::IGNORE_FILE_NAME) {
            self.read_ignore_file(&mut spot, &child.path);
        }
        for FolderEntry { name, path, kind } in children {
            let below =
                WalkPosition { path: spot.path.join(&name), name: spot.name.join(&name), ..spot.clone() };
            let format = FileFormat::from_extension(&below.name);
            // A link is judged by its name, since where a team's link leads must not show.
            let is_folder = kind.is_dir() || (kind.is_symlink() && format.is_none());
            if !is_folder && format.is_none() {
                continue;
            }
            let is_link_above_teams = kind.is_symlink()
                && is_folder
                && below.team.is_none()
                && !self.starts_team(&below)
                && self.delegated.iter().any(|one| one.may_match_at_or_below(&below.name));
            if let Some(by) = below.ignored_by(is_folder) {
                self.listing.ignored.push(SkippedFile::by_ignore_file(&below.path, &by.path));
                let target = if is_link_above_teams { fs::canonicalize(&path).unwrap_or(path) } else { path };
                self.ignored.insert(target, IgnoredPath { name: below.name, by });
            } else if is_link_above_teams {
                self.links_above_teams.push_back((below, path));
            } else if kind.is_symlink() {
                self.links.push_back((below, path));
            } else if kind.is_dir() {
                let outcome = self.folder(below, &path);
                self.note(&spot.path.join(name), outcome);
            } else if let Some(format) = format {
                self.file(below, path, format);
            }
        }
        Ok(())
    }

    fn link(&mut self, spot: WalkPosition, link: &Path) -> io::Result<()> {
        let (target, format) = (fs::canonicalize(link), FileFormat::from_extension(&spot.name));
        // A dead link to a folder of clients must not pass for their removal.
        let is_folder = target.as_ref().map_or(spot.name.extension().is_none(), |target| target.is_dir());
        match format.filter(|_| !is_folder) {
            None if !is_folder => {}
            // A team that could turn its folder into a link could make any folder its own.
            _ if !spot.admits(&target) || (is_folder && self.starts_team(&spot)) => {
                self.listing.escaping_links.push(spot.path);
            }
            None => self.folder(spot, &target?)?,
            Some(format) => self.file(spot, target?, format),
        }
        Ok(())
    }
}

struct FolderEntry {
    name: OsString,
    path: PathBuf,
    kind: fs::FileType,
}

fn children(folder: &Path) -> io::Result<Vec<FolderEntry>> {
    let mut children = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name();
        if name == ignore_file::IGNORE_FILE_NAME || !name.as_encoded_bytes().starts_with(b".") {
            children.push(FolderEntry { name, path: entry.path(), kind: entry.file_type()? });
        }
    }
    Ok(children)
}
