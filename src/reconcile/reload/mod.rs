//! Reloading the config: read the files, apply them, and swap the engine. After any failure, the last good revision
//! is still served.
//!
//! `startup` makes the first load, and `watch` starts each later one. A reload waits until the files are completely
//! written (`debounce`, with `file_events` and `open_files`), loads them, applies them if this replica may (`accept`),
//! and publishes the result (`outcome`, `served_settings`). `retry` says when to reload files that have not changed.

mod accept;
mod debounce;
mod file_events;
mod open_files;
mod outcome;
mod retry;
mod served_settings;
mod startup;
mod watch;

use std::sync::Arc;

pub use debounce::load_when_settled;
use debounce::{SettledFiles, rescan};
use file_events::FileEvents;
use outcome::ReloadOutcome;
use retry::RetryTrigger;
use served_settings::ServedSettings;
pub use startup::StartupOptions;
pub use watch::watch;

use super::{
    CandidateConfig, LiveEngine, ReconcileError, WrittenSettings,
    replicas::decision::PendingRevision,
    review::{self, ReviewedChange},
};
use crate::{
    config::{ConfigTree, Diagnostics, InputFiles, LoadOptions},
    oauth::Setup,
    store::Generation,
    system::at_low_priority,
};

/// The state that a server keeps from one reload to the next.
pub struct Reloader {
    pub live: Arc<LiveEngine>,
    load_options: LoadOptions,
    settings: ServedSettings,
    /// The `server` and `plugins` sections that this process serves.
    written_settings: Arc<WrittenSettings>,
    /// The files that the last load read, with their stamps. A stamp is the metadata that shows when a file has
    /// changed.
    inputs: InputFiles,
    /// The revision of the last valid files. It is cleared when the files resolve to another revision.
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
    /// Runs one reload.
    async fn reload(&mut self, events: &FileEvents) {
        let settled = match SettledFiles::wait(&self.inputs, events).await {
            Ok(settled) => settled,
            Err(still_open) => return self.publish_outcome(ReloadOutcome::from_error(*still_open)).await,
        };

        self.generation_at_load = self.live.engine().registry.generation;
        let mut tree = at_low_priority(|| ConfigTree::load(&self.load_options));
        // Lets the watcher stop here if the server began to shut down during the load.
        tokio::task::yield_now().await;
        let candidate = self.build_candidate(&mut tree).await;

        if let Ok(candidate) = &candidate
            && settled.changed_recently()
            && !tree.diagnostics.has_errors()
        {
            settled.wait_longer_if_partial(self.preview_changes(candidate).await).await;
        }
        // If the files changed during the load, the tree may mix two versions of them.
        if !settled.is_unchanged().await || rescan(&tree.inputs).await != tree.inputs {
            self.retry = RetryTrigger::AtNextPoll;
            return;
        }

        self.inputs = std::mem::take(&mut tree.inputs);
        let mut lacks_plugins = false;
        let result = match candidate {
            Ok(candidate) => {
                let result = self.accept(&candidate, &tree.diagnostics).await;
                lacks_plugins = candidate.has_unstarted_plugin(&tree);
                // Freeing the objects of a large config is heavy work too, as is freeing the tree below.
                let CandidateConfig { desired, .. } = candidate;
                at_low_priority(|| drop(desired));
                result
            }
            Err(error) => Err(error),
        };
        let file_diagnostics = std::mem::take(&mut tree.diagnostics);
        self.publish_outcome(ReloadOutcome { result, file_diagnostics, has_unstarted_plugin: lacks_plugins })
            .await;
        at_low_priority(|| drop(tree));
    }

    /// Resolves the secrets of a loaded tree and starts its plugins. Fails if the tree already has errors.
    async fn build_candidate(&mut self, tree: &mut ConfigTree) -> Result<CandidateConfig, ReconcileError> {
        let engine = self.live.engine();
        if !tree.diagnostics.has_errors() {
            let server_removed = self.written_settings.check_server_not_removed(tree);
            tree.diagnostics.extend(server_removed);
        }
        let settings = match &tree.server {
            Some(settings) if !tree.diagnostics.has_errors() => settings.clone(),
            _ => return Err(ReconcileError::Config(tree.diagnostics.clone())),
        };

        tree.warn_of_expiring_secrets(engine.services.clock.now());
        let Setup { issuer, plugins, .. } = &engine.setup;
        CandidateConfig::build_and_start_plugins(
            tree,
            settings,
            issuer.clone(),
            &engine.services.vault,
            plugins,
        )
        .await
    }

    /// Lists what the candidate would change for this process. Returns `None` if the database is unavailable.
    async fn preview_changes(&self, candidate: &CandidateConfig) -> Option<Vec<ReviewedChange>> {
        let services = self.live.engine().services.clone();
        let stored = services.store.read_registry().await.ok()?;
        Some(at_low_priority(|| {
            let plan = candidate.plan(&stored, &services);
            let settings_changes =
                review::settings_changes(&self.written_settings, &candidate.written_settings);
            review::changes(&plan, &candidate.setup.settings).chain(settings_changes).collect()
        }))
    }
}
