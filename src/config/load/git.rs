//! The commit that a config folder is checked out at. Only Git's files are read, so it needs no `git`.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::config::{InputFiles, ServerSettings};

/// `server.reconcile.commit`, or else that of the first root that is in a checkout.
pub fn git_commit(settings: &ServerSettings, inputs: &mut InputFiles) -> Option<String> {
    let roots = inputs.roots.clone();
    settings.reconcile.commit.clone().or_else(|| roots.iter().find_map(|root| of_checkout(root, inputs)))
}

fn of_checkout(root: &Path, inputs: &mut InputFiles) -> Option<String> {
    let root = root.canonicalize().ok()?;
    let top = root.ancestors().find(|folder| folder.join(".git").exists())?;
    // git-sync names each worktree by its commit, and its repository may not be mounted here.
    head(top, inputs).or_else(|| as_commit(top.file_name()?.to_str()?))
}

fn head(top: &Path, inputs: &mut InputFiles) -> Option<String> {
    let own = match first_line(&top.join(".git")) {
        Some(link) => top.join(link.strip_prefix("gitdir: ")?),
        None => top.join(".git"),
    };
    let mut tracked = |path: PathBuf| (inputs.track(&path), first_line(&path)).1;
    let head = tracked(own.join("HEAD"))?;
    let Some(branch) = head.strip_prefix("ref: ") else { return as_commit(&head) };
    let common = first_line(&own.join("commondir")).map_or_else(|| own.clone(), |path| own.join(path));
    if let Some(loose) = tracked(common.join(branch)) {
        return as_commit(&loose);
    }
    let packed = fs::read_to_string(common.join("packed-refs")).ok()?;
    packed.lines().find_map(|line| as_commit(line.strip_suffix(branch)?.strip_suffix(' ')?))
}

fn first_line(path: &Path) -> Option<String> {
    let text = fs::read_to_string(Some(path).filter(|path| path.is_file())?).ok()?;
    text.lines().next().map(str::to_owned)
}

fn as_commit(text: &str) -> Option<String> {
    ([40, 64].contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit()))
        .then(|| text.to_owned())
}
