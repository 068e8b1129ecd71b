//! Applying files: first all that can fail, then one transaction.

use std::sync::Arc;

use serde_json::json;

use super::{
    DesiredState, Plan, ReconcileError, SettingsUpdate, WrittenSettings,
    desired::server_secrets::{initial_tokens, metrics_token, supplied_keys},
    review,
};
use crate::{
    config::{self, ConfigTree, ServerSettings},
    crypto::Vault,
    keyring::rotation,
    model::{Issuer, SigningAlgorithm},
    oauth::{Services, Setup},
    pages::{Branding, Theme},
    plugin::{PluginLoadContext, Plugins},
    registry::CredentialVerifier,
    store::{ChangeSet, Provenance, RegistryChanges, StoreError},
    system::at_low_priority,
    telemetry::{Actor, AuditEvent},
};

/// Each attempt after the first means that another process committed meanwhile.
pub const MAX_COMMIT_ATTEMPTS: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RemovalPolicy {
    Limited,
    Allowed,
}

/// Files with their secrets resolved.
pub struct CandidateConfig {
    pub desired: DesiredState,
    pub setup: Setup,
    pub written_settings: Arc<WrittenSettings>,
    /// Of the files' checkout.
    pub commit: Option<String>,
}

impl CandidateConfig {
    /// Whatever is wrong is added to the tree's diagnostics, and the candidate is fit to apply only if they
    /// hold no error.
    pub fn without_plugins(
        tree: &mut ConfigTree,
        settings: ServerSettings,
        issuer: Issuer,
        vault: &Vault,
    ) -> Result<Self, ReconcileError> {
        let desired = at_low_priority(|| DesiredState::resolve(tree, vault))?;
        let commit = config::git_commit(&settings, &mut tree.inputs);
        let initial_tokens = Arc::new(CredentialVerifier::new(initial_tokens(tree, &settings, vault)?, None));
        let (metrics_token, supplied_keys) =
            (metrics_token(tree, &settings, vault), supplied_keys(tree, &settings));
        let theme = match tree.theme.clone() {
            Some(theme) => theme,
            None => {
                Arc::new(Theme::new(Branding::default()).map_err(|finding| tree.server_diagnostic(finding))?)
            }
        };
        let (settings, plugins) = (Arc::new(settings), Plugins::default());
        Ok(Self {
            desired,
            written_settings: Arc::new(WrittenSettings::with_resolved_secrets(tree, vault)),
            commit,
            setup: Setup { issuer, settings, plugins, theme, initial_tokens, metrics_token, supplied_keys },
        })
    }

    /// Also starts the plugins, and keeps those of `running` that are unchanged.
    pub async fn prepare(
        tree: &mut ConfigTree,
        settings: ServerSettings,
        issuer: Issuer,
        vault: &Vault,
        running: &Plugins,
    ) -> Result<Self, ReconcileError> {
        let mut candidate = Self::without_plugins(tree, settings, issuer, vault)?;
        let Setup { settings, issuer, plugins, .. } = &mut candidate.setup;
        let context = PluginLoadContext { settings, issuer, vault };
        *plugins = running.reload(&tree.plugins, &context, &mut tree.inputs, &mut tree.diagnostics).await;
        Ok(candidate)
    }

    pub fn plan(&self, stored: &RegistryChanges, services: &Services) -> Plan {
        Plan::new(&self.desired, stored, &self.setup.settings.reconcile, services.clock.now())
    }

    /// As a command does: whatever is served.
    pub async fn apply(&self, services: &Services, removals: RemovalPolicy) -> Result<(), ReconcileError> {
        self.ensure_signing_keys(services).await?;
        for _ in 0..MAX_COMMIT_ATTEMPTS {
            let plan = self.plan(&services.store.read_registry().await?, services);
            let update = SettingsUpdate::compute(&self.written_settings, &services.store).await?;
            if self.commit(plan, update, services, removals, None).await? {
                return Ok(());
            }
        }
        Err(StoreError::Conflict.into())
    }

    /// `false` if anything was written since the plan was made. With nothing to change, it writes nothing.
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
        if let Some(refusal) = plan.removal_limit_error.clone().filter(|_| removals == RemovalPolicy::Limited)
        {
            return Err(refusal.into());
        }
        let mut event = None;
        if plan.changes_anything() || !update.changes.is_empty() {
            event = Some(self.audit_event(
                &self.desired.revision.hash,
                plan.steps.len(),
                &update,
                services,
                replica,
            ));
        }
        let mut revision = None;
        if plan.is_new_revision() || update.record.is_some() {
            let summary = review::summary(&plan, &self.setup.settings, update.changes);
            let provenance = Provenance { summary, settings: update.record, ..self.provenance(replica) };
            revision = Some((self.desired.revision.clone(), provenance));
        }
        if plan.writes.is_empty() && revision.is_none() {
            return Ok(true);
        }
        commit_changes(ChangeSet { base: plan.base, writes: plan.writes, revision }, event, services).await
    }

    /// Records `server` and `plugins` alone, for a replica that serves its own while its other files wait. `false` if
    /// anything was written since `stored` was read.
    pub(super) async fn commit_settings(
        &self,
        stored: RegistryChanges,
        update: SettingsUpdate,
        services: &Services,
        replica: &str,
    ) -> Result<bool, ReconcileError> {
        let (Some(served), Some(_)) = (stored.revision, &update.record) else { return Ok(true) };
        let event = (!update.changes.is_empty())
            .then(|| self.audit_event(&served.hash, 0, &update, services, Some(replica)));
        let summary = json!({"total": update.changes.len(), "changes": update.changes});
        let provenance = Provenance { summary, settings: update.record, ..self.provenance(Some(replica)) };
        let changes =
            ChangeSet { base: stored.generation, writes: Vec::new(), revision: Some((served, provenance)) };
        commit_changes(changes, event, services).await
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
        steps: usize,
        update: &SettingsUpdate,
        services: &Services,
        replica: Option<&str>,
    ) -> AuditEvent {
        let by = replica.map_or_else(Actor::of_command, Actor::of_server);
        let commit = self.commit.as_ref().map(|commit| format!(", commit {commit}")).unwrap_or_default();
        let detail = format!("changes: {}{commit}{}", steps + update.changes.len(), update.audit_detail());
        by.event("config.apply", revision, services.clock.now()).detail(detail)
    }

    /// Before the commit, so that no process sees a client whose key is missing.
    pub async fn ensure_signing_keys(&self, services: &Services) -> Result<(), ReconcileError> {
        let mut algorithms = self.desired.algorithms();
        algorithms.extend([self.setup.settings.tokens.algorithm, SigningAlgorithm::ID_TOKEN_DEFAULT]);
        algorithms.retain(|algorithm| !self.setup.settings.keys.has_supplied_key(*algorithm));
        Ok(rotation::ensure_signing_keys(algorithms, &services.store, &services.vault, services.clock.now())
            .await?)
    }
}

/// `false` if another process has written since the changes were worked out.
async fn commit_changes(
    changes: ChangeSet,
    event: Option<AuditEvent>,
    services: &Services,
) -> Result<bool, ReconcileError> {
    match services.store.with_audit_events(event).commit(changes, services.clock.now()).await {
        Err(StoreError::Conflict) => Ok(false),
        outcome => Ok(outcome.map(|()| true)?),
    }
}
