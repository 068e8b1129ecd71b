//! The config as it is at a branch, tag or commit of the checkout that contains it.

use std::path::{Component, Path, PathBuf};

use super::{commit_copy::CommitCopy, git_command::worktree_of, repository::Repository};
use crate::{
    config::{ConfigTree, Diagnostic, LoadOptions},
    policy::Severity,
};

/// The files that the `--config` paths have at a Git ref. They are deleted when this is dropped.
pub struct ConfigAtRef {
    copy: CommitCopy,
    /// The `--config` paths that exist at the ref.
    roots: Vec<CopiedRoot>,
    /// What a reader of a comparison with the ref should know.
    pub warnings: Vec<Diagnostic>,
}

/// A `--config` path as the user typed it, and its path in the copy.
struct CopiedRoot {
    typed: PathBuf,
    copied: PathBuf,
}

impl ConfigAtRef {
    /// Reads `git_ref` from the checkout that contains `roots`. An error is a message for the user.
    pub fn read(roots: &[PathBuf], git_ref: &str) -> Result<Self, String> {
        let repository = Repository { worktree: common_worktree(roots)? };
        let commit = repository.resolve(git_ref)?;
        let copy = CommitCopy::write(&repository, &commit)?;
        let mut config = Self { copy, roots: Vec::new(), warnings: Vec::new() };
        for root in roots {
            let path = path_in_checkout(root, &repository.worktree).ok_or_else(|| not_in_checkout(root))?;
            config.add_root(root, &path, git_ref);
        }
        if repository.head_lacks(&commit)? {
            config.warn(
                format!(
                    "{git_ref:?} has commits that this checkout lacks, so this plan may show them as undone"
                ),
                "merge or rebase first, or compare with the commit that `git merge-base` prints",
            );
        }
        Ok(config)
    }

    fn add_root(&mut self, typed: &Path, in_checkout: &Path, git_ref: &str) {
        let copied = self.copy.path_of(in_checkout);
        if !copied.exists() {
            return self.warn(
                format!(
                    "{} does not exist at {git_ref:?}, so what it declares is shown as new",
                    typed.display()
                ),
                "if it was renamed, use --against with a copy of the old config to see what it has lost",
            );
        }
        self.roots.push(CopiedRoot { typed: typed.to_owned(), copied });

        for submodule in self.copy.missing_submodules.clone() {
            let Ok(below) = submodule.strip_prefix(in_checkout) else { continue };
            let path = typed.join(below);
            self.warn(
                format!(
                    "the submodule {} cannot be read at {git_ref:?}, so this plan may be incomplete",
                    path.display()
                ),
                "check the submodule out with its history",
            );
        }
    }

    fn warn(&mut self, message: String, remedy: &str) {
        self.warnings.push(Diagnostic::without_location(message, remedy).with_severity(Severity::Warning));
    }

    /// Loads the config. The tree is empty if the ref has no config yet.
    pub fn load(&self, options: &LoadOptions) -> ConfigTree {
        if self.roots.is_empty() {
            return ConfigTree::default();
        }
        let roots = self.roots.iter().map(|root| root.copied.clone()).collect();
        ConfigTree::load(&LoadOptions { roots, flags: options.flags.clone() })
    }

    /// Replaces each path of the temporary copy in `text` with the path that the user knows the file by.
    pub fn restore_paths(&self, text: &mut String) {
        let mut roots: Vec<_> = self.roots.iter().collect();
        // One root may be the start of another, as `prod` is of `production`.
        roots.sort_by_key(|root| std::cmp::Reverse(root.copied.as_os_str().len()));
        for CopiedRoot { typed, copied } in roots {
            // Collecting the components drops a trailing slash.
            let typed: PathBuf = typed.components().collect();
            let copied: PathBuf = copied.components().collect();
            *text = text.replace(&*copied.to_string_lossy(), &typed.to_string_lossy());
        }
        *text = text.replace(&*self.copy.prefix.to_string_lossy(), "");
    }
}

/// The top folder of the checkout that contains all of `roots`. If some are in a submodule, it is the outer checkout.
fn common_worktree(roots: &[PathBuf]) -> Result<PathBuf, String> {
    let mut worktrees = Vec::new();
    for root in roots {
        let target =
            root.canonicalize().map_err(|cause| format!("cannot read {}: {cause}", root.display()))?;
        worktrees.push(worktree_of(&target).ok_or_else(|| not_in_checkout(root))?.to_owned());
    }
    let outermost = worktrees.iter().find(|outer| worktrees.iter().all(|other| other.starts_with(outer)));
    outermost.cloned().ok_or_else(|| {
        "the --config paths are in different Git checkouts; use --against with a copy of each".into()
    })
}

fn not_in_checkout(root: &Path) -> String {
    format!("{} is not in a Git checkout; use --against with a copy of the config", root.display())
}

/// The absolute path of `root` below `worktree`. Links inside the checkout are not followed, because they may lead
/// elsewhere at another commit.
fn path_in_checkout(root: &Path, worktree: &Path) -> Option<PathBuf> {
    let mut path = PathBuf::new();
    for component in std::path::absolute(root).ok()?.components() {
        path.push(component);
        if component == Component::ParentDir || !path.starts_with(worktree) {
            path = path.canonicalize().ok()?;
        }
    }
    path.starts_with(worktree).then_some(path)
}
