//! Accepting valid files: commit them if this replica may, and serve their `server` and `plugins` in either case.

use super::{Reloader, outcome::log_diagnostics};
use crate::{
    config::Diagnostics,
    model::HeldRevision,
    reconcile::{
        CandidateConfig, MAX_COMMIT_ATTEMPTS, ReconcileError, RemovalPolicy, SettingsUpdate,
        replicas::{
            decision::{ApplyDecision, PendingRevision, decide},
            heartbeat::AcceptedFiles,
            snapshot::{read_served_revision, read_snapshot},
        },
        review,
    },
    store::StoreError,
    system::at_low_priority,
};

impl Reloader {
    /// Applies the candidate or leaves it waiting, and swaps in an engine with the candidate's settings and plugins.
    pub(super) async fn accept(
        &mut self,
        candidate: &CandidateConfig,
        diagnostics: &Diagnostics,
    ) -> Result<AcceptedFiles, ReconcileError> {
        let live = self.live.clone();
        let services = live.engine().services.clone();
        let revision = &candidate.desired.revision;

        // This comes before the check for errors. Files that cannot be applied still count as a change, and going back
        // from them counts as another, which gets a new `PendingRevision`.
        self.pending.take_if(|pending| pending.held.revision != revision.hash);
        if diagnostics.has_errors() {
            return Err(ReconcileError::Config(diagnostics.clone()));
        }
        let mut pending = match self.pending.clone() {
            Some(pending) => pending,
            None => {
                let served = read_served_revision(&services.store).await?;
                PendingRevision {
                    held: HeldRevision { revision: revision.hash.clone(), since: services.clock.now() },
                    previous: self.last_accepted_revision.clone(),
                    served_number_at_change: Some(served.map_or(0, |served| served.number)),
                    was_served: false,
                }
            }
        };
        // Saved before the steps that can fail, so that a retry keeps the time at which the files changed.
        self.pending = Some(pending.clone());
        candidate.ensure_signing_keys(&services).await?;

        let staged_setup = live.stage_setup(revision, &candidate.setup);
        let decision = self.apply_if_allowed(candidate, &pending).await?;
        live.swap_from_store(Some(candidate.setup.clone())).await?;
        drop(staged_setup);
        self.written_settings = candidate.written_settings.clone();

        let is_served = live.engine().registry.revision.as_ref() == Some(revision);
        pending.was_served |= is_served || decision == ApplyDecision::Apply;
        let wait_reason = match decision {
            ApplyDecision::Wait(reason) if !is_served => Some(reason),
            _ => None,
        };
        live.heartbeat.set_wait_reason(wait_reason);

        let accepted = AcceptedFiles { held: pending.held.clone(), commit: candidate.commit.clone() };
        self.pending = Some(pending);
        self.last_accepted_revision = Some(revision.hash.clone());
        Ok(accepted)
    }

    /// Commits the candidate if the decision is to apply it. Otherwise it records only `server` and `plugins`. It starts
    /// over whenever another process commits first.
    async fn apply_if_allowed(
        &self,
        candidate: &CandidateConfig,
        pending: &PendingRevision,
    ) -> Result<ApplyDecision, ReconcileError> {
        let engine = self.live.engine();
        let services = &engine.services;
        let mut write_lock = None;
        for _ in 0..MAX_COMMIT_ATTEMPTS {
            // This read comes first. The commit checks its generation, so a decision on outdated data commits nothing.
            let stored = services.store.read_registry().await?;
            let update = self.settings_update(candidate).await?;
            let replica_name = self.live.heartbeat.report().name;

            let decision =
                decide(&read_snapshot(&self.live, pending, &candidate.setup.settings.reconcile).await?);
            if decision != ApplyDecision::Apply {
                if candidate.commit_settings(stored, update, services, &replica_name).await? {
                    return Ok(decision);
                }
                continue;
            }

            let make_plan = move || {
                let plan = candidate.plan(&stored, services);
                drop(stored);
                plan
            };
            // Admin writes wait while the lock is held, so nothing runs at a low priority once it is taken.
            let plan = if write_lock.is_some() { make_plan() } else { at_low_priority(make_plan) };
            if write_lock.is_none() {
                write_lock = Some(self.live.lock_writes().await);
            }
            let changes_anything = plan.changes_anything();
            let step_count = plan.steps.len();
            let warnings = plan.diagnostics.clone();

            // The other replicas must see that this one holds the revision before they see the revision itself.
            // Otherwise they could mistake their own stale files for a revert.
            self.live.heartbeat.announce_held_revision(&engine, &pending.held).await?;
            let committed =
                candidate.commit(plan, update, services, RemovalPolicy::Limited, Some(&replica_name)).await;
            // A commit that reported a database error may still take effect, and the swap after a commit may fail.
            if matches!(committed, Ok(true) | Err(ReconcileError::Backend(_))) {
                self.live.retain_staged_setup();
            }
            if !committed? {
                continue;
            }

            if changes_anything {
                tracing::info!(
                    revision = pending.held.revision,
                    commit = candidate.commit.as_deref(),
                    changes = step_count,
                    "config applied"
                );
                log_diagnostics(&warnings, &Diagnostics::default());
            }
            return Ok(ApplyDecision::Apply);
        }
        Err(StoreError::Conflict.into())
    }

    /// Works out what to record of `server` and `plugins`. A replica records them only when it starts and when they
    /// change. If it recorded them at every reload, two replicas with different settings would fill the history.
    pub(super) async fn settings_update(
        &self,
        candidate: &CandidateConfig,
    ) -> Result<SettingsUpdate, StoreError> {
        let old = &self.written_settings;
        let new = &candidate.written_settings;
        // An added or removed `server` section counts even if it has no recorded field. See `SettingsUpdate::compute`.
        let is_unchanged =
            old.server.is_some() == new.server.is_some() && review::settings_changes(old, new).is_empty();
        // `last_accepted_revision` is `None` until this process has accepted files, as at its start.
        if self.last_accepted_revision.is_some() && is_unchanged {
            return Ok(SettingsUpdate::default());
        }
        SettingsUpdate::compute(new, &self.live.engine().services.store).await
    }
}
