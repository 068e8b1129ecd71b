//! One reload: read the files, apply them, swap. On any failure the last good revision keeps serving.

pub(super) mod debounce;
mod file_events;
mod open_files;
mod served_settings;
pub(super) mod watch;

use std::sync::Arc;

use serde_json::json;

use super::{
    CandidateConfig, LiveEngine, ReconcileError, RemovalPolicy, SettingsUpdate, WrittenSettings,
    apply::MAX_COMMIT_ATTEMPTS,
    ensure_server_not_removed,
    replicas::{
        decision::{ApplyDecision, PendingRevision},
        heartbeat::AcceptedFiles,
    },
    review::{self, ReviewedChange},
};
use crate::{
    config::{ConfigTree, Diagnostic, Diagnostics, InputFiles, LoadOptions, ServerSettings},
    model::{Issuer, Period, Timestamp},
    oauth::{Services, Setup},
    plugin::Plugins,
    policy::Severity,
    store::{Generation, StoreError},
    system::at_low_priority,
    telemetry::{LogControl, METRICS, export_traces},
};
use debounce::{SettledFiles, rescan};
use file_events::FileEvents;
use served_settings::ServedSettings;

/// A file system's clock is coarse: a second write within this many seconds may leave the same stamp.
const STAMP_PRECISION: i64 = 2;
const RETRY_PAUSE: Period = Period::from_secs(30);
const MAX_ERRORS_SHOWN: usize = 20;

pub struct Reloader {
    pub live: Arc<LiveEngine>,
    request: LoadOptions,
    pub(super) settings: ServedSettings,
    /// The `server` and `plugins` that this process serves.
    written_settings: Arc<WrittenSettings>,
    pub(super) inputs: InputFiles,
    /// Of the files as they were when they were last good. `None` once they hold something else.
    pending: Option<PendingRevision>,
    /// The revision of the last files that were not refused.
    last_good: Option<String>,
    /// What was served when the last load began. Whatever was written since may have lifted a refusal.
    began_at: Generation,
    retry: RetryTrigger,
    reported: Diagnostics,
}

/// What calls for another load, besides a change to the files or their turn coming.
#[derive(Clone, Copy)]
enum RetryTrigger {
    Never,
    Soon,
    /// It crashed, or a plugin did not start, perhaps for want of something outside the files.
    At(Timestamp),
    /// The database refused the files, as with too many removals.
    OnceDatabaseLeaves(Generation),
    OnceStampsAreOld,
}

pub struct StartupOptions {
    pub request: LoadOptions,
    pub settings: ServerSettings,
    pub issuer: Issuer,
    pub services: Services,
    pub log: LogControl,
    /// This process's, for the other replicas.
    pub name: String,
}

impl Reloader {
    /// With broken files it serves the stored revision, if there is one.
    pub async fn start(mut tree: ConfigTree, start: StartupOptions) -> Result<Self, ReconcileError> {
        let StartupOptions { request, settings, issuer, services, log, name } = start;
        let now = services.clock.now();
        ensure_server_not_removed(&tree, &services.store).await?;
        tree.warn_of_expiring_secrets(now);
        let candidate = CandidateConfig::prepare(
            &mut tree,
            settings.clone(),
            issuer,
            &services.vault,
            &Plugins::default(),
        )
        .await?;
        export_traces(&settings.traces, name.clone()).await;
        let live = Arc::new(LiveEngine::from_store(services.clone(), candidate.setup.clone(), name).await?);
        live.heartbeat.mark_previous_instances_stopped(&live.engine()).await?;
        let mut reloader = Self {
            began_at: live.engine().registry.generation,
            live,
            request,
            settings: ServedSettings::at_start(&candidate.setup, log),
            written_settings: candidate.written_settings.clone(),
            inputs: std::mem::take(&mut tree.inputs),
            pending: Some(PendingRevision::at_start(candidate.desired.revision.hash.clone(), now)),
            last_good: None,
            retry: RetryTrigger::Never,
            reported: Diagnostics::default(),
        };
        let outcome = reloader.accept(&candidate, &tree.diagnostics).await;
        if outcome.is_err() {
            // Nor can it serve in a default format that nothing mints, or sign with keys that nobody expects.
            let engine = reloader.live.engine();
            let lacks_keys = engine.setup.supplied_keys.len() < engine.settings().keys.supplied.len();
            if engine.registry.revision.is_none()
                || lacks_keys
                || !engine.has_format(&engine.settings().tokens.format)
            {
                return outcome.map(|_| reloader);
            }
            candidate.ensure_signing_keys(&services).await?;
            reloader.record_served_settings(&candidate).await?;
            reloader.live.catch_up().await?;
        }
        let lacks_plugins = candidate.setup.plugins.iter().count() < tree.plugins.len();
        reloader.finish(outcome, tree.diagnostics, lacks_plugins).await;
        Ok(reloader)
    }

