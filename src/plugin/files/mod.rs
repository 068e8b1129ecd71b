//! Snapshots of the files of a plugin that is a `command`, taken when the plugin is loaded.
//!
//! A worker may have to be replaced long after the load. By then the files may belong to a Git commit whose
//! config failed to load, or git-sync may have deleted their checkout. So the server keeps their contents in
//! memory, and can run a worker from a private copy.

mod code;
mod private_folder;
mod search;
mod server_files;
mod versions;

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

pub use code::CodeFinder;
pub use private_folder::PrivateFolder;
use serde_json::json;
pub use server_files::ServerFiles;
pub use versions::VersionedFolders;

use super::transport::library::read_and_digest;
use crate::{config::InputFiles, crypto::sha256, policy::Violation};
use search::{FileSearch, FileSelection};

/// The files and folders that a plugin's entry refers to. All paths are absolute.
pub struct NamedFiles {
    /// The folder of the plugin's config file, with every link followed.
    pub working_folder: PathBuf,
    /// The program and the script, with every link followed.
    pub code: BTreeMap<PathBuf, FileSnapshot>,
    /// The files and folders of `watch`.
    pub watched: Vec<PathBuf>,
    pub versioned_folders: VersionedFolders,
}

/// The snapshot of all files of one plugin: the named ones, and those that were found beside them.
pub struct PluginFiles {
    pub working_folder: PathBuf,
    /// False if the search for files beside the named ones stopped at its limits.
    pub is_complete: bool,
    snapshots: BTreeMap<PathBuf, FileSnapshot>,
    /// The folders that were searched.
    searched_folders: BTreeSet<PathBuf>,
    versioned_folders: VersionedFolders,
}

/// The contents of one file at the time of the load.
pub struct FileSnapshot {
    pub digest: [u8; 32],
    bytes: Vec<u8>,
    is_executable: bool,
}

impl FileSnapshot {
    /// Reads the file. An error is reported at the entry's key `field`.
    pub async fn read(field: &'static str, path: &Path) -> Result<Self, Violation> {
        let (bytes, digest) = read_and_digest(field, path).await?;
        Ok(Self { digest, bytes, is_executable: is_executable(path) })
    }

    fn matches_file(&self, path: &Path) -> bool {
        path.is_file()
            && is_executable(path) == self.is_executable
            && fs::read(path).is_ok_and(|bytes| bytes == self.bytes)
    }
}

fn is_executable(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.permissions().mode() & 0o111 != 0)
}

impl PluginFiles {
    /// Reads the named files and those that belong with them, and has `inputs` watch them all.
    pub async fn read(
        named: NamedFiles,
        server_files: &ServerFiles,
        inputs: &mut InputFiles,
    ) -> Result<Self, Violation> {
        let NamedFiles { working_folder, code: mut snapshots, watched, versioned_folders: versions } = named;
        let mut search = FileSearch::new(&versions, server_files);
        for path in watched.iter().filter(|path| path.is_dir()) {
            search.add_folder(path, FileSelection::Everything);
        }
        // Watch the folders themselves, because adding a file changes only the folder's timestamp.
        for folder in &search.folders {
            inputs.track(folder);
        }
        for folder in snapshots.keys().filter_map(|path| path.parent()) {
            search.add_folder(folder, FileSelection::CodeAndVersioned);
        }
        search.add_folder(&working_folder, FileSelection::CodeAndVersioned);
        let FileSearch { files: found, folders: searched, is_complete, .. } = search;

        for path in watched.into_iter().filter(|path| !path.is_dir()) {
            let file = FileSnapshot::read("watch", &path).await?;
            snapshots.insert(path, file);
        }
        for path in found {
            if snapshots.contains_key(&path) {
                continue;
            }
            inputs.track(&path);
            // A file that the server cannot read is of no use to its workers either.
            if let Ok(file) = FileSnapshot::read("command", &path).await {
                snapshots.insert(path, file);
            }
        }
        Ok(Self {
            working_folder,
            is_complete,
            snapshots,
            searched_folders: searched,
            versioned_folders: versions,
        })
    }

    /// A digest of the files. It is equal for two checkouts that have the same files for this plugin.
    pub fn digest(&self) -> [u8; 32] {
        let name =
            |path: &Path| self.versioned_folders.path_in_current_version(path).to_string_lossy().into_owned();
        let files: BTreeSet<_> =
            self.snapshots.iter().map(|(path, file)| (name(path), file.digest, file.is_executable)).collect();
        // If the search was incomplete, the unread files may differ between checkouts, so each checkout gets
        // a different digest.
        let checkouts = if self.is_complete { Vec::new() } else { self.versioned_folders.folder_names() };
        sha256(json!([name(&self.working_folder), files, checkouts]).to_string().as_bytes())
    }

    /// Whether a worker can run from the original files, which requires that none has changed. This reads
    /// them all.
    ///
    /// A worker never runs in a versioned folder, because that folder is deleted after the next deployment.
    pub fn can_run_in_place(&self) -> bool {
        self.versioned_folders.is_empty()
            && self.working_folder.is_dir()
            && self.snapshots.iter().all(|(path, file)| file.matches_file(path))
    }
}
