//! Committing a candidate: its plan, its history entry and its audit event go into one transaction.

use serde_json::json;

use super::{
    CandidateConfig, Plan, ReconcileError, RemovalPolicy, SettingsUpdate,
    desired::secrets::generate_missing_secrets,
    replicas::commit_order::{after_command_applied, after_replica_applied},
    review,
};
use crate::{
    config::ConfigTree,
    keyring::rotation,
    model::{AppliedCommit, SigningAlgorithm},
    oauth::{Services, Setup},
    registry::Registry,
    store::{ChangeSet, Provenance, RegistryWrite, Store, StoreError},
    system::Priority,
    telemetry::{Actor, AuditEvent},
};

/// How many times a commit is tried. Each retry means that another process committed first.
pub const MAX_COMMIT_ATTEMPTS: usize = 20;

impl CandidateConfig {
    /// Plans and commits the candidate without regard to the replicas' files, as `grantry apply` does. Returns the
    /// setup to serve it with.
    pub async fn apply(
        &self,
        tree: &ConfigTree,
        services: &Services,
        removals: RemovalPolicy,
    ) -> Result<Setup, ReconcileError> {
        self.ensure_signing_keys(services).await?;
        for _ in 0..MAX_COMMIT_ATTEMPTS {
            let registry = Registry::default().previewed(services.store.read_registry().await?);
            let plan = self.plan(tree, &registry, services, removals, Priority::Normal).await?;
            let setup = self.setup_for(&plan);
            let update = SettingsUpdate::compute(&self.written_settings, &services.store).await?;
            if self.commit(plan, update, services, removals, None).await? {
                return Ok(setup);
            }
        }
        Err(StoreError::Conflict.into())
    }

    /// Commits a plan, or writes nothing if it has no changes. `replica` is the name of the committing replica, or
    /// `None` for a command.
    ///
    /// Returns `false` if the registry was written since the plan was made. The caller must then plan again.
    pub async fn commit(
        &self,
        plan: Plan,
        update: SettingsUpdate,
        services: &Services,
        removals: RemovalPolicy,
        replica: Option<&str>,
    ) -> Result<bool, ReconcileError> {
        if plan.diagnostics.has_errors() {
            return Err(ReconcileError::Config(plan.diagnostics));
        }
        if removals == RemovalPolicy::Limited
            && let Some(error) = &plan.removal_limit_error
        {
            return Err(error.clone().into());
        }

        let mut event = None;
        if plan.changes_anything() || !update.changes.is_empty() {
            let hash = &plan.desired.revision.hash;
            event = Some(self.audit_event(hash, plan.steps.len(), &update, services, replica));
        }
        let mut revision = None;
        // The settings are stored in a history entry, so a change to them alone adds an entry for the same revision.
        if plan.is_new_revision() || update.settings_to_store.is_some() {
            let summary = review::summary_for_history(&plan, &self.setup.settings, update.changes);
            let provenance = Provenance {
                summary,
                changed_settings: update.settings_to_store,
                ..self.provenance(replica)
            };
            revision = Some((plan.desired.revision.clone(), provenance));
        }

        let applied = self.new_applied_commit(&services.store, replica, event.is_some()).await?;
        let Plan { base, mut writes, steps, .. } = plan;
        writes.extend(applied.map(RegistryWrite::SetAppliedCommit));
        if writes.is_empty() && revision.is_none() {
            return Ok(true);
        }
        // The steps of a large plan take much memory, which the commit needs.
        drop(steps);
        for write in &mut writes {
            if let RegistryWrite::Insert { declared, .. } | RegistryWrite::Update { declared, .. } = write {
                generate_missing_secrets(declared, &services.vault)?;
            }
        }
        commit_changes(ChangeSet { base, writes, revision }, event, services).await
    }

    /// The applied commit to store with the candidate, or `None` if it stays the same. It is read after the registry,
    /// so the transaction fails if another process has changed it since.
    async fn new_applied_commit(
        &self,
        store: &Store,
        replica: Option<&str>,
        changes_anything: bool,
    ) -> Result<Option<AppliedCommit>, StoreError> {
        if self.source_commit.is_none() && (replica.is_some() || !changes_anything) {
            return Ok(None);
        }
        let before = store.applied_commit().await?;
        let after = match &self.source_commit {
            Some(commit) if replica.is_some() => Some(after_replica_applied(commit, before.as_ref())),
            commit => {
                after_command_applied(commit.as_ref().map(|commit| commit.id.as_str()), before.as_ref())
            }
        };
        Ok(after.filter(|after| Some(after) != before.as_ref()))
    }

    /// Records only `server` and `plugins`, under the revision that is served. A replica serves those two sections even
    /// while the rest of its files waits.
    ///
    /// Returns `false` if the registry was written since `stored` was read.
    pub(super) async fn commit_settings(
        &self,
        stored: &Registry,
        update: SettingsUpdate,
        services: &Services,
        replica: &str,
    ) -> Result<bool, ReconcileError> {
        // The settings are stored in a history entry, and an entry needs a revision.
        let Some(served) = stored.revision.clone() else { return Ok(true) };
        if update.settings_to_store.is_none() {
            return Ok(true);
        }

        let mut event = None;
        if !update.changes.is_empty() {
            event = Some(self.audit_event(&served.hash, 0, &update, services, Some(replica)));
        }
        let summary = json!({"total": update.changes.len(), "changes": update.changes});
        let provenance = Provenance {
            summary,
            changed_settings: update.settings_to_store,
            ..self.provenance(Some(replica))
        };
        let changes =
            ChangeSet { base: stored.generation, writes: Vec::new(), revision: Some((served, provenance)) };
        commit_changes(changes, event, services).await
    }

    /// Generates a signing key for each algorithm that the candidate uses and that has no key. This runs before the
    /// commit, so that no process sees a client whose key is missing.
    pub async fn ensure_signing_keys(&self, services: &Services) -> Result<(), ReconcileError> {
        let settings = &self.setup.settings;
        let mut algorithms = self.files.client_signing_algorithms();
        algorithms.extend([settings.tokens.algorithm, SigningAlgorithm::ID_TOKEN_DEFAULT]);
        algorithms.retain(|algorithm| !settings.keys.has_supplied_key(*algorithm));
        rotation::ensure_signing_keys(algorithms, &services.store, &services.vault, services.clock.now())
            .await?;
        Ok(())
    }

    fn provenance(&self, replica: Option<&str>) -> Provenance {
        Provenance {
            replica: replica.map(str::to_owned),
            commit: self.commit.clone(),
            ..Provenance::default()
        }
    }

    fn audit_event(
        &self,
        revision: &str,
        step_count: usize,
        update: &SettingsUpdate,
        services: &Services,
        replica: Option<&str>,
    ) -> AuditEvent {
        let actor = replica.map_or_else(Actor::of_command, Actor::of_server);
        let change_count = step_count + update.changes.len();
        let commit = self.commit.as_ref().map(|commit| format!(", commit {commit}")).unwrap_or_default();
        let detail = format!("changes: {change_count}{commit}{}", update.audit_detail());
        actor.event("config.apply", revision, services.clock.now()).detail(detail)
    }
}

/// Returns `false` if another process has written to the registry since `changes` was computed.
async fn commit_changes(
    changes: ChangeSet,
    event: Option<AuditEvent>,
    services: &Services,
) -> Result<bool, ReconcileError> {
    match services.store.with_audit_events(event).commit_registry_changes(changes, services.clock.now()).await
    {
        Ok(()) => Ok(true),
        Err(StoreError::Conflict) => Ok(false),
        Err(error) => Err(error.into()),
    }
}
