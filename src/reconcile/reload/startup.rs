//! The first load of the config, when the server starts.

use std::sync::Arc;

use super::{Reloader, outcome::ReloadOutcome, retry::RetryTrigger, served_settings::ServedSettings};
use crate::{
    config::{ConfigLoader, ConfigTree, Diagnostics, ServerSettings},
    model::{HeldRevision, Issuer},
    oauth::{Engine, Services},
    plugin::Plugins,
    reconcile::{
        CandidateConfig, FileObjects, GitFollower, LiveEngine, MAX_COMMIT_ATTEMPTS, ReconcileError,
        ensure_server_not_removed, replicas::decision::PendingRevision,
    },
    store::StoreError,
    telemetry::{LogControl, apply_trace_settings},
};

/// What [`Reloader::start`] needs besides the loaded files.
pub struct StartupOptions {
    /// The loader that has loaded them.
    pub loader: ConfigLoader,
    /// Set if they come from a Git repository.
    pub git: Option<GitFollower>,
    pub settings: ServerSettings,
    pub issuer: Issuer,
    pub services: Services,
    pub log: LogControl,
    /// The name under which this process appears to the other replicas.
    pub name: String,
}

impl Reloader {
    /// Builds the first engine and applies the files. If the files are refused, it serves the stored revision instead,
    /// and fails only if that is not possible.
    pub async fn start(mut tree: ConfigTree, options: StartupOptions) -> Result<Self, ReconcileError> {
        let StartupOptions { loader, git, settings, issuer, services, log, name } = options;
        let now = services.clock.now();
        ensure_server_not_removed(&tree, &services.store).await?;
        tree.warn_of_expiring_secrets(now);
        let no_plugins = Plugins::default();
        let candidate = CandidateConfig::build_at_commit(
            &mut tree,
            settings.clone(),
            issuer,
            &services.vault,
            &no_plugins,
            &FileObjects::default(),
            git.as_ref().map(|git| git.loaded_commit().clone()),
        )
        .await?;
        apply_trace_settings(&settings.traces, name.clone()).await;

        let live = Arc::new(LiveEngine::from_store(services.clone(), candidate.setup.clone(), name).await?);
        live.heartbeat.mark_previous_instances_stopped(&live.engine()).await?;
        // `accept` fills in the revision, once it has planned the files.
        let held = HeldRevision { revision: String::new(), since: now };
        let mut reloader = Self {
            generation_at_load: live.engine().registry.generation,
            live,
            loader,
            git,
            resolved: candidate.files.clone(),
            files_digest: None,
            settings: ServedSettings::at_start(&candidate.setup, log),
            written_settings: candidate.written_settings.clone(),
            inputs: tree.inputs.clone(),
            pending: Some(PendingRevision {
                held,
                previous: None,
                served_number_at_change: None,
                was_served: false,
            }),
            last_accepted_revision: None,
            retry: RetryTrigger::Never,
            logged: Diagnostics::default(),
        };

        // This puts the state of the repository into the status.
        reloader.has_next_commit().await;
        let result = match reloader.accept(&candidate, &tree, None).await {
            Ok(accepted) => Ok(accepted),
            Err(error) if !can_serve_stored_revision(&reloader.live.engine()) => return Err(error),
            Err(error) => {
                candidate.ensure_signing_keys(&services).await?;
                reloader.record_served_settings(&candidate).await?;
                reloader.live.catch_up().await?;
                Err(error)
            }
        };
        if let Some(git) = &mut reloader.git {
            git.record_checkout();
            git.set_loaded_commit_served();
            reloader.live.git_fetcher.get_or_init(|| git.fetcher.clone());
        }
        let lacks_plugins = candidate.has_unstarted_plugin(&tree);
        reloader
            .publish_outcome(ReloadOutcome {
                result,
                file_diagnostics: tree.diagnostics,
                has_unstarted_plugin: lacks_plugins,
            })
            .await;
        Ok(reloader)
    }

    /// Records `server` and `plugins` in the history after a start with refused files. The process serves those two
    /// sections even though the rest of the files is not applied.
    async fn record_served_settings(&mut self, candidate: &CandidateConfig) -> Result<(), ReconcileError> {
        let services = self.live.engine().services.clone();
        let replica_name = self.live.heartbeat.report().name;
        for _ in 0..MAX_COMMIT_ATTEMPTS {
            self.live.catch_up().await?;
            let stored = self.live.engine().registry.clone();
            let position = self.commit_position().await?;
            if !self.may_record_settings(position.as_ref()) {
                return Ok(());
            }
            let update = self.settings_update(candidate).await?;
            if candidate.commit_settings(&stored, update, &services, &replica_name).await? {
                return Ok(());
            }
        }
        Err(StoreError::Conflict.into())
    }
}

/// Whether the server can run although its files were refused. It needs a stored revision and the default token format.
/// It also needs every supplied signing key, or it would sign with keys that no resource server expects.
fn can_serve_stored_revision(engine: &Engine) -> bool {
    let settings = engine.settings();
    engine.registry.revision.is_some()
        && engine.setup.supplied_keys.len() >= settings.keys.supplied.len()
        && engine.has_format(&settings.tokens.format)
}
