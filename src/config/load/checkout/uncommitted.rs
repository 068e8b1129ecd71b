//! Compares the files that a load has read with a Git commit, by running the program `git`.
//!
//! It uses only `ls-tree`, `ls-files`, `check-attr` and `hash-object --no-filters`. Unlike `git status`, they write
//! nothing, and run no program that the repository's own config names. So they are also safe in a checkout that belongs
//! to another system account.

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::OsStr,
    fs,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    process::Stdio,
    thread,
    time::Duration,
};

use tokio::{
    io::AsyncReadExt,
    process::Command,
    time::{Instant, timeout_at},
};

use crate::config::InputFiles;

/// Keeps a command line within the system's limit.
const PATHS_PER_COMMAND: usize = 200;
/// The time for all runs of `git` in one comparison. A reload waits for them.
const TIME_LIMIT: Duration = Duration::from_secs(2);
const CONFIG_EXTENSIONS: [&str; 3] = ["yaml", "yml", "toml"];

/// The contents of a commit below some paths. Its paths are absolute, as they would be in the checkout.
#[derive(Default)]
struct CommittedFiles {
    /// The object id of each regular file.
    ids: BTreeMap<PathBuf, String>,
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
    let was_read: BTreeSet<_> = inputs.files().filter_map(in_worktree).collect();
    let outside_roots = was_read.iter().filter(|path| roots.iter().all(|root| !path.starts_with(root)));
    let committed = list_committed(git, commit, &Vec::from_iter(roots.iter().chain(outside_roots))).await?;

    let is_committed = |path: &Path| {
        committed.ids.contains_key(path) || committed.submodules.iter().any(|folder| path.starts_with(folder))
    };
    if inputs.config_files().any(|path| path.starts_with(worktree) && !is_committed(path)) {
        return Some(true);
    }
    if let Some(missing) = committed.ids.keys().find(|path| has_config_extension(path) && !path.exists()) {
        // The tag "S" marks a file that a sparse checkout leaves out.
        let is_left_out = git.run(&["ls-files", "-t"], &[missing]).await?.starts_with(b"S ");
        return if is_left_out { None } else { Some(true) };
    }

    let to_compare: Vec<_> = was_read.iter().filter(|path| committed.ids.contains_key(*path)).collect();
    for paths in to_compare.chunks(PATHS_PER_COMMAND) {
        let ids = String::from_utf8(git.run(&["hash-object", "--no-filters"], paths).await?).ok()?;
        if let Some((path, _)) = paths.iter().zip(ids.lines()).find(|(path, id)| committed.ids[**path] != *id)
        {
            return if may_be_converted(git, path).await? { None } else { Some(true) };
        }
    }
    Some(false)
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
        // Each entry is "<mode> <type> <id>\t<path>".
        for entry in listing.split(|byte| *byte == 0).filter(|entry| !entry.is_empty()) {
            let tab = entry.iter().position(|byte| *byte == b'\t')?;
            let path = git.worktree.join(OsStr::from_bytes(&entry[tab + 1..]));
            let fields: Vec<_> = str::from_utf8(&entry[..tab]).ok()?.split(' ').collect();
            match fields[..] {
                [_, "commit", _] => committed.submodules.push(path),
                ["100644" | "100755", _, id] => {
                    committed.ids.insert(path, id.to_owned());
                }
                // A symbolic link is compared through the file that it leads to.
                _ => {}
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
        let mut child = Command::new("git")
            .current_dir(self.worktree)
            .env("GIT_DIR", self.worktree.join(".git"))
            .env("GIT_WORK_TREE", self.worktree)
            .env("GIT_LITERAL_PATHSPECS", "1")
            // A partial clone would otherwise fetch the objects that it lacks.
            .env("GIT_ALLOW_PROTOCOL", "")
            .args(["-c", "core.fsmonitor=false"])
            .args(arguments)
            .arg("--")
            .args(paths)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .ok()?;
        let mut stdout = child.stdout.take()?;
        let mut output = Vec::new();
        let finish = async {
            stdout.read_to_end(&mut output).await?;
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
