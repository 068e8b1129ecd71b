//! Compares the files that a load has read with a Git commit, by running the program `git`.
//!
//! It uses only `ls-tree` and `hash-object --no-filters`. Unlike `git status`, they write nothing, and run no program
//! that the repository's own config names. So they are also safe in a checkout that belongs to another system account.

use std::{
    collections::{BTreeSet, HashMap},
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use crate::config::InputFiles;

/// Keeps a command line within the system's limit.
const PATHS_PER_COMMAND: usize = 200;
const CONFIG_EXTENSIONS: [&str; 3] = ["yaml", "yml", "toml"];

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
    let in_worktree = |path: &Path| path.canonicalize().ok().filter(|path| path.starts_with(worktree));
    let roots: Vec<_> = inputs.roots.iter().filter_map(|root| in_worktree(root)).collect();
    let was_read: BTreeSet<_> = inputs.files().filter_map(in_worktree).collect();
    let outside_roots = was_read.iter().filter(|path| roots.iter().all(|root| !path.starts_with(root)));
    let committed = list_committed(worktree, commit, &Vec::from_iter(roots.iter().chain(outside_roots)))?;

    let is_committed = |path: &Path| {
        committed.ids.contains_key(path) || committed.submodules.iter().any(|folder| path.starts_with(folder))
    };
    if inputs.config_files().any(|path| path.starts_with(worktree) && !is_committed(path)) {
        return Some(true);
    }
    if committed.ids.keys().any(|path| has_config_extension(path) && !path.exists()) {
        return Some(true);
    }

    let to_compare: Vec<_> = was_read.iter().filter(|path| committed.ids.contains_key(*path)).collect();
    for paths in to_compare.chunks(PATHS_PER_COMMAND) {
        let ids = String::from_utf8(run_git(worktree, &["hash-object", "--no-filters"], paths)?).ok()?;
        if !ids.lines().eq(paths.iter().map(|path| committed.ids[*path].as_str())) {
            return Some(true);
        }
    }
    Some(false)
}

fn has_config_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| CONFIG_EXTENSIONS.iter().any(|known| extension == *known))
}

fn list_committed(worktree: &Path, commit: &str, paths: &[&PathBuf]) -> Option<CommittedFiles> {
    let mut committed = CommittedFiles::default();
    for paths in paths.chunks(PATHS_PER_COMMAND) {
        let listing = run_git(worktree, &["ls-tree", "-r", "-z", commit], paths)?;
        // Each entry is "<mode> <type> <id>\t<path>".
        for entry in listing.split(|byte| *byte == 0).filter(|entry| !entry.is_empty()) {
            let tab = entry.iter().position(|byte| *byte == b'\t')?;
            let path = worktree.join(OsStr::from_bytes(&entry[tab + 1..]));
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

/// The standard output of a `git` command about some paths, or `None` if the command fails.
fn run_git(worktree: &Path, arguments: &[&str], paths: &[&PathBuf]) -> Option<Vec<u8>> {
    let output = Command::new("git")
        .current_dir(worktree)
        .env("GIT_DIR", worktree.join(".git"))
        .env("GIT_WORK_TREE", worktree)
        .env("GIT_LITERAL_PATHSPECS", "1")
        // A partial clone would otherwise fetch the objects that it lacks.
        .env("GIT_ALLOW_PROTOCOL", "")
        .args(["-c", "core.fsmonitor=false"])
        .args(arguments)
        .arg("--")
        .args(paths)
        .stdin(Stdio::null())
        .output()
        .ok()?;
    output.status.success().then_some(output.stdout)
}
