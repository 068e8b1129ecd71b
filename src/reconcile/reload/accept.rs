//! Accepting valid files: commit them if this replica may, and serve their `server` and `plugins` in either case.
//! The exception is a Git commit that waits, of which nothing is served.

use super::{Reloader, log::log_diagnostics, retry::RetryTrigger};
use crate::{
    config::ConfigTree,
    model::{HeldRevision, Revision},
    reconcile::{
        CandidateConfig, HeldBackTeams, MAX_COMMIT_ATTEMPTS, Plan, ReconcileError, RemovalPolicy,
        SettingsUpdate,
        replicas::{
            decision::{ApplyDecision, PendingRevision, decide},
            heartbeat::AcceptedFiles,
            snapshot::{read_served_revision, read_snapshot},
        },
        review,
    },
    store::StoreError,
    system::{Priority, at_low_priority},
};

/// The result of a reload that was not refused.
pub struct Acceptance {
    pub files: AcceptedFiles,
    pub held_back: HeldBackTeams,
    /// When to reload because a held-back team's stored objects, or the reason to hold it back, may have changed.
    pub retry: RetryTrigger,
}

impl Reloader {
    /// Applies the candidate or leaves it waiting, and swaps in an engine with the candidate's settings and plugins.
    /// It starts over whenever another process commits first. `earlier_plan` is used if nothing was written since.
    pub(super) async fn accept(
        &mut self,
        candidate: &CandidateConfig,
        tree: &ConfigTree,
        mut earlier_plan: Option<Plan>,
    ) -> Result<Acceptance, ReconcileError> {
        let live = self.live.clone();
        let services = live.engine().services.clone();

        // This comes before the check for errors. Files that cannot be applied still count as a change, and going back
        // from them counts as another, which gets a new `PendingRevision`.
        let digest = at_low_priority(|| candidate.files.digest(&tree.diagnostics));
        let has_changed = self.files_digest.replace(digest).is_some_and(|earlier| earlier != digest);
        let mut of_earlier_files = if has_changed { self.pending.take() } else { None };
        if tree.diagnostics.has_platform_errors() {
            return Err(ReconcileError::Config(tree.diagnostics.clone()));
        }
        candidate.ensure_signing_keys(&services).await?;

        let mut write_lock = None;
        for _ in 0..MAX_COMMIT_ATTEMPTS {
            // This read comes first. The commit checks its generation, so a decision on outdated data commits nothing.
            live.catch_up().await?;
            let registry = live.engine().registry.clone();
            // Admin writes wait while the lock is held, so nothing runs at a low priority once it is taken.
            let priority = if write_lock.is_some() { Priority::Normal } else { Priority::Low };
            let plan = match earlier_plan.take().filter(|plan| plan.base == registry.generation) {
                Some(plan) => plan,
                None => candidate.plan(tree, &registry, &services, RemovalPolicy::Limited, priority).await?,
            };
            let revision = plan.desired.revision.clone();
            let held_back = plan.held_back.clone();
            let setup = candidate.setup_for(&plan);

            let pending = self.update_pending(&revision, of_earlier_files.take()).await?;
            let update = self.settings_update(candidate).await?;
            let position = self.commit_position().await?;
            let may_record_settings =
                !candidate.awaits_command && self.may_record_settings(position.as_ref());
            let mut snapshot = read_snapshot(&live, &pending, position, &setup.settings.reconcile).await?;
            snapshot.is_manual |= candidate.awaits_command;
            let decision = decide(&snapshot);
            let serves_setup =
                decision == ApplyDecision::Apply || may_record_settings || !self.has_unserved_commit();
            let setup = serves_setup.then_some(setup);

            let staged_setup = setup.as_ref().map(|setup| live.stage_setup(&revision, setup));
            let is_committed = if decision == ApplyDecision::Apply {
                if write_lock.is_none() {
                    write_lock = Some(live.lock_writes().await);
                }
                self.commit(candidate, plan, update, &pending).await?
            } else if may_record_settings {
                candidate.commit_settings(&registry, update, &services, &live.heartbeat.report().name).await?
            } else {
                true
            };
            if !is_committed {
                continue;
            }
            drop(write_lock);
            live.swap_from_store(setup).await?;
            drop(staged_setup);

            let expected =
                if decision == ApplyDecision::Apply { Some(revision.clone()) } else { registry.revision };
            let retry = self.retry_for(&held_back, expected);
            let files = AcceptedFiles {
                held: pending.held.clone(),
                commit: candidate.commit.clone(),
                held_back: held_back.summaries(),
            };
            if serves_setup {
                self.written_settings = candidate.written_settings.clone();
                if let Some(git) = self.git.as_mut().filter(|git| !git.serves_loaded_commit()) {
                    git.set_loaded_commit_served();
                }
            }
            self.record_decision(decision, pending, &revision);
            return Ok(Acceptance { files, held_back, retry });
        }
        Err(StoreError::Conflict.into())
    }

