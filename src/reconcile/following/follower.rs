//! Chooses the commit that a running server loads next, and reports why the newest commit is not that one.
//!
//! A replica first loads the commit that the database has applied, so that it has the same `server` and `plugins` as the
//! others. It then loads the tip of the followed ref, if that may come next. A refused commit is never checked out.

use std::{collections::HashMap, sync::Arc};

use crate::{
    git::{Ancestry, Bookmark, Checkout, FetchState, GitError, GitFetcher, LocalRepository, Tip},
    model::{AppliedCommit, GitState, GitStatus},
    reconcile::{
        LiveEngine,
        replicas::commit_order::{CommitOrder, CommitPosition, SourceCommit},
    },
    store::Generation,
};

/// A commit to load.
#[derive(Clone)]
struct Target {
    commit: SourceCommit,
    /// `AppliedCommit::overrides` when it was chosen. After a `grantry apply`, the same commit may have another outcome.
    overrides: i64,
}

/// The checkout of a running server, and what decides which commit it holds.
pub struct GitFollower {
    checkout: Checkout,
    pub fetcher: Arc<GitFetcher>,
    /// The commit of the last reload.
    loaded: Target,
    /// The commit for the next reload.
    next: Target,
    /// The commit whose `server` and `plugins` this process serves.
    served: String,
    applied: Option<AppliedCommit>,
    /// The registry's generation when `applied` was read.
    applied_as_of: Generation,
    /// The last applied commit that was loaded. If it has errors here, it must not keep later commits from loading.
    last_applied_loaded: Option<String>,
    /// Git's answers since the last fetch, by the pair of commits.
    ancestries: HashMap<(String, String), Ancestry>,
    fetch_attempts: u64,
}

impl GitFollower {
    /// `commit` is the one in the checkout. `is_tip` says that it has just been fetched as the tip.
    pub(super) fn new(
        checkout: Checkout,
        fetcher: GitFetcher,
        commit: String,
        is_tip: bool,
        applied: Option<AppliedCommit>,
    ) -> Self {
        let overrides = applied.as_ref().map_or(0, |applied| applied.overrides);
        // That fetch began before the database was read, so it counts only if no command has ever written there.
        let source = SourceCommit { id: commit.clone(), tip_as_of: (is_tip && overrides == 0).then_some(0) };
        let loaded = Target { commit: source, overrides };
        Self {
            checkout,
            fetcher: Arc::new(fetcher),
            next: loaded.clone(),
            loaded,
            last_applied_loaded: Some(commit.clone()),
            served: commit,
            applied,
            applied_as_of: Generation::default(),
            ancestries: HashMap::new(),
            fetch_attempts: 0,
        }
    }

    pub fn repository(&self) -> &Arc<LocalRepository> {
        self.checkout.repository()
    }

    /// The commit of the files in the checkout.
    pub fn loaded_commit(&self) -> &SourceCommit {
        &self.loaded.commit
    }

    /// Whether this process serves the `server` and `plugins` of the loaded commit.
    pub fn serves_loaded_commit(&self) -> bool {
        self.served == self.loaded.commit.id
    }

    /// Records that this process now serves the `server` and `plugins` of the loaded commit.
    pub fn set_loaded_commit_served(&mut self) {
        self.served.clone_from(&self.loaded.commit.id);
        self.set_bookmark(Bookmark::Served);
    }

    /// Records that the loaded commit has just been checked out.
    pub fn record_checkout(&self) {
        self.checkout.log_left_out_files();
        self.set_bookmark(Bookmark::Loaded);
    }

    /// Notes the loaded commit in the data folder. Without the note, a start only takes longer.
    fn set_bookmark(&self, bookmark: Bookmark) {
        if let Err(cause) = self.repository().set_bookmark(bookmark, &self.loaded.commit.id) {
            tracing::warn!(%cause, "the commit cannot be noted in the data folder");
        }
    }

    /// Takes in the news from the database and the remote, and updates the status. Returns whether to reload.
    pub async fn poll(&mut self, live: &LiveEngine) -> bool {
        self.read_applied_commit(live).await;
        let fetch = self.fetcher.state();
        if fetch.attempts != self.fetch_attempts {
            self.fetch_attempts = fetch.attempts;
            self.ancestries.clear();
        }
        self.publish_status(&fetch, live);

        let commit = self.choose_commit(fetch.tip.as_ref());
        let has_become_tip = commit.tip_as_of.is_some() && self.loaded.commit.tip_as_of.is_none();
        // Applying the tip ends an override, even if the tip is the applied commit.
        let is_tip_unrecorded = self
            .applied
            .as_ref()
            .is_some_and(|applied| applied.commit != commit.id || applied.overridden.is_some());
        self.next =
            Target { commit, overrides: self.applied.as_ref().map_or(0, |applied| applied.overrides) };
        self.next.commit.id != self.loaded.commit.id
            || self.next.overrides != self.loaded.overrides
            || (has_become_tip && is_tip_unrecorded)
    }

    async fn read_applied_commit(&mut self, live: &LiveEngine) {
        let engine = live.engine();
        if engine.registry.generation == self.applied_as_of {
            return;
        }
        // Another job logs that the database is unavailable.
        let Ok(applied) = engine.services.store.applied_commit().await else { return };
        self.applied_as_of = engine.registry.generation;
        if applied != self.applied {
            self.applied.clone_from(&applied);
            self.fetcher.set_applied(applied);
        }
    }

