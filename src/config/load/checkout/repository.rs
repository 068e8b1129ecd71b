//! Reads refs, trees and files from the repository of a checkout.
//!
//! It uses only `rev-parse`, `merge-base`, `ls-tree` and `cat-file --batch`. They write nothing, run no hook or filter,
//! and ignore `.gitattributes`.

use std::{
    io::{self, BufRead, BufReader, ErrorKind, Read, Seek, Write},
    path::PathBuf,
    process::{Output, Stdio},
};

use super::{git_command::git_command, parse_commit_id};

/// The repository of a checkout. Errors are messages for the user.
pub struct Repository {
    /// The canonical path of the checkout's top folder.
    pub worktree: PathBuf,
}

impl Repository {
    /// The id of the commit that a branch, tag or other revision names.
    pub fn resolve(&self, git_ref: &str) -> Result<String, String> {
        if git_ref.starts_with('-') {
            return Err(format!("{git_ref:?} looks like an option; name a branch, tag or commit"));
        }
        if let Some(commit) = self.find_commit(git_ref)? {
            return Ok(commit);
        }

        let on_remote = format!("origin/{git_ref}");
        let remedy = if self.find_commit(&on_remote)?.is_some() {
            format!("did you mean {on_remote:?}?")
        } else if self.is_shallow()? {
            "this clone is shallow, so run `git fetch --depth=1 origin BRANCH` and compare with FETCH_HEAD, or \
                clone more history (`fetch-depth` in actions/checkout)"
                .into()
        } else {
            "check the name, or run `git fetch`".into()
        };
        Err(format!("{} has no branch, tag or commit {git_ref:?}; {remedy}", self.worktree.display()))
    }

    fn find_commit(&self, git_ref: &str) -> Result<Option<String>, String> {
        let output = self.run(&["rev-parse", "--verify", "--quiet", &format!("{git_ref}^{{commit}}")])?;
        if output.status.code() == Some(1) {
            return Ok(None);
        }
        Ok(parse_commit_id(String::from_utf8_lossy(&self.stdout_of(output)?).trim_end()))
    }

    fn is_shallow(&self) -> Result<bool, String> {
        Ok(self.stdout_of(self.run(&["rev-parse", "--is-shallow-repository"])?)?.starts_with(b"true"))
    }

    /// Whether `commit` is known not to be in the history of `HEAD`. A shallow clone cannot know that.
    pub fn head_lacks(&self, commit: &str) -> Result<bool, String> {
        let output = self.run(&["merge-base", "--is-ancestor", commit, "HEAD"])?;
        Ok(output.status.code() == Some(1) && !self.is_shallow()?)
    }

    /// Every path of a commit, for `parse_tree_listing`.
    pub fn list_tree(&self, commit: &str) -> Result<Vec<u8>, String> {
        self.stdout_of(self.run(&["ls-tree", "-r", "-z", "--full-tree", commit])?)
    }

    /// Calls `receive` with the index and the contents of each of `ids`, in order.
    pub fn read_blobs(
        &self,
        ids: &[&str],
        mut receive: impl FnMut(usize, Vec<u8>) -> Result<(), String>,
    ) -> Result<(), String> {
        // With a pipe for its input too, `git` and this process could each wait for the other to read.
        let requests =
            file_with_lines(ids).map_err(|cause| format!("cannot write a temporary file: {cause}"))?;
        let mut child = git_command(&self.worktree)
            .args(["cat-file", "--batch", "--buffer"])
            .stdin(requests)
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .map_err(cannot_start)?;
        let mut replies = BufReader::new(child.stdout.take().ok_or("cannot read from `git`")?);
        let result = (0..ids.len()).try_for_each(|index| match read_blob(&mut replies) {
            Some(contents) => receive(index, contents),
            None => Err(format!(
                "the repository of {} lacks files of that commit; if it is a partial clone, clone it without \
                    `--filter`",
                self.worktree.display()
            )),
        });
        // Closing the pipe ends a `git` that has more to write.
        drop(replies);
        child.wait().map_err(cannot_start)?;
        result
    }

    fn run(&self, arguments: &[&str]) -> Result<Output, String> {
        git_command(&self.worktree).args(arguments).output().map_err(cannot_start)
    }

    /// The standard output of a command that must have succeeded.
    fn stdout_of(&self, output: Output) -> Result<Vec<u8>, String> {
        if output.status.success() {
            return Ok(output.stdout);
        }
        let cause = String::from_utf8_lossy(&output.stderr);
        Err(format!("`git` cannot read {}: {}", self.worktree.display(), cause.trim_end()))
    }
}

fn cannot_start(cause: io::Error) -> String {
    if cause.kind() == ErrorKind::NotFound {
        return "the program `git` is not on the PATH; install Git, or use --against with a copy of the config"
            .into();
    }
    format!("cannot run `git`: {cause}")
}

fn file_with_lines(lines: &[&str]) -> io::Result<std::fs::File> {
    let mut file = tempfile::tempfile()?;
    file.write_all(lines.join("\n").as_bytes())?;
    file.rewind()?;
    Ok(file)
}

/// Reads `<id> blob <size>\n<contents>\n`. Returns `None` for any other reply, such as `<id> missing`.
fn read_blob(replies: &mut impl BufRead) -> Option<Vec<u8>> {
    let mut header = String::new();
    replies.read_line(&mut header).ok()?;
    let (_, size) = header.trim_end().split_once(" blob ")?;
    let mut contents = Vec::new();
    replies.by_ref().take(size.parse().ok()?).read_to_end(&mut contents).ok()?;
    replies.read_exact(&mut [0]).ok()?;
    Some(contents)
}
