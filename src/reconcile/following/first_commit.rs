//! Chooses the commit that a server starts with.
//!
//! That is the commit which the database has applied, whatever has been pushed since. But only the `server` section of
//! some commit says where the database is. So this first loads the commit that was served last, or else the newest one
//! with a usable `server` section, and asks the database that it names.

use std::{path::PathBuf, sync::Arc, time::Duration};

use super::{follower::GitFollower, storage::check_storage};
use crate::{
    config::{ConfigLoader, ConfigTree, Diagnostic, ServerSettings},
    git::{Ancestry, Bookmark, Checkout, GitError, GitFetcher, LocalRepository, Signers},
    model::AppliedCommit,
    policy::Violation,
    reconcile::ReconcileError,
    store::{DatabaseLocation, Store},
};

/// How many commits are searched for a usable `server` section.
const MAX_COMMITS_SEARCHED: usize = 100;

/// Resolves the database that the settings name, and checks its master key.
pub type FindDatabase = fn(&ServerSettings) -> Result<DatabaseLocation, Violation>;

/// What a server needs to start from a Git repository.
pub struct GitStart<'l> {
    pub checkout: Checkout,
    /// A loader for paths in the checkout.
    pub loader: &'l mut ConfigLoader,
    pub signers_file: Option<PathBuf>,
    pub interval: Duration,
    pub find_database: FindDatabase,
}

/// The loaded files of a commit with a usable `server` section.
struct LoadedCommit {
    id: String,
    tree: ConfigTree,
    database: DatabaseLocation,
}

impl From<GitError> for ReconcileError {
    fn from(error: GitError) -> Self {
        Diagnostic::without_location(
            error.0,
            "correct this and start again; there is no earlier commit to start from",
        )
        .into()
    }
}

impl GitStart<'_> {
    /// Checks out and loads the first commit, and starts to fetch in the background. It waits for the remote only if
    /// the data folder lacks the applied commit.
    pub async fn load(mut self) -> Result<(ConfigTree, GitFollower), ReconcileError> {
        let repository = self.checkout.repository().clone();
        let signers = self.signers_file.as_ref().map(|file| Signers::load(file, &repository)).transpose();
        let signers = signers.map_err(|error| Diagnostic::without_location(error.0, "correct the file"))?;
        let mut remote = RemoteTip { repository: repository.clone(), signers, fetched: None };

        let served = repository.bookmark(Bookmark::Served);
        let guide = match served.as_ref().and_then(|commit| self.load_commit(commit).ok()) {
            Some(loaded) => loaded,
            None => self.load_newest_usable_commit(&mut remote)?,
        };
        let applied = read_applied_commit(&guide.database).await?;
        let first = match &applied {
            Some(applied) if applied.commit == guide.id => guide,
            _ => {
                drop(guide);
                self.load_other_commit(applied.as_ref(), served, &mut remote)?
            }
        };

        let fetcher = GitFetcher::start(repository, self.signers_file, self.interval, applied.clone());
        let is_tip = remote.fetched.is_some_and(|tip| tip.as_ref() == Ok(&first.id));
        Ok((first.tree, GitFollower::new(self.checkout, fetcher, first.id, is_tip, applied)))
    }

    fn load_commit(&mut self, commit: &str) -> Result<LoadedCommit, ReconcileError> {
        self.checkout.switch_to(commit)?;
        let mut tree = self.loader.load(None);
        check_storage(&mut tree, self.checkout.repository());
        let Some(settings) = &tree.server else { return Err(ReconcileError::Config(tree.diagnostics)) };
        let database =
            (self.find_database)(settings).map_err(|violation| tree.server_diagnostic(violation))?;
        Ok(LoadedCommit { id: commit.into(), tree, database })
    }

    /// Searches the history of the followed ref. If no commit will do, the error is that of the tip.
    fn load_newest_usable_commit(&mut self, remote: &mut RemoteTip) -> Result<LoadedCommit, ReconcileError> {
        let tip = remote.fetch()?;
        let history = remote.repository.history(&tip, MAX_COMMITS_SEARCHED)?;
        let mut load_if_signed = |commit: &str| {
            remote.verify(commit)?;
            self.load_commit(commit)
        };
        load_if_signed(&tip).or_else(|error| {
            history.iter().skip(1).find_map(|commit| load_if_signed(commit).ok()).ok_or(error)
        })
    }

    /// Loads the applied commit if it can, and else a commit that rolls nothing back.
    fn load_other_commit(
        &mut self,
        applied: Option<&AppliedCommit>,
        served: Option<String>,
        remote: &mut RemoteTip,
    ) -> Result<LoadedCommit, ReconcileError> {
        let Some(AppliedCommit { commit: applied, .. }) = applied else {
            let commit = remote.fetch_verified().or_else(|error| served.ok_or(error))?;
            remote.verify(&commit)?;
            return self.load_commit(&commit);
        };
        if !remote.provide(applied) {
            let message =
                format!("the database has applied the commit {applied}, which the remote does not have");
            let remedy = "push that commit again, or accept the new history with `grantry apply --git`";
            return self.load_commit(&served.ok_or(Diagnostic::without_location(message, remedy))?);
        }
        // The applied commit may not suit this version or this environment, and a later commit may mend that.
        self.load_commit(applied).or_else(|error| match remote.fetch_verified() {
            Ok(tip) if remote.repository.ancestry(&tip, applied) == Ancestry::Descendant => {
                self.load_commit(&tip)
            }
            _ => Err(error),
        })
    }
}

/// The tip of the followed ref. It is fetched at most once, and only if it is needed.
struct RemoteTip {
    repository: Arc<LocalRepository>,
    signers: Option<Signers>,
    fetched: Option<Result<String, GitError>>,
}

impl RemoteTip {
    fn fetch(&mut self) -> Result<String, GitError> {
        self.fetched.get_or_insert_with(|| self.repository.fetch_tip()).clone()
    }

    fn fetch_verified(&mut self) -> Result<String, GitError> {
        let tip = self.fetch()?;
        self.verify(&tip).map(|()| tip)
    }

    fn verify(&self, commit: &str) -> Result<(), GitError> {
        self.signers.as_ref().map_or(Ok(()), |signers| signers.verify(commit, &self.repository))
    }

    /// Fetches `commit` if the repository lacks it. Returns whether the repository has it now.
    fn provide(&mut self, commit: &str) -> bool {
        if self.repository.has_commit(commit) {
            return true;
        }
        self.fetch().is_ok()
            && (self.repository.has_commit(commit) || self.repository.fetch_commit(commit).is_ok())
    }
}

/// Reads the applied commit, without creating or migrating the database.
async fn read_applied_commit(database: &DatabaseLocation) -> Result<Option<AppliedCommit>, ReconcileError> {
    let Some(store) = Store::open_existing(database).await? else { return Ok(None) };
    let applied = store.applied_commit_before_migrating().await;
    store.close().await;
    Ok(applied?)
}