    pub(super) async fn should_retry(&self) -> bool {
        let engine = self.live.engine();
        let is_due = match self.retry {
            RetryTrigger::Never => false,
            RetryTrigger::Soon => true,
            RetryTrigger::At(time) => time <= engine.services.clock.now(),
            RetryTrigger::OnceDatabaseLeaves(generation) => engine.registry.generation != generation,
            RetryTrigger::OnceStampsAreOld => !self.stamps_are_fresh(),
        };
        is_due || self.live.take_rewind_flag() || self.has_waited_enough().await
    }

    async fn has_waited_enough(&self) -> bool {
        let (engine, report) = (self.live.engine(), self.live.heartbeat.report());
        let Some(claim) = self.pending.as_ref().filter(|_| report.holds.is_some()) else { return false };
        if engine.registry.revision.as_ref().is_some_and(|served| served.hash == claim.holding.revision) {
            // Somebody else has applied these files, so the plugins of the last ones can go.
            return report.waits_because.is_some();
        }
        match claim.turn(&self.live, &engine.settings().reconcile).await {
            Ok(ApplyDecision::Apply) => return true,
            Ok(ApplyDecision::Wait(reason)) => self.set_wait_reason(Some(reason)),
            // A database that is away is reported elsewhere.
            Err(_) => {}
        }
        false
    }

    fn set_wait_reason(&self, reason: Option<String>) {
        self.live.heartbeat.update_report(|report| {
            if let Some(reason) = reason.as_ref().filter(|_| reason != report.waits_because) {
                tracing::info!(reason, "the config waits to be applied");
            }
            report.waits_because = reason;
        });
    }

    fn stamps_are_fresh(&self) -> bool {
        let now = self.live.engine().services.clock.local();
        self.inputs.last_change().is_some_and(|changed| (now.0 - changed).abs() <= STAMP_PRECISION)
    }

    pub(super) async fn reload(&mut self, events: &FileEvents) {
        let still = match SettledFiles::wait(&self.inputs, events).await {
            Ok(still) => still,
            Err(still_open) => {
                let errors = Diagnostics::from_iter([*still_open]);
                return self.finish(Err(ReconcileError::Config(errors.clone())), errors, false).await;
            }
        };
        self.began_at = self.live.engine().registry.generation;
        let mut tree = at_low_priority(|| ConfigTree::load(&self.request));
        // The server may have begun to stop meanwhile.
        tokio::task::yield_now().await;
        let candidate = self.prepare(&mut tree).await;
        if let Ok(candidate) = &candidate
            && still.is_recent()
            && !tree.diagnostics.has_errors()
        {
            still.wait_longer_if_partial(self.changes_of(candidate).await).await;
        }
        // What was read may be half of one version and half of the next.
        if !still.is_unchanged().await || rescan(&tree.inputs).await != tree.inputs {
            self.retry = RetryTrigger::Soon;
            return;
        }
        self.inputs = std::mem::take(&mut tree.inputs);
        let (outcome, lacks_plugins) = match candidate {
            Ok(candidate) => {
                let outcome = self.accept(&candidate, &tree.diagnostics).await;
                let CandidateConfig { desired, setup, .. } = candidate;
                at_low_priority(|| drop(desired));
                (outcome, setup.plugins.iter().count() < tree.plugins.len())
            }
            Err(error) => (Err(error), false),
        };
        self.finish(outcome, std::mem::take(&mut tree.diagnostics), lacks_plugins).await;
        at_low_priority(|| drop(tree));
    }

    /// What these files would change for this process. `None` while the database is away.
    async fn changes_of(&self, candidate: &CandidateConfig) -> Option<Vec<ReviewedChange>> {
        let services = self.live.engine().services.clone();
        let stored = services.store.read_registry().await.ok()?;
        Some(at_low_priority(|| {
            let plan = candidate.plan(&stored, &services);
            let of_settings = review::settings_changes(&self.written_settings, &candidate.written_settings);
            review::changes(&plan, &candidate.setup.settings).chain(of_settings).collect()
        }))
    }

