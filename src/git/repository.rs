//! The local copy of the remote's history: a bare repository that all processes with one data folder share.
//!
//! Each process locks a numbered *slot*, which gives it its own refs and its own checkout folder. So a command beside a
//! server, or a second server, disturbs nothing.

use std::{
    fs::{self, DirBuilder, File, TryLockError},
    io::{self, Write},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    process::Command,
    sync::OnceLock,
    time::Duration,
};

use super::{
    GitError,
    program::{self, Supervisor},
    remote::{REMOTE_NAME, Remote, is_commit_id},
};

/// How many processes can use one data folder at the same time.
const SLOTS: u32 = 32;
/// How long Git may take to pack the repository.
const PACKING_TIMEOUT: Duration = Duration::from_secs(600);
/// A partial download that has not grown for this long belongs to a fetch that was killed.
const ABANDONED_AFTER: Duration = Duration::from_secs(600);

/// How one commit relates to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ancestry {
    Same,
    Descendant,
    Ancestor,
    /// Neither commit is in the other's history.
    Unrelated,
    /// The other commit has not been fetched, so this one does not descend from it.
    Unknown,
}

/// A commit that a server notes in the data folder, for its next start and for commands that run beside it.
#[derive(Clone, Copy)]
pub enum Bookmark {
    /// The commit whose `server` and `plugins` it serves.
    Served,
    /// The commit that it loaded last, even if that has errors or waits for `grantry apply`.
    Loaded,
}

impl Bookmark {
    fn name(self) -> &'static str {
        match self {
            Self::Served => "served",
            Self::Loaded => "loaded",
        }
    }
}

/// The folder `git` in the data folder, with one of its slots locked.
pub struct LocalRepository {
    pub remote: Remote,
    folder: PathBuf,
    slot: u32,
    _slot_lock: File,
    supervisor: Supervisor,
    /// The full name of the followed branch, once the remote has listed it.
    branch: OnceLock<String>,
}

impl LocalRepository {
    pub fn folder_in(data_dir: &Path) -> PathBuf {
        data_dir.join("git")
    }

    /// Opens the repository, and creates it if needed. It uses no network.
    pub fn open(data_dir: &Path, remote: Remote) -> Result<Self, GitError> {
        let folder = Self::folder_in(data_dir);
        let unwritable = |cause| GitError::writing(&folder, &cause);
        DirBuilder::new().recursive(true).mode(0o700).create(&folder).map_err(unwritable)?;
        let (slot, lock) = lock_free_slot(&folder).map_err(unwritable)?;
        let supervisor = Supervisor::default();
        let repository = Self { remote, folder, slot, _slot_lock: lock, supervisor, branch: OnceLock::new() };
        if !repository.git_dir().exists() {
            repository.create()?;
        }
        Ok(repository)
    }

