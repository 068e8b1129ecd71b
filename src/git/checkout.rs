//! Writes the files of a commit to a folder that only this process uses.
//!
//! It copies the stored bytes itself instead of running `git checkout`. So `.gitattributes`, filters and submodules have
//! no effect, and one file that cannot exist here does not block the others. A move to another commit touches only the
//! files that differ, so the config loader reads only those again.

use std::{
    ffi::{OsStr, OsString},
    fs::{self, File},
    io::{self, BufRead, BufReader, ErrorKind, Read, Write},
    os::unix::{
        ffi::OsStrExt,
        fs::{OpenOptionsExt, symlink},
    },
    path::{Path, PathBuf},
    process::Stdio,
    sync::Arc,
};

use super::{
    GitError, TreeEntryKind,
    listing::{Blob, CommitListing, Files},
    repository::{LocalRepository, recreate_folder},
};
use crate::model::INCOMPLETE_FOLDER_MARKER;

/// The longest path and the longest name in it, in bytes. macOS allows no more.
const MAX_PATH_LENGTH: usize = 1023;
const MAX_NAME_LENGTH: usize = 255;
/// The longest target of a link, in bytes.
const MAX_LINK_LENGTH: u64 = 4096;
/// The most left-out files of one commit that are logged.
const MAX_WARNINGS: usize = 10;

/// A folder with the files of one commit.
pub struct Checkout {
    repository: Arc<LocalRepository>,
    folder: PathBuf,
    /// `None` while the folder does not hold a whole commit.
    commit: Option<String>,
    written: Files,
    /// The files of the commit that cannot exist here, each with the reason.
    left_out: Vec<(OsString, io::Error)>,
}

impl Checkout {
    /// Empties the folder of the repository's slot. What an earlier process left there may be incomplete.
    pub fn new(repository: Arc<LocalRepository>) -> Result<Self, GitError> {
        let folder = repository.checkout_folder();
        recreate_folder(&folder).map_err(|cause| GitError::writing(&folder, &cause))?;
        Ok(Self { repository, folder, commit: None, written: Files::new(), left_out: Vec::new() })
    }

