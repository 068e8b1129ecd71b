//! Finds the files that a plugin may need besides those that its entry names, such as the modules that it imports.

use std::{
    collections::{BTreeSet, VecDeque},
    fs::{self, DirEntry},
    path::{Path, PathBuf},
};

use super::{ServerFiles, VersionedFolders};

const MAX_FILES: usize = 1_000;
const MAX_BYTES: u64 = 32 << 20;
/// How many directory entries are examined, so that a script in a large folder does not slow down every
/// reload.
const MAX_ENTRIES_EXAMINED: usize = 20_000;

/// The extensions of modules and libraries.
const CODE_EXTENSIONS: [&str; 14] =
    ["py", "js", "mjs", "cjs", "ts", "rb", "sh", "pl", "pm", "php", "lua", "jar", "so", "dylib"];
/// Python writes this folder beside the modules that it imports.
pub const PYTHON_CACHE: &str = "__pycache__";
/// The folders of installed packages. They are searched only inside a versioned folder, where each commit
/// brings its own.
const PACKAGE_FOLDERS: [&str; 3] = ["node_modules", "site-packages", ".venv"];
/// The suffixes of databases and logs. These change while a plugin runs, so a copy would go stale.
const LIVE_DATA_SUFFIXES: [&str; 7] = [".db", ".sqlite", ".sqlite3", "-wal", "-shm", "-journal", ".log"];

/// Which files of a folder a search collects.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileSelection {
    Everything,
    /// Code, and any other file that is deleted with its [versioned folder](VersionedFolders). Other data is
    /// not copied, because the plugin or another program may write to it.
    CodeAndVersioned,
}

/// A search through one or more folders, within limits on the number and size of the files.
pub struct FileSearch<'a> {
    pub files: BTreeSet<PathBuf>,
    pub folders: BTreeSet<PathBuf>,
    /// False once a limit has left a file out.
    pub is_complete: bool,
    bytes: u64,
    entries_examined: usize,
    versioned_folders: &'a VersionedFolders,
    server_files: &'a ServerFiles,
}

impl<'a> FileSearch<'a> {
    pub fn new(versions: &'a VersionedFolders, server_files: &'a ServerFiles) -> Self {
        Self {
            files: BTreeSet::new(),
            folders: BTreeSet::new(),
            is_complete: true,
            bytes: 0,
            entries_examined: 0,
            versioned_folders: versions,
            server_files,
        }
    }

    /// Collects the selected files below `top`. The search is breadth first, so that a limit leaves out the
    /// deepest files.
    pub fn add_folder(&mut self, top: &Path, selection: FileSelection) {
        let mut queue = VecDeque::from([top.to_owned()]);
        while let Some(folder) = queue.pop_front() {
            if self.entries_examined > MAX_ENTRIES_EXAMINED {
                self.is_complete = false;
                return;
            }
            if !self.folders.insert(folder.clone()) {
                continue;
            }
            for entry in visible_entries(&folder, self.versioned_folders.contains(&folder)) {
                self.entries_examined += 1;
                let path = entry.path();
                if !entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    self.add_file(path, selection);
                    continue;
                }
                // The subfolders of `/` belong to the system, not to a plugin.
                if folder != Path::new("/") && !self.server_files.contains(&path) {
                    queue.push_back(path);
                }
            }
        }
    }

    fn add_file(&mut self, path: PathBuf, selection: FileSelection) {
        let Ok(target) = path.canonicalize() else { return };
        let is_versioned =
            self.versioned_folders.contains(&target) && !is_documentation(&path) && !is_live_data(&path);
        let is_selected = selection == FileSelection::Everything || is_code(&path) || is_versioned;
        if !is_selected || self.server_files.contains(&target) {
            return;
        }
        let Some(file) = fs::metadata(&target).ok().filter(fs::Metadata::is_file) else { return };
        if self.files.len() == MAX_FILES || self.bytes + file.len() > MAX_BYTES {
            self.is_complete = false;
            return;
        }
        self.bytes += file.len();
        self.files.insert(path);
    }
}

/// Lists a folder without its hidden entries. The list is sorted, so that the limits cut every checkout at
/// the same place.
fn visible_entries(folder: &Path, with_packages: bool) -> Vec<DirEntry> {
    let is_visible = |entry: &DirEntry| {
        let name = entry.file_name();
        if PACKAGE_FOLDERS.iter().any(|packages| name == *packages) {
            return with_packages;
        }
        !name.as_encoded_bytes().starts_with(b".") && name != PYTHON_CACHE
    };
    let mut entries: Vec<_> =
        fs::read_dir(folder).into_iter().flatten().flatten().filter(is_visible).collect();
    entries.sort_by_cached_key(DirEntry::file_name);
    entries
}

pub fn is_code(path: &Path) -> bool {
    path.extension().is_some_and(|extension| CODE_EXTENSIONS.iter().any(|code| extension == *code))
}

fn is_live_data(path: &Path) -> bool {
    LIVE_DATA_SUFFIXES.iter().any(|ending| path.as_os_str().as_encoded_bytes().ends_with(ending.as_bytes()))
}

fn is_documentation(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "md")
}
