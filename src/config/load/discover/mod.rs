//! Lists the config files under each `--config` path, and finds the team that each file belongs to.
//!
//! The path by which a file is found decides its rights. So the walk follows symbolic links last, and never follows
//! one out of a delegated folder.

mod ignore_file;
mod listing;

use std::{
    collections::{HashMap, HashSet, VecDeque},
    ffi::OsString,
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use ignore_file::{IGNORE_FILE_NAME, IgnoreFile};
pub use listing::{DiscoveredFile, FileFormat, FileListing, SkippedFile, UnusablePath};

use crate::{
    config::delegation::{FolderPattern, Team, is_delegated_folder},
    model::INCOMPLETE_FOLDER_MARKER,
};

/// The link that Kubernetes swaps to update a mounted folder. Kubernetes adds and removes the per-file links only
/// after the swap, so the walk reads the files through this link instead.
const KUBERNETES_DATA_LINK: &str = "..data";

/// Walks `roots`. The files are sorted, so that their order is the same on every machine. A file that two paths
/// lead to is listed once.
pub fn list_files(roots: &[PathBuf], delegated: &[FolderPattern]) -> FileListing {
    let mut walk = FolderWalk { delegated, ..FolderWalk::default() };
    for (index, path) in roots.iter().enumerate() {
        let result = walk.visit_root(index, path);
        walk.record_error(path, None, result);
    }

    // Links come last, so that a link cannot give a file another name, and with that name other rights.
    while let Some((position, link)) = walk.links_above_teams.pop_front().or_else(|| walk.links.pop_front()) {
        let result = walk.visit_link(position.clone(), &link);
        walk.record_error(&position.path, walk.team_at(&position), result);
    }

    // The platform's files come first. A conflict is reported at the later declaration, which should be the team's.
    walk.listing
        .files
        .sort_by_cached_key(|file| (file.team.is_some(), file.root_index, file.relative_path.clone()));
    walk.listing
}

/// Whether there is any YAML or TOML file in or below `folder`.
pub fn contains_config_files(folder: &Path) -> bool {
    !list_files(&[folder.to_owned()], &[]).files.is_empty()
}

#[derive(Default)]
struct FolderWalk<'a> {
    delegated: &'a [FolderPattern],
    listing: FileListing,
    /// The canonical paths that were visited.
    seen: HashSet<OsString>,
    /// Links that are still to be followed.
    links: VecDeque<(WalkPosition, PathBuf)>,
    /// Links to folders that may contain delegated folders. They are followed before `links`, so that no other link
    /// reaches a team's file first.
    links_above_teams: VecDeque<(WalkPosition, PathBuf)>,
    /// What has been excluded, by canonical path.
    ignored: HashMap<PathBuf, IgnoredPath>,
}

/// A file or folder that a `.grantryignore` excludes.
struct IgnoredPath {
    /// The path relative to its `--config`.
    relative_path: PathBuf,
    ignore_file: Arc<IgnoreFile>,
}

/// The file or folder that the walk is at. `path`, `name`, `root` and `team` are as in `DiscoveredFile`.
#[derive(Clone)]
struct WalkPosition {
    path: PathBuf,
    relative_path: PathBuf,
    root_index: usize,
    team: Option<Arc<Team>>,
    /// The platform's `.grantryignore` files in the parent folders, the outermost first.
    platform_ignore_files: Vec<Arc<IgnoreFile>>,
    /// The `.grantryignore` files in the parent folders that belong to the team.
    team_ignore_files: Vec<Arc<IgnoreFile>>,
}

impl WalkPosition {
    /// The name of the team whose folder this is. It is valid text, as the paths in the stored origins are.
    fn name_as_team(&self) -> PathBuf {
        self.relative_path.to_string_lossy().into_owned().into()
    }

    /// The `.grantryignore` that excludes this path. Among the platform's, the nearest one with a matching pattern
    /// decides, as in Git. A team's `.grantryignore` cannot include again what another one excludes.
    fn ignored_by(&self, is_folder: bool) -> Option<Arc<IgnoreFile>> {
        let verdict = |file: &Arc<IgnoreFile>| file.ignores(&self.relative_path, is_folder);
        let nearest = self.platform_ignore_files.iter().rev().find(|file| verdict(file).is_some());
        nearest.into_iter().chain(&self.team_ignore_files).find(|file| verdict(file) == Some(true)).cloned()
    }

    /// Whether a link here may lead to `target`. In a delegated folder, the target must exist and be inside it.
    fn may_link_to(&self, target: &io::Result<PathBuf>) -> bool {
        let Some(team) = &self.team else { return true };
        target.as_ref().is_ok_and(|path| path.starts_with(&team.canonical_path))
    }
}

