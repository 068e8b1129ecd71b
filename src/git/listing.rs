//! Lists the files of a commit, within limits. A small repository can describe a huge tree, by naming one folder many
//! times.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    io::{BufRead, BufReader},
    process::Stdio,
};

use super::{GitError, TreeEntry, TreeEntryKind, repository::LocalRepository};

/// The most files and folders of a commit.
const MAX_ENTRIES: usize = 250_000;
/// The most bytes in all its files and paths.
const MAX_BYTES: u64 = 2 << 30;

/// A file of a commit.
#[derive(Clone, PartialEq, Eq)]
pub struct Blob {
    pub kind: TreeEntryKind,
    pub id: String,
}

/// Files by their path in the repository.
pub type Files = BTreeMap<OsString, Blob>;

/// What a commit contains.
#[derive(Default)]
pub struct CommitListing {
    pub files: Files,
    pub submodules: Vec<OsString>,
}

impl CommitListing {
    pub fn read(repository: &LocalRepository, commit: &str) -> Result<Self, GitError> {
        let failure = |cause: &str| GitError(format!("the commit {commit} cannot be checked out: {cause}"));
        let mut command = repository.git();
        command.args(["ls-tree", "-r", "-t", "-l", "-z", "--full-tree", commit]);
        command.stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().map_err(|cause| failure(&cause.to_string()))?;

        // After an error, the closed pipe ends git.
        let output = child.stdout.take().ok_or("git has no output".to_owned());
        let listing = output.and_then(|output| Self::parse(BufReader::new(output)));
        let has_succeeded = child.wait().is_ok_and(|status| status.success());
        let listing = listing.map_err(|cause| failure(&cause))?;
        if has_succeeded { Ok(listing) } else { Err(failure("git cannot list its files")) }
    }

    fn parse(output: impl BufRead) -> Result<Self, String> {
        let mut listing = Self::default();
        let mut total_bytes = 0;
        for (index, entry) in output.split(0).enumerate() {
            let entry = entry.map_err(|cause| cause.to_string())?;
            total_bytes += listing.add_entry(&entry).ok_or("git's list of its files is not understood")?;
            if index >= MAX_ENTRIES || total_bytes > MAX_BYTES {
                let gibibytes = MAX_BYTES >> 30;
                return Err(format!(
                    "it has more than {MAX_ENTRIES} files and folders, or more than {gibibytes} GiB"
                ));
            }
        }
        Ok(listing)
    }

    /// Adds one entry of the listing, and returns how many bytes the file and its path have.
    fn add_entry(&mut self, entry: &[u8]) -> Option<u64> {
        let TreeEntry { kind, id, size, path } = TreeEntry::parse(entry)?;
        let mut bytes = path.as_os_str().len() as u64;
        match kind {
            TreeEntryKind::Submodule => self.submodules.push(path.into()),
            TreeEntryKind::File | TreeEntryKind::ExecutableFile | TreeEntryKind::Link => {
                bytes += size?;
                self.files.insert(path.into(), Blob { kind, id: id.into() });
            }
            TreeEntryKind::Folder => {}
        }
        Some(bytes)
    }
}