    /// Sets `self.pending` to the state of files with this revision, and returns it. It is saved before the steps that
    /// can fail, so that a retry keeps the time at which the files changed.
    async fn update_pending(
        &mut self,
        revision: &Revision,
        of_earlier_files: Option<PendingRevision>,
    ) -> Result<PendingRevision, StoreError> {
        let engine = self.live.engine();
        let served_hash = engine.registry.revision.as_ref().map(|served| &served.hash);
        let earlier =
            self.pending.clone().or(of_earlier_files.filter(|it| it.held.revision == revision.hash));
        let pending = match earlier {
            Some(earlier) if earlier.held.revision == revision.hash => earlier,
            // The files are unchanged. Their revision differs because another process has changed the stored objects of
            // a held-back team, and that does not make these files any newer.
            Some(mut earlier) if Some(&earlier.held.revision) != served_hash => {
                earlier.held.revision.clone_from(&revision.hash);
                earlier.previous = None;
                earlier
            }
            _ => {
                let served = read_served_revision(&engine.services.store).await?;
                PendingRevision {
                    held: HeldRevision {
                        revision: revision.hash.clone(),
                        since: engine.services.clock.now(),
                    },
                    previous: self.last_accepted_revision.clone(),
                    served_number_at_change: Some(served.map_or(0, |served| served.number)),
                    was_served: false,
                }
            }
        };
        self.pending = Some(pending.clone());
        Ok(pending)
    }

    /// Commits the plan. Returns `false` if another process has committed first.
    async fn commit(
        &self,
        candidate: &CandidateConfig,
        plan: Plan,
        update: SettingsUpdate,
        pending: &PendingRevision,
    ) -> Result<bool, ReconcileError> {
        let engine = self.live.engine();
        let replica_name = self.live.heartbeat.report().name;
        let changes_anything = plan.changes_anything();
        let step_count = plan.steps.len();
        let warnings = plan.diagnostics.clone();

        // The other replicas must see that this one holds the revision before they see the revision itself.
        // Otherwise they could mistake their own stale files for a revert.
        self.live.heartbeat.announce_held_revision(&engine, &pending.held).await?;
        let committed = candidate
            .commit(plan, update, &engine.services, RemovalPolicy::Limited, Some(&replica_name))
            .await;
        // A commit that reported a database error may still take effect, and the swap after a commit may fail.
        if matches!(committed, Ok(true) | Err(ReconcileError::Backend(_))) {
            self.live.retain_staged_setup();
        }
        if matches!(committed, Ok(true)) && changes_anything {
            tracing::info!(
                revision = pending.held.revision,
                commit = candidate.commit.as_deref(),
                changes = step_count,
                "config applied"
            );
            log_diagnostics(&warnings);
        }
        committed
    }

    /// Remembers whether the accepted files are served, and publishes why not.
    fn record_decision(
        &mut self,
        decision: ApplyDecision,
        mut pending: PendingRevision,
        revision: &Revision,
    ) {
        let is_served = self.live.engine().registry.revision.as_ref() == Some(revision);
        pending.was_served |= is_served || decision == ApplyDecision::Apply;
        let wait_reason = match decision {
            ApplyDecision::Wait(reason) if !is_served || self.has_unserved_commit() => Some(reason),
            _ => None,
        };
        self.live.heartbeat.set_wait_reason(wait_reason);
        self.pending = Some(pending);
        self.last_accepted_revision = Some(revision.hash.clone());
    }

    /// When to plan the same files again. `expected` is the revision whose stored objects the held-back teams got.
    fn retry_for(&self, held_back: &HeldBackTeams, expected: Option<Revision>) -> RetryTrigger {
        if held_back.has_conflict_with_api {
            RetryTrigger::OnceGenerationDiffersFrom(self.generation_at_load)
        } else if held_back.is_empty() {
            RetryTrigger::Never
        } else {
            RetryTrigger::OnceRevisionDiffersFrom(expected)
        }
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