impl FolderWalk<'_> {
    fn record_error(&mut self, path: &Path, team: Option<PathBuf>, result: io::Result<()>) {
        if let Err(cause) = result {
            self.listing.unreadable.push(UnusablePath {
                path: path.to_owned(),
                team,
                cause: cause.to_string(),
            });
        }
    }

    fn record_escaping_link(&mut self, path: PathBuf, position: &WalkPosition) {
        let cause = "this link leads out of a delegated folder, or takes the place of one".into();
        self.listing.escaping_links.push(UnusablePath { path, team: self.team_at(position), cause });
    }

    /// The name of the delegated folder that `position` is or is in.
    fn team_at(&self, position: &WalkPosition) -> Option<PathBuf> {
        if self.is_team_folder(position) {
            return Some(position.name_as_team());
        }
        position.team.as_ref().map(|team| team.name.clone())
    }

    fn visit_root(&mut self, index: usize, path: &Path) -> io::Result<()> {
        let mut position = WalkPosition {
            path: path.to_owned(),
            relative_path: PathBuf::new(),
            root_index: index,
            team: None,
            platform_ignore_files: Vec::new(),
            team_ignore_files: Vec::new(),
        };
        let target = fs::canonicalize(path)?;
        if target.is_dir() {
            return self.visit_folder(position, &target);
        }

        let Some(format) = FileFormat::from_extension(path) else {
            return Err(io::Error::other("it is not .yaml, .yml or .toml"));
        };
        position.relative_path = path.file_name().unwrap_or_default().into();
        self.visit_file(position, target, format);
        Ok(())
    }

    fn visit_file(&mut self, position: WalkPosition, target: PathBuf, format: FileFormat) {
        if self.skip_if_ignored_in_team(&position, &target) {
            return;
        }
        let WalkPosition { path, relative_path: name, root_index: root, team, .. } = position;
        if self.seen.insert(target.clone().into()) {
            self.listing.files.push(DiscoveredFile {
                path,
                relative_path: name,
                canonical_path: target,
                format,
                root_index: root,
                team,
            });
        }
    }

    fn visit_folder(&mut self, mut position: WalkPosition, target: &Path) -> io::Result<()> {
        if self.skip_if_ignored_in_team(&position, target) || !self.seen.insert(target.into()) {
            return Ok(());
        }
        if self.is_team_folder(&position) {
            self.listing.teams.push(position.relative_path.clone());
            position.team =
                Some(Arc::new(Team { name: position.name_as_team(), canonical_path: target.to_owned() }));
        }
        self.listing.folders.push(target.to_owned());

        let mut entries = self.current_entries(&position, target)?;
        entries.sort_unstable_by(|left, right| left.name.cmp(&right.name));
        if entries.iter().any(|entry| entry.name == INCOMPLETE_FOLDER_MARKER) {
            let cause =
                "this folder is a Git submodule, or has a config file whose name cannot exist here".into();
            let folder = UnusablePath { path: position.path.clone(), team: self.team_at(&position), cause };
            self.listing.incomplete_folders.push(folder);
        }
        entries.retain(|entry| entry.name != INCOMPLETE_FOLDER_MARKER);
        // The `.grantryignore` is read first, because it applies to the other entries.
        for entry in entries.extract_if(.., |entry| entry.name == IGNORE_FILE_NAME) {
            self.read_ignore_file(&mut position, &entry.path);
        }
        for entry in entries {
            self.visit_entry(&position, entry);
        }
        Ok(())
    }

    /// The entries of a folder. In a folder that Kubernetes mounts, these are the entries of the current version.
    fn current_entries(&mut self, position: &WalkPosition, folder: &Path) -> io::Result<Vec<FolderEntry>> {
        let mut entries = read_folder(folder)?;
        let data_link = folder.join(KUBERNETES_DATA_LINK);
        if fs::symlink_metadata(&data_link).is_err() {
            return Ok(entries);
        }

        let version = fs::canonicalize(&data_link);
        if !position.may_link_to(&version) {
            self.record_escaping_link(position.path.join(KUBERNETES_DATA_LINK), position);
        } else if let Ok(version) = version {
            let is_link_into_version = |entry: &FolderEntry| {
                fs::read_link(&entry.path).is_ok_and(|target| target.starts_with(KUBERNETES_DATA_LINK))
            };
            entries.retain(|entry| !is_link_into_version(entry));
            entries.extend(read_folder(&version)?);
        }
        Ok(entries)
    }

    fn visit_entry(&mut self, parent: &WalkPosition, FolderEntry { name, path, kind }: FolderEntry) {
        let position = WalkPosition {
            path: parent.path.join(&name),
            relative_path: parent.relative_path.join(&name),
            ..parent.clone()
        };
        let format = FileFormat::from_extension(&position.relative_path);
        // A link is classified by its name, so that the result reveals nothing about the target of a team's link.
        let is_folder = kind.is_dir() || (kind.is_symlink() && format.is_none());
        if !is_folder && format.is_none() {
            return;
        }
        let is_link_above_teams = kind.is_symlink()
            && is_folder
            && position.team.is_none()
            && !self.is_team_folder(&position)
            && self.delegated.iter().any(|pattern| pattern.may_match_at_or_below(&position.relative_path));

        if let Some(ignore_file) = position.ignored_by(is_folder) {
            self.listing.ignored.push(SkippedFile::ignored(&position.path, &ignore_file));
            // `skip_if_ignored_in_team` looks up canonical paths. An ignored link that may lead to teams' folders is
            // therefore recorded by its target, so that no other path can bring those folders back.
            let target = if is_link_above_teams { fs::canonicalize(&path).unwrap_or(path) } else { path };
            self.ignored.insert(target, IgnoredPath { relative_path: position.relative_path, ignore_file });
        } else if is_link_above_teams {
            self.links_above_teams.push_back((position, path));
        } else if kind.is_symlink() {
            self.links.push_back((position, path));
        } else if kind.is_dir() {
            let team = self.team_at(&position);
            let result = self.visit_folder(position, &path);
            self.record_error(&parent.path.join(name), team, result);
        } else if let Some(format) = format {
            self.visit_file(position, path, format);
        }
    }

    fn visit_link(&mut self, position: WalkPosition, link: &Path) -> io::Result<()> {
        let target = fs::canonicalize(link);
        // A dangling link without an extension counts as a folder, and so is an error. Skipping it would remove all
        // the clients that the folder declared.
        let is_folder =
            target.as_ref().map_or(position.relative_path.extension().is_none(), |target| target.is_dir());
        let format = FileFormat::from_extension(&position.relative_path);
        if !is_folder && format.is_none() {
            return Ok(());
        }

        // A delegated folder must not be a link itself, or its team could make any other folder its own.
        if !position.may_link_to(&target) || (is_folder && self.is_team_folder(&position)) {
            self.record_escaping_link(position.path.clone(), &position);
        } else if is_folder {
            self.visit_folder(position, &target?)?;
        } else if let Some(format) = format {
            self.visit_file(position, target?, format);
        }
        Ok(())
    }

    /// Skips `target` if it is an ignored part of a delegated folder, which a link or another `--config` has led
    /// to. Otherwise a team could give its file the platform's rights by ignoring it, or bring back a file that the
    /// platform ignores.
    fn skip_if_ignored_in_team(&mut self, position: &WalkPosition, target: &Path) -> bool {
        let Some((ancestor, ignored)) = target.ancestors().find_map(|path| self.ignored.get_key_value(path))
        else {
            return false;
        };
        let remainder = target.strip_prefix(ancestor).unwrap_or(target);
        let mut folder: PathBuf = ignored.relative_path.iter().chain(remainder).collect();
        if !target.is_dir() {
            folder.pop();
        }
        if !is_delegated_folder(&folder, self.delegated) {
            return false;
        }

        self.listing.ignored.push(SkippedFile::ignored(&position.path, &ignored.ignore_file));
        true
    }

    /// Adds the `.grantryignore` that is stored at `disk_path` to the folder at `position`.
    fn read_ignore_file(&mut self, position: &mut WalkPosition, disk_path: &Path) {
        let path = position.path.join(IGNORE_FILE_NAME);
        let target = fs::canonicalize(disk_path);
        if !position.may_link_to(&target) {
            self.record_escaping_link(path, position);
            return;
        }

        let target = target.unwrap_or_else(|_| disk_path.to_owned());
        match IgnoreFile::read(&path, &position.relative_path, &target) {
            Ok(file) if position.team.is_some() => position.team_ignore_files.push(Arc::new(file)),
            Ok(file) => position.platform_ignore_files.push(Arc::new(file)),
            Err(cause) => {
                let team = self.team_at(position);
                self.listing.broken_ignore_files.push(UnusablePath { path, team, cause });
            }
        }
        self.listing.ignore_files.push(target);
    }

    /// Whether `position` is a delegated folder itself, as opposed to a path inside or outside one.
    fn is_team_folder(&self, position: &WalkPosition) -> bool {
        let is_below_root = !position.relative_path.as_os_str().is_empty();
        position.team.is_none()
            && is_below_root
            && self.delegated.iter().any(|pattern| pattern.matches(&position.relative_path))
    }
}

struct FolderEntry {
    name: OsString,
    path: PathBuf,
    kind: fs::FileType,
}

/// The entries of a folder, without the hidden ones other than Grantry's own.
fn read_folder(folder: &Path) -> io::Result<Vec<FolderEntry>> {
    let mut entries = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name();
        if name == IGNORE_FILE_NAME
            || name == INCOMPLETE_FOLDER_MARKER
            || !name.as_encoded_bytes().starts_with(b".")
        {
            entries.push(FolderEntry { name, path: entry.path(), kind: entry.file_type()? });
        }
    }
    Ok(entries)
}