    pub fn repository(&self) -> &Arc<LocalRepository> {
        &self.repository
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn commit(&self) -> Option<&str> {
        self.commit.as_deref()
    }

    /// Warns of the first few files of the commit that are left out.
    pub fn log_left_out_files(&self) {
        for (path, cause) in self.left_out.iter().take(MAX_WARNINGS) {
            tracing::warn!(?path, %cause, "a file of the commit cannot be checked out, and is left out");
        }
    }

    /// Makes the folder hold the files of `commit`. After an error, the caller must not read the folder.
    pub fn switch_to(&mut self, commit: &str) -> Result<(), GitError> {
        if self.commit() == Some(commit) {
            return Ok(());
        }
        self.commit = None;
        self.left_out.clear();
        let CommitListing { files: mut wanted, submodules } = CommitListing::read(&self.repository, commit)?;
        let switched = self.remove_files_other_than(&wanted).and_then(|()| {
            wanted.retain(|path, _| !self.written.contains_key(path));
            self.write_files(wanted)?;
            self.mark_incomplete_folders(&submodules)
        });
        switched.map_err(|cause| GitError::writing(&self.folder, &cause))?;
        self.commit = Some(commit.to_owned());
        Ok(())
    }

    /// Puts a marker into each submodule's folder, and into the nearest folder of each config file that is left out.
    /// The config loader reports such a folder. Otherwise it would take the missing objects for removed ones.
    fn mark_incomplete_folders(&mut self, submodules: &[OsString]) -> io::Result<()> {
        let left_out =
            self.left_out.iter().map(|(path, _)| Path::new(path)).filter(|path| may_be_config(path));
        let mut folders: Vec<_> = left_out.filter_map(Path::parent).map(Path::to_owned).collect();
        folders.extend(submodules.iter().map(PathBuf::from));

        let is_hidden = |folder: &Path| folder.iter().any(|name| name.as_bytes().starts_with(b"."));
        for folder in folders.iter().filter(|folder| !is_hidden(folder)) {
            for marker in folder.ancestors().map(|folder| folder.join(INCOMPLETE_FOLDER_MARKER)) {
                // The loader takes any entry with this name for the marker, also one that the commit has.
                if fs::symlink_metadata(self.folder.join(&marker)).is_ok() {
                    break;
                }
                match self.create(&marker, TreeEntryKind::File, &mut io::empty()) {
                    Err(cause) if is_caused_by_name(&cause) => continue,
                    created => created?,
                }
                // No commit has a blob with this id, so the next switch removes the marker.
                self.written.insert(marker.into(), Blob { kind: TreeEntryKind::File, id: String::new() });
                break;
            }
        }
        Ok(())
    }

    fn remove_files_other_than(&mut self, wanted: &Files) -> io::Result<()> {
        let outdated = self.written.iter().filter(|(path, blob)| wanted.get(*path) != Some(blob));
        for path in outdated.map(|(path, _)| path.clone()).collect::<Vec<_>>() {
            match fs::remove_file(self.folder.join(&path)) {
                Err(cause) if cause.kind() != ErrorKind::NotFound => return Err(cause),
                _ => self.written.remove(&path),
            };
            if !wanted.contains_key(&path) {
                self.remove_empty_parents(Path::new(&path));
            }
        }
        Ok(())
    }

    fn remove_empty_parents(&self, path: &Path) {
        let parents = path.ancestors().skip(1).filter(|parent| !parent.as_os_str().is_empty());
        for parent in parents {
            if fs::remove_dir(self.folder.join(parent)).is_err() {
                return;
            }
        }
    }

    fn write_files(&mut self, files: Files) -> io::Result<()> {
        let mut command = self.repository.git();
        command.args(["cat-file", "--batch", "--buffer"]);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let pipes = child.stdin.take().zip(child.stdout.take());
        let (mut requests, replies) = pipes.ok_or_else(|| io::Error::other("git has no pipes"))?;
        let ids: String = files.values().map(|blob| format!("{}\n", blob.id)).collect();
        // Another thread sends the ids, because both pipes may fill up.
        std::thread::spawn(move || requests.write_all(ids.as_bytes()));

        let mut replies = BufReader::new(replies);
        let result =
            files.into_iter().try_for_each(|(path, blob)| self.write_next_blob(path, blob, &mut replies));
        drop(replies);
        child.wait()?;
        result
    }

    /// Reads one reply of `git cat-file --batch`: the line `<id> blob <size>`, the contents, and a line break.
    fn write_next_blob(&mut self, path: OsString, blob: Blob, replies: &mut impl BufRead) -> io::Result<()> {
        let unreadable = || io::Error::other(format!("git cannot read {path:?}"));
        let mut header = String::new();
        replies.read_line(&mut header)?;
        let size =
            header.split_whitespace().nth(2).and_then(|size| size.parse().ok()).ok_or_else(unreadable)?;

        let mut contents = replies.by_ref().take(size);
        let created = self.create(Path::new(&path), blob.kind, &mut contents);
        io::copy(&mut contents, &mut io::sink())?;
        let is_complete = replies.read_exact(&mut [0]).is_ok();
        match created {
            Ok(()) if is_complete => drop(self.written.insert(path, blob)),
            Ok(()) => return fs::remove_file(self.folder.join(&path)).and(Err(unreadable())),
            Err(cause) if is_caused_by_name(&cause) => {
                self.left_out.push((path, cause));
            }
            Err(cause) => return Err(cause),
        }
        Ok(())
    }

    /// Creates a file. It never follows a link and never replaces a file, so it cannot change another path.
    fn create(&self, path: &Path, kind: TreeEntryKind, contents: &mut impl Read) -> io::Result<()> {
        let is_forbidden =
            |name: &[u8]| matches!(name, b"" | b"." | b"..") || name.eq_ignore_ascii_case(b".git");
        if path.as_os_str().as_bytes().split(|byte| *byte == b'/').any(is_forbidden) {
            return Err(ErrorKind::InvalidFilename.into());
        }
        // A path that is too long, or an invalid link, must fail before its first folders are made, because nothing would remove them.
        if self.folder.join(path).as_os_str().len() > MAX_PATH_LENGTH
            || path.iter().any(|name| name.len() > MAX_NAME_LENGTH)
        {
            return Err(ErrorKind::InvalidFilename.into());
        }
        let mut target = Vec::new();
        if kind == TreeEntryKind::Link {
            contents.take(MAX_LINK_LENGTH).read_to_end(&mut target)?;
            if target.is_empty() || target.contains(&0) || target.len() > MAX_PATH_LENGTH {
                return Err(ErrorKind::InvalidInput.into());
            }
        }
        let mut parent = self.folder.clone();
        for name in path.parent().into_iter().flatten() {
            parent.push(name);
            if !fs::symlink_metadata(&parent).is_ok_and(|entry| entry.is_dir()) {
                fs::create_dir(&parent)?;
            }
        }

        let path = self.folder.join(path);
        if kind == TreeEntryKind::Link {
            return symlink(OsStr::from_bytes(&target), path);
        }
        // The files are read-only, because an edit here would be served under the commit's id.
        let mode = if kind == TreeEntryKind::ExecutableFile { 0o555 } else { 0o444 };
        let mut file = File::options().write(true).create_new(true).mode(mode).open(&path)?;
        if let Err(cause) = io::copy(contents, &mut file) {
            fs::remove_file(&path)?;
            return Err(cause);
        }
        Ok(())
    }
}

fn may_be_config(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    ["yaml", "yml", "toml"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// Whether a file cannot exist under its name, as opposed to a failure of the disk. The name may be too long, or differ
/// from another one only in case.
fn is_caused_by_name(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidFilename | ErrorKind::InvalidInput | ErrorKind::AlreadyExists)
        || error.raw_os_error() == Some(libc::EILSEQ)
}
