//! Reloading the config: read the files, apply them, and swap the engine. After any failure, the last good revision
//! is still served.
//!
//! `startup` makes the first load, and `watch` starts each later one. A reload waits until the files are completely
//! written (`debounce`, with `file_events` and `open_files`), loads them, applies them if this replica may (`accept`),
//! and publishes the result (`outcome`, `log`, `served_settings`). `retry` says when to reload files that have not changed.
//! `commits` has the steps that differ when the files come from Git.

mod accept;
mod commits;
mod debounce;
mod file_events;
mod log;
mod open_files;
mod outcome;
mod retry;
mod served_settings;
mod startup;
mod watch;

use std::sync::Arc;

use debounce::SettledFiles;
pub use debounce::load_when_settled;
use file_events::FileEvents;
use outcome::ReloadOutcome;
use retry::RetryTrigger;
use served_settings::ServedSettings;
pub use startup::StartupOptions;
pub use watch::watch;

use super::{
    CandidateConfig, FileObjects, GitFollower, LiveEngine, Plan, ReconcileError, RemovalPolicy,
    WrittenSettings, check_storage, replicas::decision::PendingRevision, review,
};
use crate::{
    config::{ConfigLoader, ConfigTree, Diagnostics, InputFiles},
    oauth::Setup,
    store::Generation,
    system::{Priority, at_low_priority},
};

/// The state that a server keeps from one reload to the next.
pub struct Reloader {
    pub live: Arc<LiveEngine>,
    loader: ConfigLoader,
    /// Set if the files come from a Git repository.
    git: Option<GitFollower>,
    /// The objects of the last files whose secrets were resolved. The next reload reuses the unchanged ones.
    resolved: FileObjects,
    /// The digest of those objects. It is `None` only until the first files are accepted or refused.
    files_digest: Option<u64>,
    settings: ServedSettings,
    /// The `server` and `plugins` sections that this process serves.
    written_settings: Arc<WrittenSettings>,
    /// The files that the last load read, with their stamps. A stamp is the metadata that shows when a file has
    /// changed.
    inputs: InputFiles,
    /// The revision of the last valid files. It is cleared when the files change.
    pending: Option<PendingRevision>,
    /// The revision of the last files that were accepted.
    last_accepted_revision: Option<String>,
    /// The registry's generation when the last load began. If the files conflicted with the database, any later write
    /// may have removed the conflict.
    generation_at_load: Generation,
    retry: RetryTrigger,
    /// The diagnostics that were logged last. The same diagnostics are not logged twice in a row.
    logged: Diagnostics,
}

impl Reloader {
    /// Runs one reload. `scanned` is a scan of the files that has just been made.
    async fn reload(&mut self, scanned: InputFiles, events: &FileEvents) {
        let settled = match SettledFiles::wait(&self.inputs, scanned, events).await {
            Ok(settled) => settled,
            Err(still_open) => return self.publish_outcome(ReloadOutcome::from_error(*still_open)).await,
        };
        let Some(settled) = self.check_out_next_commit(settled).await else { return };

        self.generation_at_load = self.live.engine().registry.generation;
        let mut tree = at_low_priority(|| self.loader.load(Some(&settled.inputs)));
        // Lets the watcher stop here if the server began to shut down during the load.
        tokio::task::yield_now().await;
        let candidate = self.build_candidate(&mut tree).await;

        let mut plan = None;
        if let Ok(candidate) = &candidate
            && settled.changed_recently()
            && !tree.diagnostics.has_platform_errors()
        {
            plan = self.preview(candidate, &tree).await;
            if plan.as_ref().is_none_or(|plan| self.may_be_partial(candidate, plan, &settled)) {
                settled.wait_for_rest_of_change().await;
            }
        }
        // If the files changed during the load, the tree may mix two versions of them.
        if !settled.are_still_as_in(&tree.inputs).await {
            self.retry = RetryTrigger::AtNextPoll;
            return;
        }

        self.inputs = tree.inputs.clone();
        let mut lacks_plugins = false;
        let result = match candidate {
            Ok(candidate) => {
                lacks_plugins = candidate.has_unstarted_plugin(&tree);
                self.accept(&candidate, &tree, plan).await
            }
            Err(error) => Err(error),
        };
        let file_diagnostics = std::mem::take(&mut tree.diagnostics);
        self.publish_outcome(ReloadOutcome { result, file_diagnostics, has_unstarted_plugin: lacks_plugins })
            .await;
    }

    /// Resolves the secrets of a loaded tree and starts its plugins. Fails if the platform has errors already.
    async fn build_candidate(&mut self, tree: &mut ConfigTree) -> Result<CandidateConfig, ReconcileError> {
        let engine = self.live.engine();
        if let Some(git) = &self.git {
            check_storage(tree, git.repository());
        }
        if !tree.diagnostics.has_platform_errors() {
            let server_removed = self.written_settings.check_server_not_removed(tree);
            tree.diagnostics.extend(server_removed);
        }
        let Some(mut settings) = tree.settings_if_platform_is_valid().cloned() else {
            return Err(ReconcileError::Config(tree.diagnostics.clone()));
        };

        tree.warn_of_expiring_secrets(engine.services.clock.now());
        let Setup { issuer, plugins, .. } = &engine.setup;
        let vault = &engine.services.vault;
        let commit = self.git.as_ref().map(|git| git.loaded_commit().clone());
        let candidate = if let Some(commit) = &commit
            && self.commit_awaits_command(&settings).await?
        {
            settings.reconcile.commit = Some(commit.id.clone());
            let checked =
                CandidateConfig::without_plugins(tree, settings, issuer.clone(), vault, &self.resolved)?;
            CandidateConfig { awaits_command: true, ..checked }
        } else {
            let previous = &self.resolved;
            CandidateConfig::build_at_commit(tree, settings, issuer.clone(), vault, plugins, previous, commit)
                .await?
        };
        self.resolved = candidate.files.clone();
        Ok(candidate)
    }

    /// Plans the candidate. Returns `None` if the database is unavailable.
    async fn preview(&self, candidate: &CandidateConfig, tree: &ConfigTree) -> Option<Plan> {
        self.live.catch_up().await.ok()?;
        let engine = self.live.engine();
        candidate
            .plan(tree, &engine.registry, &engine.services, RemovalPolicy::Limited, Priority::Low)
            .await
            .ok()
    }

    /// Whether what the plan changes for this process may be the first half of a larger change.
    fn may_be_partial(&self, candidate: &CandidateConfig, plan: &Plan, settled: &SettledFiles) -> bool {
        // A client that is being moved to another folder may be in both for a moment, which holds back a team.
        if plan.held_back.names().count() > self.live.heartbeat.report().held_back.len() {
            return true;
        }
        at_low_priority(|| {
            let settings_changes =
                review::settings_changes(&self.written_settings, &candidate.written_settings);
            settled.may_be_partial(review::changes(plan, &candidate.setup.settings).chain(settings_changes))
        })
    }
}