    pub(super) async fn finish_after_panic(&mut self) {
        self.inputs = self.inputs.rescan();
        let crash =
            Diagnostic::without_location("the reload crashed", "report it, with the log and the files");
        let crash = Diagnostics::from_iter([crash]);
        self.finish(Err(ReconcileError::Config(crash.clone())), crash, false).await;
        self.retry = RetryTrigger::At(self.live.engine().services.clock.now() + RETRY_PAUSE);
    }

    async fn prepare(&mut self, tree: &mut ConfigTree) -> Result<CandidateConfig, ReconcileError> {
        let engine = self.live.engine();
        if !tree.diagnostics.has_errors() {
            let refusal = self.written_settings.check_server_not_removed(tree);
            tree.diagnostics.extend(refusal);
        }
        let Some(settings) = tree.server.clone().filter(|_| !tree.diagnostics.has_errors()) else {
            return Err(ReconcileError::Config(tree.diagnostics.clone()));
        };
        tree.warn_of_expiring_secrets(engine.services.clock.now());
        let Setup { issuer, plugins, .. } = &engine.setup;
        CandidateConfig::prepare(tree, settings, issuer.clone(), &engine.services.vault, plugins).await
    }

    async fn accept(
        &mut self,
        candidate: &CandidateConfig,
        diagnostics: &Diagnostics,
    ) -> Result<AcceptedFiles, ReconcileError> {
        let (live, hash) = (self.live.clone(), &candidate.desired.revision.hash);
        let services = live.engine().services.clone();
        // Files that this process cannot apply are a change all the same, and going back from them is another.
        self.pending.take_if(|claim| claim.holding.revision != *hash);
        if diagnostics.has_errors() {
            return Err(ReconcileError::Config(diagnostics.clone()));
        }
        let mut claim = match self.pending.clone() {
            Some(claim) => claim,
            None => {
                let served = services.store.revision_history(1).await?.pop();
                PendingRevision::after(
                    self.last_good.clone(),
                    hash.clone(),
                    served.as_ref(),
                    services.clock.now(),
                )
            }
        };
        self.pending = Some(claim.clone());
        candidate.ensure_signing_keys(&services).await?;

        let announcement = live.stage_setup(&candidate.desired.revision, &candidate.setup);
        let turn = self.apply_if_allowed(candidate, &claim).await?;
        live.swap(Some(candidate.setup.clone())).await?;
        drop(announcement);
        self.written_settings = candidate.written_settings.clone();
        let is_served = live.engine().registry.revision.as_ref() == Some(&candidate.desired.revision);
        claim.was_served |= is_served || matches!(turn, ApplyDecision::Apply);
        self.set_wait_reason(match turn {
            ApplyDecision::Wait(reason) if !is_served => Some(reason),
            _ => None,
        });
        let adopted = AcceptedFiles { holding: claim.holding.clone(), commit: candidate.commit.clone() };
        (self.pending, self.last_good) = (Some(claim), Some(hash.clone()));
        Ok(adopted)
    }

    /// For a start on files that are refused. Their `server` and `plugins` are served all the same.
    async fn record_served_settings(&self, candidate: &CandidateConfig) -> Result<(), ReconcileError> {
        let (services, name) = (self.live.engine().services.clone(), self.live.heartbeat.report().name);
        for _ in 0..MAX_COMMIT_ATTEMPTS {
            let stored = services.store.read_registry().await?;
            if candidate
                .commit_settings(stored, self.settings_update(candidate).await?, &services, &name)
                .await?
            {
                return Ok(());
            }
        }
        Err(StoreError::Conflict.into())
    }

    /// A replica records its `server` and `plugins` when it starts and when they change. If it did so at every reload,
    /// two replicas that differ would fill the history.
    async fn settings_update(&self, candidate: &CandidateConfig) -> Result<SettingsUpdate, StoreError> {
        let (served, new) = (&self.written_settings, &candidate.written_settings);
        let is_unchanged = served.server.is_some() == new.server.is_some()
            && review::settings_changes(served, new).is_empty();
        if self.last_good.is_some() && is_unchanged {
            return Ok(SettingsUpdate::default());
        }
        SettingsUpdate::compute(new, &self.live.engine().services.store).await
    }

