//! Compares the files that a load has read with a Git commit, by running the program `git`.
//!
//! It uses only `ls-tree`, `ls-files`, `check-attr` and `hash-object --no-filters`. Unlike `git status`, they write
//! nothing, and run no program that the repository's own config names. So they are also safe in a checkout that belongs
//! to another system account.

use std::{
    collections::{HashMap, HashSet},
    fs,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    process::Stdio,
    sync::{LazyLock, Mutex, PoisonError},
    thread,
    time::Duration,
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    process::Command,
    time::{Instant, timeout_at},
};

use super::git_command::git_command;
use crate::{
    config::{InputFiles, load::inputs::FileStamp},
    git::{TreeEntryKind, parse_tree_listing},
};

/// Keeps a command line within the system's limit.
const PATHS_PER_COMMAND: usize = 200;
/// The time for all runs of `git` in one comparison. A reload waits for them.
const TIME_LIMIT: Duration = Duration::from_secs(2);
const CONFIG_EXTENSIONS: [&str; 3] = ["yaml", "yml", "toml"];

/// The object id of each file of the last comparison, with the stamp that the file had. A reload then hashes only the
/// files that have changed.
static KNOWN_IDS: LazyLock<Mutex<HashMap<PathBuf, (FileStamp, String)>>> = LazyLock::new(Mutex::default);

/// The contents of a commit below some paths. Its paths are absolute, as they would be in the checkout.
#[derive(Default)]
struct CommittedFiles {
    /// The object id of each regular file.
    ids: HashMap<PathBuf, String>,
    submodules: Vec<PathBuf>,
}

/// Whether a config file in `worktree` was edited, added or deleted since `commit`, or a committed file that the config
/// refers to was edited. A secret's file that was never committed does not count. `None` if `git` cannot tell.
pub fn has_uncommitted_edits(worktree: &Path, commit: &str, inputs: &InputFiles) -> Option<bool> {
    let git = Git { worktree, deadline: Instant::now() + TIME_LIMIT };
    // The caller may be on a thread of the server's runtime, where no other runtime can run.
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?;
        runtime.block_on(compare(&git, commit, inputs))
    };
    thread::scope(|scope| thread::Builder::new().spawn_scoped(scope, run).ok()?.join().ok()?)
}

async fn compare(git: &Git<'_>, commit: &str, inputs: &InputFiles) -> Option<bool> {
    let worktree = git.worktree;
    let in_worktree = |path: &Path| path.canonicalize().ok().filter(|path| path.starts_with(worktree));
    let roots: Vec<_> = inputs.roots.iter().filter_map(|root| in_worktree(root)).collect();
    let was_read = files_read_in(worktree, inputs);
    let outside_roots = was_read.keys().filter(|path| roots.iter().all(|root| !path.starts_with(root)));
    let committed = list_committed(git, commit, &Vec::from_iter(roots.iter().chain(outside_roots))).await?;

    let is_committed = |path: &Path| {
        committed.ids.contains_key(path) || committed.submodules.iter().any(|folder| path.starts_with(folder))
    };
    if inputs.config_files().any(|path| !is_committed(path) && path.starts_with(worktree)) {
        return Some(true);
    }
    let unread = committed.ids.keys().filter(|path| !was_read.contains_key(*path));
    if let Some(missing) = unread.filter(|path| has_config_extension(path) && !path.exists()).min() {
        // The tag "S" marks a file that a sparse checkout leaves out.
        let is_left_out = git.run(&["ls-files", "-t"], &[missing]).await?.starts_with(b"S ");
        return if is_left_out { None } else { Some(true) };
    }

    let to_compare = was_read.into_iter().filter(|(path, _)| committed.ids.contains_key(path));
    match edited_files(git, to_compare, &committed).await?.iter().min() {
        None => Some(false),
        Some(path) if may_be_converted(git, path).await? => None,
        Some(_) => Some(true),
    }
}

/// The canonical path of each file in `worktree` that the load has read, with its stamp if that is reliable.
fn files_read_in(worktree: &Path, inputs: &InputFiles) -> HashMap<PathBuf, Option<FileStamp>> {
    let already_canonical: HashSet<_> = inputs.config_files().map(Path::as_os_str).collect();
    let mut files = HashMap::with_capacity(already_canonical.len());
    for path in inputs.files() {
        let stamp = inputs.reliable_stamp(path);
        let canonical = if stamp.is_some() && already_canonical.contains(path.as_os_str()) {
            Some(path.to_owned())
        } else {
            path.canonicalize().ok()
        };
        if let Some(canonical) = canonical.filter(|path| path.starts_with(worktree)) {
            files.insert(canonical, stamp);
        }
    }
    files
}