    fn choose_commit(&mut self, tip: Option<&Tip>) -> SourceCommit {
        let tip = tip.filter(|tip| tip.signature_error.is_none()).map(source_commit);
        let served = SourceCommit { id: self.served.clone(), tip_as_of: None };
        let Some(applied) = self.applied.clone() else { return tip.unwrap_or(served) };

        let is_applied_fetched = self.ancestry(&served.id, &applied.commit) != Ancestry::Unknown;
        let fallback =
            if is_applied_fetched { SourceCommit { id: applied.commit.clone(), ..served } } else { served };
        let is_applied_loaded =
            self.served == applied.commit || self.last_applied_loaded.as_ref() == Some(&applied.commit);
        let Some(tip) = tip else { return fallback };
        match self.position_of(&tip, applied).order() {
            CommitOrder::Applied => tip,
            CommitOrder::Next if is_applied_loaded || !is_applied_fetched => tip,
            _ => fallback,
        }
    }

    /// Puts the commit that `poll` has chosen into the checkout. Returns whether that has changed any file. After an
    /// error, the checkout must not be loaded.
    pub fn check_out_next_commit(&mut self) -> Result<bool, GitError> {
        self.loaded = self.next.clone();
        let commit = &self.loaded.commit.id;
        let is_other_commit = self.checkout.commit() != Some(commit);
        self.checkout.switch_to(commit)?;
        if self.applied.as_ref().is_some_and(|applied| applied.commit == *commit) {
            self.last_applied_loaded = Some(commit.clone());
        }
        if is_other_commit {
            self.record_checkout();
        }
        Ok(is_other_commit)
    }

    /// Where the loaded commit stands in relation to `applied`.
    pub fn position(&mut self, applied: AppliedCommit) -> CommitPosition {
        self.position_of(&self.loaded.commit.clone(), applied)
    }

    fn position_of(&mut self, commit: &SourceCommit, applied: AppliedCommit) -> CommitPosition {
        CommitPosition {
            to_applied: self.ancestry(&commit.id, &applied.commit),
            to_overridden: applied
                .overridden
                .as_ref()
                .map(|overridden| self.ancestry(&commit.id, overridden)),
            is_current_tip: commit.is_current_tip(&applied),
            applied,
        }
    }

    fn ancestry(&mut self, commit: &str, other: &str) -> Ancestry {
        let known = self.ancestries.entry((commit.into(), other.into()));
        *known.or_insert_with(|| self.checkout.repository().ancestry(commit, other))
    }

    /// Why the tip is not loaded.
    fn refusal(&mut self, tip: &Tip) -> Option<String> {
        if let Some(error) = &tip.signature_error {
            return Some(error.to_string());
        }
        // A tip that was fetched before the last commit was applied only looks old. Another fetch is under way.
        let applied = self.applied.clone().filter(|applied| tip.applied.as_ref() == Some(applied))?;
        match self.position_of(&source_commit(tip), applied).order() {
            CommitOrder::Refused(reason) => {
                Some(format!("the commit {} is not applied: {reason}", tip.commit))
            }
            CommitOrder::Applied | CommitOrder::Next => None,
        }
    }

    fn publish_status(&mut self, fetch: &FetchState, live: &LiveEngine) {
        let refusal = fetch.tip.as_ref().and_then(|tip| self.refusal(tip));
        let (state, reason) = match (&fetch.error, refusal) {
            (Some(error), _) => (GitState::FetchFailed, Some(error.to_string())),
            (None, Some(refusal)) => (GitState::Refused, Some(refusal)),
            (None, None) => (GitState::Ok, None),
        };
        let remote = &self.repository().remote;
        let status = GitStatus {
            url: remote.url.to_string(),
            reference: remote.reference.to_string(),
            state,
            reason,
            tip: fetch.tip.as_ref().map(|tip| tip.commit.clone()),
            fetched_at: fetch.fetched_at,
        };
        live.heartbeat.update_report(|report| {
            log_change(report.git.as_ref(), &status);
            report.git = Some(status);
        });
    }
}

impl Drop for GitFollower {
    fn drop(&mut self) {
        self.repository().stop_fetching();
    }
}

fn source_commit(tip: &Tip) -> SourceCommit {
    let overrides = tip.applied.as_ref().map_or(0, |applied| applied.overrides);
    SourceCommit { id: tip.commit.clone(), tip_as_of: Some(overrides) }
}

/// Logs a reason once. Git's messages contain durations and addresses, so other digits do not make a new reason.
fn log_change(before: Option<&GitStatus>, status: &GitStatus) {
    let without_digits = |status: &GitStatus| Some(status.reason.as_ref()?.replace(char::is_numeric, ""));
    if before.and_then(without_digits) == without_digits(status) {
        return;
    }
    let reason = status.reason.as_deref();
    match status.state {
        GitState::Ok => tracing::info!("the Git repository is followed again"),
        GitState::FetchFailed => tracing::error!(reason, "the fetch failed; the last good commit is served"),
        GitState::Refused => {
            tracing::error!(reason, "the newest commit is refused; the last good one is served")
        }
    }
}
