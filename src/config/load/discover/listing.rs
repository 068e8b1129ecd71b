//! What a walk of the `--config` paths finds.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use serde::Serialize;

use super::ignore_file::IgnoreFile;
use crate::config::delegation::Team;

/// The syntax of a config file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileFormat {
    Yaml,
    Toml,
}

impl FileFormat {
    pub(super) fn from_extension(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "yaml" | "yml" => Some(Self::Yaml),
            "toml" => Some(Self::Toml),
            _ => None,
        }
    }
}

/// A YAML or TOML file that was found, and has not been read yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiscoveredFile {
    /// The path as the user would type it, starting with its `--config`.
    pub path: PathBuf,
    /// The path relative to its `--config`.
    pub relative_path: PathBuf,
    /// The canonical path, with all symbolic links resolved.
    pub canonical_path: PathBuf,
    pub format: FileFormat,
    /// The index of its `--config`.
    pub root_index: usize,
    /// The delegated folder that contains the file. `None` for a file of the platform.
    pub team: Option<Arc<Team>>,
}

/// A file or folder that is not read as config, and the reason.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct SkippedFile {
    /// The path as the user would type it.
    pub file: String,
    pub reason: String,
}

impl SkippedFile {
    pub(super) fn ignored(path: &Path, ignore_file: &IgnoreFile) -> Self {
        Self {
            file: path.display().to_string(),
            reason: format!("{} leaves it out", ignore_file.path.display()),
        }
    }
}

/// A path at which the walk could not go on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnusablePath {
    /// The path as the user would type it.
    pub path: PathBuf,
    /// The name of the delegated folder that the path is or is in. `None` for a path of the platform.
    pub team: Option<PathBuf>,
    pub cause: String,
}

/// Everything that a walk of the `--config` paths found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FileListing {
    /// The YAML and TOML files. This includes other tools' manifests, which only their contents identify.
    pub files: Vec<DiscoveredFile>,
    /// The canonical path of each folder that was walked.
    pub folders: Vec<PathBuf>,
    /// The paths that could not be listed or followed.
    pub unreadable: Vec<UnusablePath>,
    /// The names of the delegated folders.
    pub teams: Vec<PathBuf>,
    /// The links that lead out of a delegated folder. They were not followed.
    pub escaping_links: Vec<UnusablePath>,
    /// The folders of a Git checkout that lack some of the commit's files.
    pub incomplete_folders: Vec<UnusablePath>,
    /// The canonical path of each `.grantryignore`.
    pub ignore_files: Vec<PathBuf>,
    /// Each `.grantryignore` that could not be used.
    pub broken_ignore_files: Vec<UnusablePath>,
    /// The folders and config files that a `.grantryignore` excludes.
    pub ignored: Vec<SkippedFile>,
}
