//! `.grantryignore`, which excludes paths from a config folder. It has the syntax of `.gitignore`.

use std::path::{Path, PathBuf};

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::config::load::text::{normalize_line_endings, read_text};
use crate::model::ByteSize;

pub const IGNORE_FILE_NAME: &str = ".grantryignore";

/// The limit is small because every scan of the folders reads the file, and a team may write one.
const MAX_FILE_SIZE: ByteSize = ByteSize(16 << 10);

/// The patterns of one `.grantryignore`.
pub struct IgnoreFile {
    /// The path as the user would type it.
    pub path: PathBuf,
    /// The folder that contains the file, relative to its `--config`. The patterns apply only below this folder.
    folder: PathBuf,
    patterns: Gitignore,
}

impl IgnoreFile {
    /// Reads the file from `target`, the canonical form of `path`. The error says what is wrong with the file.
    pub fn read(path: &Path, folder: &Path, target: &Path) -> Result<Self, String> {
        let text = read_text(target, MAX_FILE_SIZE).map_err(|cause| format!("cannot be read: {cause}"))?;
        let mut builder = GitignoreBuilder::new(".");
        for (index, line) in normalize_line_endings(&text).split('\n').enumerate() {
            builder.add_line(None, line).map_err(|cause| format!("line {}: {cause}", index + 1))?;
        }
        let patterns = builder.build().map_err(|cause| cause.to_string())?;
        Ok(Self { path: path.to_owned(), folder: folder.to_owned(), patterns })
    }

    /// Whether the file excludes `name`, a path relative to the `--config`. Returns `Some(false)` if a `!` pattern
    /// includes the path, and `None` if no pattern matches.
    pub fn ignores(&self, name: &Path, is_folder: bool) -> Option<bool> {
        let matched = self.patterns.matched(name.strip_prefix(&self.folder).ok()?, is_folder);
        if matched.is_none() { None } else { Some(matched.is_ignore()) }
    }
}