    /// Admins' writes wait from just before its first commit, so nothing is done at a low priority from then on.
    async fn apply_if_allowed(
        &self,
        candidate: &CandidateConfig,
        claim: &PendingRevision,
    ) -> Result<ApplyDecision, ReconcileError> {
        let (engine, presence, mut writing) = (self.live.engine(), &self.live.heartbeat, None);
        for _ in 0..MAX_COMMIT_ATTEMPTS {
            let stored = engine.services.store.read_registry().await?;
            let (update, name) = (self.settings_update(candidate).await?, presence.report().name);
            if let wait @ ApplyDecision::Wait(_) =
                claim.turn(&self.live, &candidate.setup.settings.reconcile).await?
            {
                if candidate.commit_settings(stored, update, &engine.services, &name).await? {
                    return Ok(wait);
                }
                continue;
            }
            let plan = || candidate.plan(&{ stored }, &engine.services);
            let plan = if writing.is_some() { plan() } else { at_low_priority(plan) };
            if writing.is_none() {
                writing = Some(self.live.lock_writes().await);
            }
            let (changed, changes, warnings) =
                (plan.changes_anything(), plan.steps.len(), plan.diagnostics.clone());
            // The others must know before they see the revision, or they could take their own for a revert.
            presence.announce_files(&engine, &claim.holding).await?;
            let committed =
                candidate.commit(plan, update, &engine.services, RemovalPolicy::Limited, Some(&name)).await;
            // The commit may land although it failed, and the swap may fail although it landed.
            if matches!(committed, Ok(true) | Err(ReconcileError::Backend(_))) {
                self.live.retain_staged_setup();
            }
            if committed? {
                if changed {
                    let (revision, commit) = (&claim.holding.revision, candidate.commit.as_deref());
                    tracing::info!(revision, commit, changes, "config applied");
                    log_diagnostics(&warnings, &Diagnostics::default());
                }
                return Ok(ApplyDecision::Apply);
            }
        }
        Err(StoreError::Conflict.into())
    }

    async fn finish(
        &mut self,
        outcome: Result<AcceptedFiles, ReconcileError>,
        of_files: Diagnostics,
        lacks_plugins: bool,
    ) {
        self.settings.put_into_effect(&self.live).await;
        let engine = self.live.engine();
        METRICS.reloads.with_label_values(&[if outcome.is_ok() { "ok" } else { "error" }]).inc();
        let (diagnostics, retry) = match &outcome {
            Err(ReconcileError::Backend(cause)) => {
                let diagnostic = Diagnostic::without_location(
                    cause.to_string(),
                    "the reload is tried again until it works",
                );
                ([diagnostic].into_iter().collect(), RetryTrigger::Soon)
            }
            Err(ReconcileError::Config(refusal)) if !of_files.has_errors() => {
                (refusal.clone(), RetryTrigger::OnceDatabaseLeaves(self.began_at))
            }
            _ if self.stamps_are_fresh() => (of_files, RetryTrigger::OnceStampsAreOld),
            _ if lacks_plugins => (of_files, RetryTrigger::At(engine.services.clock.now() + RETRY_PAUSE)),
            _ => (of_files, RetryTrigger::Never),
        };
        self.retry = retry;
        let diagnostics = diagnostics.sorted();
        if diagnostics != self.reported {
            log_diagnostics(&diagnostics, &self.reported);
        }
        let errors = diagnostics.iter().filter(|one| one.severity == Severity::Error).take(MAX_ERRORS_SHOWN);
        self.live.heartbeat.finish_reload(outcome.ok(), errors.map(|error| json!(error)).collect());
        self.reported = diagnostics;
        // A write may hang, so the status does not wait for this one.
        self.settings.audit(&self.live).await;
        // The next heartbeat makes up for one that fails.
        let _ = self.live.heartbeat.send(&self.live.engine()).await;
    }
}

fn log_diagnostics(now: &Diagnostics, before: &Diagnostics) {
    for diagnostic in now.iter() {
        let (problem, remedy) = (diagnostic.headline(), diagnostic.remedy.as_str());
        match diagnostic.severity {
            Severity::Error => tracing::error!(remedy, source = diagnostic.source, "{problem}"),
            Severity::Warning => tracing::warn!(remedy, "{problem}"),
        }
    }
    if now.has_errors() {
        tracing::error!("the config is not applied; the last good revision is served");
    } else if before.has_errors() {
        tracing::info!("the config is good again");
    }
}
