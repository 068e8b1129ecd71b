//! Writes the files of a commit into a temporary folder.
//!
//! The whole commit is written, because a config may link to any file in it, and may take a plugin's code from there.

use std::{
    collections::HashMap,
    ffi::OsString,
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::{
        ffi::OsStringExt,
        fs::{OpenOptionsExt, PermissionsExt, symlink},
    },
    path::{Component, Path, PathBuf},
};

use tempfile::TempDir;

use super::repository::Repository;
use crate::git::{TreeEntry, TreeEntryKind, parse_tree_listing};

/// A copy of a commit, which is deleted when this is dropped.
pub struct CommitCopy {
    _folder: TempDir,
    /// The canonical path of the temporary folder. Each file is at its absolute path in the checkout, below this one.
    pub prefix: PathBuf,
    /// The submodules that could not be copied, by their absolute paths in the checkout.
    pub missing_submodules: Vec<PathBuf>,
}

/// A symbolic link of a commit.
struct CommittedLink {
    /// The link's absolute path in the checkout.
    path: PathBuf,
    target: PathBuf,
}

impl CommitCopy {
    pub fn write(repository: &Repository, commit: &str) -> Result<Self, String> {
        // The commit may contain secrets, so other accounts must not read the copy.
        let folder = tempfile::Builder::new()
            .prefix("grantry-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir()
            .map_err(|cause| format!("cannot create a temporary folder: {cause}"))?;
        let prefix = folder.path().canonicalize().map_err(cannot_copy(&repository.worktree))?;
        let mut copy = Self { _folder: folder, prefix, missing_submodules: Vec::new() };

        let mut links = Vec::new();
        copy.write_files(repository, commit, &mut links)?;
        // Links come after every file and folder, so that nothing is ever written through a link.
        for CommittedLink { path, target } in links {
            let target = copy.target_in_copy(&path, target, &repository.worktree);
            symlink(target, copy.path_of(&path)).map_err(cannot_copy(&path))?;
        }
        Ok(copy)
    }

    /// Where the copy has the file whose absolute path in the checkout is `path`.
    pub fn path_of(&self, path: &Path) -> PathBuf {
        self.prefix.join(path.strip_prefix("/").unwrap_or(path))
    }

    /// Writes the folders and regular files of a commit and of its submodules, and adds its links to `links`.
    fn write_files(
        &mut self,
        repository: &Repository,
        commit: &str,
        links: &mut Vec<CommittedLink>,
    ) -> Result<(), String> {
        let listing = repository.list_tree(commit)?;
        let entries = parse_tree_listing(&listing).ok_or("cannot understand the output of `git ls-tree`")?;
        if let Some(entry) = entries.iter().find(|entry| !stays_inside(entry.path)) {
            return Err(format!("the commit has the path {:?}, which leads out of the checkout", entry.path));
        }
        let (submodules, blobs): (Vec<_>, Vec<_>) =
            entries.iter().partition(|entry| entry.kind == TreeEntryKind::Submodule);

        // A branch without commits has no `HEAD`.
        let head_listing = repository.list_tree("HEAD").unwrap_or_default();
        let head_entries = parse_tree_listing(&head_listing).unwrap_or_default();
        let ids_in_head: HashMap<_, _> = head_entries.iter().map(|entry| (entry.path, entry.id)).collect();

        let ids: Vec<_> = blobs.iter().map(|entry| entry.id).collect();
        repository.read_blobs(&ids, |index, mut contents| {
            let entry = blobs[index];
            let path = repository.worktree.join(entry.path);
            let copied = self.path_of(&path);
            fs::create_dir_all(copied.parent().unwrap_or(&self.prefix)).map_err(cannot_copy(&path))?;
            if entry.kind == TreeEntryKind::Link {
                links.push(CommittedLink { path, target: OsString::from_vec(contents).into() });
                return Ok(());
            }
            if ids_in_head.get(entry.path) == Some(&entry.id) {
                contents = with_line_endings_of_checkout(contents, &path);
            }
            write_file(&copied, entry, &contents).map_err(cannot_copy(&path))
        })?;

        for entry in submodules {
            let submodule = Repository { worktree: repository.worktree.join(entry.path) };
            fs::create_dir_all(self.path_of(&submodule.worktree))
                .map_err(cannot_copy(&submodule.worktree))?;
            if submodule.list_tree(entry.id).is_ok() {
                self.write_files(&submodule, entry.id, links)?;
            } else {
                self.missing_submodules.push(submodule.worktree);
            }
        }
        Ok(())
    }

    /// The target for the copy of a link. A link into the checkout leads to the commit's version of its target, and any
    /// other link leads to the same place as in the checkout.
    fn target_in_copy(&self, link: &Path, target: PathBuf, worktree: &Path) -> PathBuf {
        let destination = without_parent_components(&link.with_file_name("").join(&target));
        if !destination.starts_with(worktree) {
            destination
        } else if target.is_absolute() {
            self.path_of(&destination)
        } else {
            target
        }
    }
}

fn cannot_copy(path: &Path) -> impl Fn(io::Error) -> String {
    move |cause| format!("cannot write a temporary copy of {path:?}: {cause}")
}

fn stays_inside(path: &Path) -> bool {
    path.components().all(|component| matches!(component, Component::Normal(_)))
}

/// Removes each `..` from an absolute path, together with the name before it.
fn without_parent_components(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            plain.pop();
        } else {
            plain.push(component);
        }
    }
    plain
}

fn write_file(path: &Path, entry: &TreeEntry<'_>, contents: &[u8]) -> io::Result<()> {
    let mode = if entry.kind == TreeEntryKind::ExecutableFile { 0o700 } else { 0o600 };
    File::options().write(true).create_new(true).mode(mode).open(path)?.write_all(contents)
}

/// Returns the contents of the file at `path` if they are `committed` with CRLF line endings, and otherwise `committed`.
/// Without this, each plugin script would seem to have changed in a checkout for which Git converts line endings.
fn with_line_endings_of_checkout(committed: Vec<u8>, path: &Path) -> Vec<u8> {
    let is_longer =
        fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() > committed.len() as u64);
    if !is_longer {
        return committed;
    }
    let mut converted = Vec::with_capacity(committed.len());
    for &byte in &committed {
        if byte == b'\n' && converted.last() != Some(&b'\r') {
            converted.push(b'\r');
        }
        converted.push(byte);
    }
    if fs::read(path).is_ok_and(|contents| contents == converted) { converted } else { committed }
}