    /// Creates the repository under another name and renames it, so that no process sees half of it.
    fn create(&self) -> Result<(), GitError> {
        let new = self.empty_scratch_folder()?;
        let mut init = program::git(&new);
        init.env_remove("GIT_DEFAULT_HASH").env("GIT_DEFAULT_REF_FORMAT", "files");
        program::run(init.args(["init", "--quiet", "--bare", "--template="]))?;
        match fs::rename(&new, self.git_dir()) {
            Err(cause) if !self.git_dir().exists() => Err(GitError::writing(&self.git_dir(), &cause)),
            _ => Ok(()),
        }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    fn git_dir(&self) -> PathBuf {
        self.folder.join("repository")
    }

    pub(super) fn checkout_folder(&self) -> PathBuf {
        match self.slot {
            1 => self.folder.join("checkout"),
            slot => self.folder.join(format!("checkout-{slot}")),
        }
    }

    /// Empties this slot's folder for temporary files, and returns its absolute path.
    pub(super) fn empty_scratch_folder(&self) -> Result<PathBuf, GitError> {
        let folder = self.folder.join(format!("scratch-{}", self.slot));
        let created = recreate_folder(&folder).and_then(|()| folder.canonicalize());
        created.map_err(|cause| GitError::writing(&folder, &cause))
    }

    pub(super) fn git(&self) -> Command {
        program::git(&self.git_dir())
    }

    /// Ends a running fetch, and makes later ones fail.
    pub fn stop_fetching(&self) {
        self.supervisor.stop();
    }

    /// Fetches the followed ref, and returns the id of its commit.
    pub fn fetch_tip(&self) -> Result<String, GitError> {
        let tip = self.fetch(&self.full_ref_name()?, "tip")?;
        self.commit_id(&tip).ok_or_else(|| GitError(format!("{} is not a commit", self.remote.reference)))
    }

    /// Fetches a commit that need not be in the history of the followed ref.
    pub fn fetch_commit(&self, commit: &str) -> Result<(), GitError> {
        if !is_commit_id(commit) {
            return Err(GitError(format!("{commit:?} is not the id of a commit")));
        }
        self.fetch(commit, "applied").map(drop)
    }

    /// Resolves a short name. Git would prefer a tag, with which anybody who may push tags could get past the
    /// protection of a branch.
    fn full_ref_name(&self) -> Result<String, GitError> {
        let reference = &self.remote.reference;
        if !reference.is_short_name() {
            return Ok(reference.to_string());
        }
        if let Some(branch) = self.branch.get() {
            return Ok(branch.clone());
        }
        let (branch, tag) = (format!("refs/heads/{reference}"), format!("refs/tags/{reference}"));
        let listing = self.ask_remote(&["ls-remote", "--heads", "--tags", REMOTE_NAME, &branch, &tag])?;
        let is_listed = |name: &str| listing.split_whitespace().any(|word| word == name);
        if is_listed(&branch) {
            return Ok(self.branch.get_or_init(|| branch).clone());
        }
        if is_listed(&tag) {
            return Ok(tag);
        }
        Err(GitError(format!("{} has no branch or tag {reference}", self.remote.url)))
    }

    /// Fetches `source` into this slot's ref `name`, and returns that ref's full name.
    fn fetch(&self, source: &str, name: &str) -> Result<String, GitError> {
        self.remove_abandoned_downloads();
        let target = self.unlocked_ref(name);
        self.ask_remote(&[
            "fetch",
            "--quiet",
            "--no-tags",
            "--no-prune",
            "--no-recurse-submodules",
            "--no-write-fetch-head",
            "--no-auto-gc",
            REMOTE_NAME,
            &format!("+{source}:{target}"),
        ])?;
        Ok(target)
    }

    fn ask_remote(&self, arguments: &[&str]) -> Result<String, GitError> {
        let Remote { url, reference, timeout } = &self.remote;
        let mut command = program::git_with_user_config(&self.git_dir());
        url.add_to(&mut command);
        let output = self.supervisor.run(command.args(arguments), *timeout);
        output
            .map_err(|cause| GitError(format!("cannot fetch {reference} from {url}: {}", url.redact(&cause))))
    }

    /// The full name of a ref of this slot. A `git` that was killed leaves the ref locked, so this removes the lock.
    fn unlocked_ref(&self, name: &str) -> String {
        let full_name = format!("refs/slots/{}/{name}", self.slot);
        let _ = fs::remove_file(self.git_dir().join(format!("{full_name}.lock")));
        full_name
    }

    fn remove_abandoned_downloads(&self) {
        for entry in fs::read_dir(self.git_dir().join("objects/pack")).into_iter().flatten().flatten() {
            let age =
                entry.metadata().and_then(|file| file.modified()).ok().and_then(|time| time.elapsed().ok());
            let is_partial = entry.file_name().as_encoded_bytes().starts_with(b"tmp_");
            if is_partial && age.is_some_and(|age| age > ABANDONED_AFTER) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }

    /// Lets Git pack the objects and delete unreachable ones, if there are enough of them. A failure only costs space.
    pub(super) fn pack_if_needed(&self) {
        let mut command = self.git();
        command.args(["-c", "gc.packRefs=false", "gc", "--auto", "--quiet"]);
        if let Err(cause) = self.supervisor.run(&mut command, PACKING_TIMEOUT) {
            tracing::debug!(cause = program::one_line(&cause), "the Git repository was not packed");
        }
    }

    fn commit_id(&self, name: &str) -> Option<String> {
        let output = program::run(self.git().args(["rev-parse", "--verify", &format!("{name}^{{commit}}")]));
        Some(String::from_utf8(output.ok()?).ok()?.trim().to_owned())
    }

    /// Whether the commit has been fetched completely. A fetch that was killed may have left only a part of it.
    pub fn has_commit(&self, commit: &str) -> bool {
        let arguments = ["rev-list", "--quiet", "--objects", commit, "--not", "--all"];
        is_commit_id(commit) && program::run(self.git().args(arguments)).is_ok()
    }

    /// How `commit` relates to `other`.
    pub fn ancestry(&self, commit: &str, other: &str) -> Ancestry {
        let is_ancestor = |older: &str, newer: &str| {
            program::run(self.git().args(["merge-base", "--is-ancestor", older, newer])).is_ok()
        };
        if commit == other {
            Ancestry::Same
        } else if !self.has_commit(other) {
            Ancestry::Unknown
        } else if is_ancestor(other, commit) {
            Ancestry::Descendant
        } else if is_ancestor(commit, other) {
            Ancestry::Ancestor
        } else {
            Ancestry::Unrelated
        }
    }

    /// `commit` and its first parents, newest first.
    pub fn history(&self, commit: &str, limit: usize) -> Result<Vec<String>, GitError> {
        let limit = format!("--max-count={limit}");
        let output = program::run(self.git().args(["rev-list", "--first-parent", &limit, commit]))?;
        Ok(String::from_utf8_lossy(&output).lines().map(str::to_owned).collect())
    }

    pub fn bookmark(&self, bookmark: Bookmark) -> Option<String> {
        let commit = fs::read_to_string(self.folder.join(bookmark.name())).ok()?.trim().to_owned();
        self.has_commit(&commit).then_some(commit)
    }

    pub fn set_bookmark(&self, bookmark: Bookmark, commit: &str) -> Result<(), GitError> {
        // The ref keeps Git from deleting the commit after a forced push.
        program::run(self.git().args(["update-ref", &self.unlocked_ref(bookmark.name()), commit]))?;
        let path = self.folder.join(bookmark.name());
        let replace = || -> io::Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
            writeln!(file, "{commit}")?;
            file.as_file().sync_all()?;
            file.persist(&path)?;
            Ok(())
        };
        replace().map_err(|cause| GitError::writing(&path, &cause))
    }
}

/// Locks the first slot that no other process has. A slot that another user has created is passed over.
fn lock_free_slot(folder: &Path) -> io::Result<(u32, File)> {
    let mut error = io::Error::other(format!("{SLOTS} other processes are using it"));
    for slot in 1..=SLOTS {
        match File::create(folder.join(format!("slot-{slot}.lock"))) {
            Ok(file) => match file.try_lock() {
                Ok(()) => return Ok((slot, file)),
                Err(TryLockError::WouldBlock) => {}
                Err(TryLockError::Error(cause)) => return Err(cause),
            },
            Err(cause) => error = cause,
        }
    }
    Err(error)
}

/// Replaces the folder, if there is one, with an empty one.
pub fn recreate_folder(folder: &Path) -> io::Result<()> {
    match fs::remove_dir_all(folder) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(cause),
        _ => DirBuilder::new().mode(0o700).create(folder),
    }
}
