//! Applying files: first all that can fail, then one transaction.

use std::sync::Arc;

use super::{Desired, Plan, ReconcileError, desired::initial_tokens};
use crate::{
    config::{ReconcileSettings, ServerSettings, Tree},
    keys::{KeySet, Vault},
    model::{Algorithm, Issuer, Timestamp},
    oauth::{Services, Setup},
    pages::{Branding, Theme},
    plugin::{LoadContext, Plugins},
    registry::Credentials,
    store::{Changes, Store, StoreError},
};

/// Each attempt after the first means that another process committed meanwhile.
const ATTEMPTS: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Removals {
    Limited,
    Allowed,
}

/// Files with their secrets resolved and their plugins started.
pub struct Candidate {
    pub desired: Desired,
    pub setup: Setup,
}

impl Candidate {
    /// Keeps those of `running` that are unchanged. Whatever is wrong is added to the tree's diagnostics,
    /// and the candidate is fit to apply only if they hold no error.
    pub async fn prepare(
        tree: &mut Tree,
        settings: ServerSettings,
        issuer: Issuer,
        vault: &Vault,
        running: &Plugins,
    ) -> Result<Self, ReconcileError> {
        let desired = Desired::resolve(tree, vault)?;
        let context = LoadContext { settings: &settings, issuer: &issuer, vault };
        let plugins = running.reload(&tree.plugins, &context, &mut tree.inputs, &mut tree.diagnostics).await;
        let initial_tokens = Arc::new(Credentials::new(initial_tokens(tree, &settings, vault)?, None));
        let theme = match tree.theme.clone() {
            Some(theme) => theme,
            None => {
                Arc::new(Theme::new(Branding::default()).map_err(|finding| tree.report_on_server(finding))?)
            }
        };
        Ok(Self {
            desired,
            setup: Setup { issuer, settings: Arc::new(settings), plugins, theme, initial_tokens },
        })
    }

    /// Returns what it did. With nothing to change, it writes nothing.
    pub async fn apply(&self, services: &Services, removals: Removals) -> Result<Plan, ReconcileError> {
        let Services { store, clock, .. } = services;
        self.provide_keys(services).await?;
        for _ in 0..ATTEMPTS {
            let plan =
                preview(&self.desired, Some(store), &self.setup.settings.reconcile, clock.now()).await?;
            if plan.conflicts.has_errors() {
                return Err(ReconcileError::Config(plan.conflicts));
            }
            if let Some(refusal) = plan.held_back.clone().filter(|_| removals == Removals::Limited) {
                return Err(refusal.into());
            }
            if plan.writes_nothing() {
                return Ok(plan);
            }
            match store.commit(plan.change_set.clone(), clock.now()).await {
                Err(StoreError::Conflict) => {}
                outcome => return Ok(outcome.map(|()| plan)?),
            }
        }
        Err(StoreError::Conflict.into())
    }

    /// Before the commit, so that no process sees a client whose key is missing.
    pub(super) async fn provide_keys(&self, services: &Services) -> Result<(), ReconcileError> {
        let mut algorithms = self.desired.algorithms();
        algorithms.extend([self.setup.settings.tokens.algorithm, Algorithm::FOR_ID_TOKENS]);
        Ok(KeySet::provide(algorithms, &services.store, &services.vault, services.clock.now()).await?)
    }
}

/// The plan, with its impact. Without a database, everything is new.
pub async fn preview(
    desired: &Desired,
    store: Option<&Store>,
    settings: &ReconcileSettings,
    now: Timestamp,
) -> Result<Plan, StoreError> {
    let Some(store) = store else { return Ok(Plan::new(desired, &Changes::default(), settings, now)) };
    let mut plan = Plan::new(desired, &store.everything().await?, settings, now);
    for change in &mut plan.changes {
        if let Some(holder) = change.holder {
            change.tokens = Some(store.count_tokens(change.kind, &change.name, holder, now).await?);
        }
    }
    Ok(plan)
}
