//! Writes the files of a commit to a folder that only this process uses.
//!
//! It copies the stored bytes itself instead of running `git checkout`. So `.gitattributes`, filters and submodules have
//! no effect, and one file that cannot exist here does not block the others. A move to another commit touches only the
//! files that differ, so the config loader reads only those again.

use std::{
    collections::BTreeMap,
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
    GitError, program,
    repository::{LocalRepository, recreate_folder},
};

/// The longest path and the longest name in it, in bytes. macOS allows no more.
const MAX_PATH_LENGTH: usize = 1023;
const MAX_NAME_LENGTH: usize = 255;
/// The longest target of a link, in bytes.
const MAX_LINK_LENGTH: u64 = 4096;
/// The most left-out files of one commit that are logged.
const MAX_WARNINGS: usize = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum FileKind {
    Plain,
    Executable,
    Link,
}

/// A file of a commit.
#[derive(Clone, PartialEq, Eq)]
struct Blob {
    kind: FileKind,
    id: String,
}

/// Files by their path in the repository.
type Files = BTreeMap<OsString, Blob>;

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
        let mut wanted = self.list_files(commit)?;
        let switched = self.remove_files_other_than(&wanted).and_then(|()| {
            wanted.retain(|path, _| !self.written.contains_key(path));
            self.write_files(wanted)
        });
        switched.map_err(|cause| GitError::writing(&self.folder, &cause))?;
        self.commit = Some(commit.to_owned());
        Ok(())
    }

    fn list_files(&self, commit: &str) -> Result<Files, GitError> {
        let listing =
            program::run(self.repository.git().args(["ls-tree", "-r", "-z", "--full-tree", commit]))?;
        Ok(listing.split(|byte| *byte == 0).filter_map(parse_tree_entry).collect())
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
    fn create(&self, path: &Path, kind: FileKind, contents: &mut impl Read) -> io::Result<()> {
        let is_forbidden =
            |name: &[u8]| matches!(name, b"" | b"." | b"..") || name.eq_ignore_ascii_case(b".git");
        if path.as_os_str().as_bytes().split(|byte| *byte == b'/').any(is_forbidden) {
            return Err(ErrorKind::InvalidFilename.into());
        }
        // A path that is too long must fail before its first folders are made, because nothing would remove them.
        if self.folder.join(path).as_os_str().len() > MAX_PATH_LENGTH
            || path.iter().any(|name| name.len() > MAX_NAME_LENGTH)
        {
            return Err(ErrorKind::InvalidFilename.into());
        }
        let mut parent = self.folder.clone();
        for name in path.parent().into_iter().flatten() {
            parent.push(name);
            if !fs::symlink_metadata(&parent).is_ok_and(|entry| entry.is_dir()) {
                fs::create_dir(&parent)?;
            }
        }

        let path = self.folder.join(path);
        if kind == FileKind::Link {
            let mut target = Vec::new();
            contents.take(MAX_LINK_LENGTH).read_to_end(&mut target)?;
            if target.is_empty() {
                return Err(ErrorKind::InvalidInput.into());
            }
            return symlink(OsStr::from_bytes(&target), path);
        }
        // The files are read-only, because an edit here would be served under the commit's id.
        let mode = if kind == FileKind::Executable { 0o555 } else { 0o444 };
        let mut file = File::options().write(true).create_new(true).mode(mode).open(&path)?;
        if let Err(cause) = io::copy(contents, &mut file) {
            fs::remove_file(&path)?;
            return Err(cause);
        }
        Ok(())
    }
}

/// Parses `<mode> <type> <id>\t<path>`. Returns `None` for a submodule.
fn parse_tree_entry(entry: &[u8]) -> Option<(OsString, Blob)> {
    let tab = entry.iter().position(|byte| *byte == b'\t')?;
    let (mode, id) = str::from_utf8(&entry[..tab]).ok()?.split_once(" blob ")?;
    let kind = match mode {
        "120000" => FileKind::Link,
        "100755" => FileKind::Executable,
        _ => FileKind::Plain,
    };
    Some((OsStr::from_bytes(&entry[tab + 1..]).into(), Blob { kind, id: id.into() }))
}

/// Whether a file cannot exist under its name, as opposed to a failure of the disk. The name may be too long, or differ
/// from another one only in case.
fn is_caused_by_name(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidFilename | ErrorKind::InvalidInput | ErrorKind::AlreadyExists)
        || error.raw_os_error() == Some(libc::EILSEQ)
}
