//! One worker's private copy of its plugin's files.
//!
//! Each file is written at its original absolute path below a temporary folder. Every other entry of those
//! folders is a link to the original, so that a relative path such as `../users.db` still leads to the same
//! file.

use std::{
    collections::BTreeSet,
    fs::{self, OpenOptions, Permissions},
    io::{self, Write},
    os::unix::fs::{OpenOptionsExt, PermissionsExt, symlink},
    path::{Path, PathBuf},
};

use tempfile::TempDir;

use super::{
    FileSnapshot, PluginFiles,
    search::{PYTHON_CACHE, is_code},
};

/// The temporary folder that holds the copy. Dropping it deletes the copies and the links.
pub struct PrivateFolder(TempDir);

impl PrivateFolder {
    /// Writes the snapshots, and links everything around them.
    pub fn create(files: &PluginFiles) -> io::Result<Self> {
        let private = Permissions::from_mode(0o700);
        let copy = Self(tempfile::Builder::new().prefix("grantry-").permissions(private).tempdir()?);
        let parent_folders = files.snapshots.keys().flat_map(|path| path.ancestors().skip(1));
        let folders: BTreeSet<_> = parent_folders.chain(files.working_folder.ancestors()).collect();
        for folder in &folders {
            fs::create_dir_all(copy.path_in_copy(folder))?;
        }
        for (path, file) in &files.snapshots {
            copy.write(path, file)?;
        }
        for folder in &folders {
            copy.link_the_rest(folder, files)?;
        }
        // The folders are read-only, because a file that a worker created here would be invisible to other
        // workers and lost when the worker ends.
        for folder in &folders {
            fs::set_permissions(copy.path_in_copy(folder), Permissions::from_mode(0o500))?;
        }
        Ok(copy)
    }

    /// Deletes the private folder at `root`, whose folders are read-only. It follows no link.
    pub fn delete(root: &Path) -> io::Result<()> {
        let mut folders = vec![root.to_owned()];
        while let Some(folder) = folders.pop() {
            fs::set_permissions(&folder, Permissions::from_mode(0o700))?;
            let entries = fs::read_dir(&folder)?.flatten();
            let below = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
            folders.extend(below.map(|entry| entry.path()));
        }
        fs::remove_dir_all(root)
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    /// Maps an original absolute path to its path in the copy.
    pub fn path_in_copy(&self, original: &Path) -> PathBuf {
        self.root().join(original.strip_prefix("/").unwrap_or(original))
    }

    /// Writes one file. It is read-only, so that a write to it fails instead of being lost.
    fn write(&self, original: &Path, file: &FileSnapshot) -> io::Result<()> {
        let mode = if file.is_executable { 0o500 } else { 0o400 };
        let mut copy =
            OpenOptions::new().write(true).create_new(true).mode(mode).open(self.path_in_copy(original))?;
        copy.write_all(&file.bytes)
    }

    /// Links each entry of the original `folder` that has no copy.
    fn link_the_rest(&self, folder: &Path, files: &PluginFiles) -> io::Result<()> {
        // Only after a complete search of this folder is a code file without a snapshot known to be new.
        let has_all_code = files.is_complete && files.searched_folders.contains(folder);
        // Link into the current version of the folder, because the version that was loaded may be deleted.
        let current = files.versioned_folders.path_in_current_version(folder);
        for entry in fs::read_dir(current).into_iter().flatten().flatten() {
            let name = entry.file_name();
            let link = self.path_in_copy(&folder.join(&name));
            // Code that was added after the load may come from a Git commit whose config failed to load, and so
            // may Python's compiled modules. Neither is linked.
            let is_later_code = has_all_code && is_code(&link) && entry.path().is_file();
            if !is_later_code && name != PYTHON_CACHE && !link.exists() {
                symlink(entry.path(), link)?;
            }
        }
        Ok(())
    }
}

impl Drop for PrivateFolder {
    fn drop(&mut self) {
        // The warden may have deleted it already.
        let _ = Self::delete(self.root());
    }
}
