//! `.grantryignore`: what to leave out of a config folder, in gitignore's syntax.

use std::path::{Path, PathBuf};

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use super::source_file::read_text;
use crate::model::ByteSize;

pub const IGNORE_FILE_NAME: &str = ".grantryignore";

/// It is read at every scan of the folders, and a team may write one.
const MAX_FILE_SIZE: ByteSize = ByteSize(16 << 10);

pub struct IgnoreFile {
    /// As the user would type it.
    pub path: PathBuf,
    /// The folder that it stands in, relative to its `--config`. It reaches only what is below that.
    folder: PathBuf,
    patterns: Gitignore,
}

impl IgnoreFile {
    /// `target` is `path` with every link followed. The error is what is wrong with the file.
    pub fn read(path: &Path, folder: &Path, target: &Path) -> Result<Self, String> {
        let text = read_text(target, MAX_FILE_SIZE).map_err(|cause| format!("cannot be read: {cause}"))?;
        let mut builder = GitignoreBuilder::new(".");
        for (index, line) in text.replace("\r\n", "\n").split(['\n', '\r']).enumerate() {
            builder.add_line(None, line).map_err(|cause| format!("line {}: {cause}", index + 1))?;
        }
        let patterns = builder.build().map_err(|cause| cause.to_string())?;
        Ok(Self { path: path.to_owned(), folder: folder.to_owned(), patterns })
    }

    /// Whether it leaves out `name`, which is relative to the `--config`. `None` if no pattern matches.
    pub fn ignores(&self, name: &Path, is_folder: bool) -> Option<bool> {
        let matched = self.patterns.matched(name.strip_prefix(&self.folder).ok()?, is_folder);
        if matched.is_none() { None } else { Some(matched.is_ignore()) }
    }
}
