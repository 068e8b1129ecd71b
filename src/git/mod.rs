//! Git as the source of the config files. It runs the `git` program, and knows nothing of what the files mean.
//!
//! `remote` has the URL and the ref, and `repository` is the local copy of that ref's history. `fetcher` keeps the copy
//! up to date on its own thread, and checks the newest commit with `signers`. `checkout` writes the files of one commit
//! to a folder. `program` starts every `git` process.

mod checkout;
mod fetcher;
mod listing;
mod program;
mod remote;
mod repository;
mod signers;
mod tree_listing;

use std::{io, path::Path};

pub use checkout::Checkout;
pub use fetcher::{FetchState, GitFetcher, Tip};
pub use remote::{Remote, RemoteRef, RemoteUrl};
pub use repository::{Ancestry, Bookmark, LocalRepository};
pub use signers::Signers;
pub use tree_listing::{TreeEntry, TreeEntryKind, parse_tree_listing};

/// Why a Git operation failed. The text is for the operator, and contains no credential.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct GitError(pub String);

impl GitError {
    fn writing(path: &Path, cause: &io::Error) -> Self {
        Self(format!("cannot write {}: {cause}", path.display()))
    }
}
