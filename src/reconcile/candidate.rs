//! Preparing loaded files for a commit. Every step that can fail because of the files alone happens here.

use std::sync::Arc;

use super::{
    FileObjects, Plan, Planner, ReconcileError, RemovalPolicy, WrittenSettings,
    desired::server_secrets::{initial_tokens, metrics_token, supplied_keys},
};
use crate::{
    config::{self, ConfigTree, ServerSettings},
    crypto::Vault,
    model::Issuer,
    oauth::{Services, Setup},
    pages::{Branding, Theme},
    plugin::{PluginLoadContext, Plugins},
    registry::{CredentialVerifier, Registry},
    store::StoreError,
    system::{Priority, at_low_priority},
};

/// Config files with their secrets resolved, ready to be planned and applied.
pub struct CandidateConfig {
    pub files: FileObjects,
    /// The settings, plugins and theme, which each process serves from its own files.
    pub setup: Setup,
    pub written_settings: Arc<WrittenSettings>,
    /// The Git commit of the files, if it is known.
    pub commit: Option<String>,
}

impl CandidateConfig {
    /// Builds a candidate without starting its plugins. Errors in the files are added to `tree.diagnostics`, and the
    /// caller must not apply the candidate if any is the platform's. `previous` is as in [`FileObjects::resolve`].
    pub fn without_plugins(
        tree: &mut ConfigTree,
        settings: ServerSettings,
        issuer: Issuer,
        vault: &Vault,
        previous: &FileObjects,
    ) -> Result<Self, ReconcileError> {
        let files = at_low_priority(|| FileObjects::resolve(tree, vault, previous))?;
        let commit = config::git_commit(&settings, &mut tree.inputs);
        let initial_tokens = Arc::new(CredentialVerifier::new(initial_tokens(tree, &settings, vault)?, None));
        let metrics_token = metrics_token(tree, &settings, vault);
        let supplied_keys = supplied_keys(tree, &settings);
        let theme = match tree.theme.clone() {
            Some(theme) => theme,
            None => Arc::new(
                Theme::new(Branding::default()).map_err(|violation| tree.server_diagnostic(violation))?,
            ),
        };

        let setup = Setup {
            key_lines: None,
            issuer,
            settings: Arc::new(settings),
            plugins: Plugins::default(),
            theme,
            initial_tokens,
            metrics_token,
            supplied_keys,
        };
        let written_settings = Arc::new(WrittenSettings::with_resolved_secrets(tree, vault));
        Ok(Self { files, setup, written_settings, commit })
    }

    /// Builds a candidate as [`Self::without_plugins`] does, and starts its plugins. It reuses the plugins in `running`
    /// that have not changed.
    pub async fn build_and_start_plugins(
        tree: &mut ConfigTree,
        settings: ServerSettings,
        issuer: Issuer,
        vault: &Vault,
        running: &Plugins,
        previous: &FileObjects,
    ) -> Result<Self, ReconcileError> {
        let mut candidate = Self::without_plugins(tree, settings, issuer, vault, previous)?;
        let Setup { settings, issuer, plugins, .. } = &mut candidate.setup;
        let context = PluginLoadContext { settings, issuer, vault };
        *plugins = running.reload(&tree.plugins, &context, &mut tree.inputs, &mut tree.diagnostics).await;
        Ok(candidate)
    }

    /// Whether a plugin that `tree` lists did not start.
    pub(super) fn has_unstarted_plugin(&self, tree: &ConfigTree) -> bool {
        self.setup.plugins.iter().count() < tree.plugins.len()
    }

    /// Compares the candidate, which was built from `tree`, with the stored objects in `registry`.
    pub async fn plan(
        &self,
        tree: &ConfigTree,
        registry: &Registry,
        services: &Services,
        removals: RemovalPolicy,
        priority: Priority,
    ) -> Result<Plan, StoreError> {
        let planner = Planner {
            tree,
            settings: &self.setup.settings,
            files: &self.files,
            registry,
            vault: &services.vault,
            removals,
            now: services.clock.now(),
        };
        // The registry has no retired records. They matter only if a new object has the name of one, which is rare.
        let plan = priority.run(|| planner.plan(&[]));
        let retired = services.store.retired_records_named(&plan.new_object_keys()).await?;
        if retired.is_empty() {
            return Ok(plan);
        }
        drop(plan);
        Ok(priority.run(|| planner.plan(&retired)))
    }

    /// The setup to serve once `plan` is applied.
    pub fn setup_for(&self, plan: &Plan) -> Setup {
        Setup { key_lines: Some(plan.desired.clone()), ..self.setup.clone() }
    }
}