/// Those of `files` whose contents differ from the commit's.
async fn edited_files(
    git: &Git<'_>,
    files: impl Iterator<Item = (PathBuf, Option<FileStamp>)>,
    committed: &CommittedFiles,
) -> Option<Vec<PathBuf>> {
    let mut known = std::mem::take(&mut *KNOWN_IDS.lock().unwrap_or_else(PoisonError::into_inner));
    let mut hashed = Vec::new();
    let mut to_hash = Vec::new();
    for (path, stamp) in files {
        match known.remove(&path) {
            Some((known_stamp, id)) if Some(known_stamp) == stamp => hashed.push(((path, stamp), id)),
            _ => to_hash.push((path, stamp)),
        }
    }
    if !to_hash.is_empty() {
        let ids = git.hash_files(to_hash.iter().map(|(path, _)| path.as_path())).await?;
        hashed.extend(to_hash.into_iter().zip(ids));
    }

    let mut edited = Vec::new();
    known.clear();
    for ((path, stamp), id) in hashed {
        if committed.ids.get(&path) != Some(&id) {
            edited.push(path.clone());
        }
        if let Some(stamp) = stamp {
            known.insert(path, (stamp, id));
        }
    }
    *KNOWN_IDS.lock().unwrap_or_else(PoisonError::into_inner) = known;
    Some(edited)
}

/// Whether Git itself may have made a file differ from the commit, by converting its line endings or its contents.
async fn may_be_converted(git: &Git<'_>, path: &PathBuf) -> Option<bool> {
    if fs::read(path).ok()?.contains(&b'\r') {
        return Some(true);
    }
    let attributes = git.run(&["check-attr", "filter", "ident", "working-tree-encoding"], &[path]).await?;
    Some(String::from_utf8_lossy(&attributes).lines().any(|line| !line.ends_with(": unspecified")))
}

fn has_config_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| CONFIG_EXTENSIONS.iter().any(|known| extension == *known))
}

async fn list_committed(git: &Git<'_>, commit: &str, paths: &[&PathBuf]) -> Option<CommittedFiles> {
    let mut committed = CommittedFiles::default();
    for paths in paths.chunks(PATHS_PER_COMMAND) {
        let listing = git.run(&["ls-tree", "-r", "-z", commit], paths).await?;
        for entry in parse_tree_listing(&listing)? {
            let path = git.worktree.join(entry.path);
            match entry.kind {
                TreeEntryKind::Submodule => committed.submodules.push(path),
                TreeEntryKind::File | TreeEntryKind::ExecutableFile => {
                    committed.ids.insert(path, entry.id.to_owned());
                }
                // A symbolic link is compared through the file that it leads to.
                TreeEntryKind::Link | TreeEntryKind::Folder => {}
            }
        }
    }
    Some(committed)
}

/// Runs `git` in one checkout, until a deadline.
struct Git<'w> {
    worktree: &'w Path,
    deadline: Instant,
}

impl Git<'_> {
    /// The standard output of a command about some paths, or `None` if the command fails or misses the deadline.
    async fn run(&self, arguments: &[&str], paths: &[&PathBuf]) -> Option<Vec<u8>> {
        self.run_with_input(arguments, paths, &[]).await
    }

    /// The object id of each file's contents, in order.
    async fn hash_files(&self, paths: impl Iterator<Item = &Path>) -> Option<Vec<String>> {
        let lines: Vec<_> = paths.flat_map(quoted_line).collect();
        let ids = self.run_with_input(&["hash-object", "--no-filters", "--stdin-paths"], &[], &lines).await?;
        Some(String::from_utf8(ids).ok()?.lines().map(str::to_owned).collect())
    }

    async fn run_with_input(&self, arguments: &[&str], paths: &[&PathBuf], input: &[u8]) -> Option<Vec<u8>> {
        let mut child = Command::from(git_command(self.worktree))
            .args(arguments)
            .arg("--")
            .args(paths)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .ok()?;
        let mut stdin = child.stdin.take()?;
        let mut stdout = child.stdout.take()?;
        let mut output = Vec::new();
        // This takes `stdin` along, so that the pipe is closed when all is written.
        let write = async move { stdin.write_all(input).await };
        let finish = async {
            tokio::try_join!(write, stdout.read_to_end(&mut output))?;
            child.wait().await
        };
        let Ok(Ok(status)) = timeout_at(self.deadline, finish).await else {
            // This also waits for the process, so that it leaves no zombie.
            child.kill().await.ok();
            return None;
        };
        status.success().then_some(output)
    }
}

/// A path as a line for `--stdin-paths`, in Git's quotes, because a file's name may contain a line break.
fn quoted_line(path: &Path) -> Vec<u8> {
    let mut line = vec![b'"'];
    for &byte in path.as_os_str().as_bytes() {
        match byte {
            b'\n' => line.extend(b"\\n"),
            b'"' | b'\\' => line.extend([b'\\', byte]),
            _ => line.push(byte),
        }
    }
    line.extend(b"\"\n");
    line
}
