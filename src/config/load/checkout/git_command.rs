//! How the program `git` is started to read a checkout.

use std::{
    path::Path,
    process::{Command, Stdio},
};

/// The top folder of the checkout that contains `path`, which must be canonical.
pub fn worktree_of(path: &Path) -> Option<&Path> {
    path.ancestors().find(|folder| folder.join(".git").exists())
}

/// Prepares `git` for the checkout at `worktree`, whatever repository the environment names. It cannot fetch.
pub fn git_command(worktree: &Path) -> Command {
    let mut command = Command::new("git");
    command
        .current_dir(worktree)
        .env("GIT_DIR", worktree.join(".git"))
        .env("GIT_WORK_TREE", worktree)
        .env("GIT_LITERAL_PATHSPECS", "1")
        // A partial clone would otherwise fetch the objects that it lacks.
        .env("GIT_ALLOW_PROTOCOL", "")
        .args(["-c", "core.fsmonitor=false"])
        .stdin(Stdio::null());
    command
}
