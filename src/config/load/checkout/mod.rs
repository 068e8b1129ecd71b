//! The Git checkout that a config is in.
//!
//! This file finds the commit that is checked out, by reading Git's files itself, and `uncommitted` checks whether the
//! config files are those of that commit. `config_at_ref` gives the config of another commit, which `commit_copy`
//! writes out from the `repository`.

mod commit_copy;
mod config_at_ref;
mod git_command;
mod repository;
mod uncommitted;

use std::{fs, path::Path};

pub use config_at_ref::ConfigAtRef;
use git_command::worktree_of;
use uncommitted::has_uncommitted_edits;

use crate::config::{InputFiles, ServerSettings};

/// Returns `server.reconcile.commit`, or else the commit of the first `--config` path that is in a checkout. Git's
/// files are added to `inputs`, so that a new commit is noticed.
///
/// The id of a checkout's commit ends with `-dirty` if the files differ from that commit, and with `-unverified` if
/// that cannot be checked. The result is only displayed: replicas order their revisions without it.
pub fn git_commit(settings: &ServerSettings, inputs: &mut InputFiles) -> Option<String> {
    if let Some(commit) = &settings.reconcile.commit {
        return Some(commit.clone());
    }
    let roots = inputs.roots.clone();
    roots.iter().find_map(|root| commit_of_checkout(root, inputs))
}

fn commit_of_checkout(root: &Path, inputs: &mut InputFiles) -> Option<String> {
    let root = root.canonicalize().ok()?;
    let worktree = worktree_of(&root)?;
    let head = resolve_head(worktree, inputs);
    // git-sync names each worktree after its commit, and the repository itself may not be mounted here.
    let synced = worktree.file_name().and_then(|name| parse_commit_id(name.to_str()?));
    let commit = head.or(synced.clone())?;
    Some(match has_uncommitted_edits(worktree, &commit, inputs) {
        Some(false) => commit,
        Some(true) => format!("{commit}-dirty"),
        // git-sync writes a worktree once, and nobody edits it.
        None if synced.as_ref() == Some(&commit) => commit,
        None => format!("{commit}-unverified"),
    })
}

fn resolve_head(worktree: &Path, inputs: &mut InputFiles) -> Option<String> {
    // In a linked worktree, `.git` is a file that contains the path of the real folder.
    let git_dir = match first_line(&worktree.join(".git")) {
        Some(line) => worktree.join(line.strip_prefix("gitdir: ")?),
        None => worktree.join(".git"),
    };
    let head = track_first_line(&git_dir.join("HEAD"), inputs)?;
    let Some(branch) = head.strip_prefix("ref: ") else { return parse_commit_id(&head) };

    let common_dir = match first_line(&git_dir.join("commondir")) {
        Some(path) => git_dir.join(path),
        None => git_dir,
    };
    if let Some(loose_ref) = track_first_line(&common_dir.join(branch), inputs) {
        return parse_commit_id(&loose_ref);
    }
    let packed_refs = fs::read_to_string(common_dir.join("packed-refs")).ok()?;
    packed_refs.lines().find_map(|line| parse_commit_id(line.strip_suffix(branch)?.strip_suffix(' ')?))
}

fn track_first_line(path: &Path, inputs: &mut InputFiles) -> Option<String> {
    inputs.track(path);
    first_line(path)
}

fn first_line(path: &Path) -> Option<String> {
    if !path.is_file() {
        return None;
    }
    fs::read_to_string(path).ok()?.lines().next().map(str::to_owned)
}

/// Accepts a SHA-1 or SHA-256 digest in hex.
fn parse_commit_id(text: &str) -> Option<String> {
    let is_digest = [40, 64].contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_digest.then(|| text.to_owned())
}
