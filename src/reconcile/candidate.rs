//! Preparing loaded files for a commit. Every step that can fail because of the files alone happens here.

use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};

use super::{
    FileObjects, Plan, Planner, ReconcileError, RemovalPolicy, WrittenSettings,
    desired::server_secrets::{initial_tokens, metrics_token, supplied_keys},
    replicas::commit_order::SourceCommit,
};
use crate::{
    config::{self, ConfigTree, SecretValue, ServerSettings},
    crypto::Vault,
    model::Issuer,
    oauth::{Services, Setup},
    pages::{Branding, Theme},
    plugin::{PluginLoadContext, Plugins},
    policy::Violation,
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
    /// The same commit, if the files come from `--git`. Only then does it order the revisions.
    pub source_commit: Option<SourceCommit>,
    /// Whether the files are those of a commit that only `grantry apply` may apply. No part of it is served, and its
    /// plugins are not started.
    pub awaits_command: bool,
}

impl CandidateConfig {
    /// Builds a candidate without starting its plugins. Errors in the files are added to `tree.diagnostics`, and the
    /// caller must not apply the candidate if any is the platform's. `previous` is as in [`FileObjects::resolve`].
    pub fn without_plugins(
        tree: &mut ConfigTree,
        mut settings: ServerSettings,
        issuer: Issuer,
        vault: &Vault,
        previous: &FileObjects,
    ) -> Result<Self, ReconcileError> {
        let files = at_low_priority(|| FileObjects::resolve(tree, vault, previous))?;
        let commit = config::git_commit(&settings, &mut tree.inputs);
        // A new commit is no change to the settings, and must not be audited as one.
        settings.reconcile.commit = None;
        let git_webhook_secret = git_webhook_secret(tree, &settings);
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
            git_webhook_secret,
            supplied_keys,
        };
        let written_settings = Arc::new(WrittenSettings::with_resolved_secrets(tree, vault));
        Ok(Self { files, setup, written_settings, commit, source_commit: None, awaits_command: false })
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
        Self::build_at_commit(tree, settings, issuer, vault, running, previous, None).await
    }

    /// Like [`Self::build_and_start_plugins`]. `source_commit` is the commit of the files, if they come from `--git`.
    pub async fn build_at_commit(
        tree: &mut ConfigTree,
        mut settings: ServerSettings,
        issuer: Issuer,
        vault: &Vault,
        running: &Plugins,
        previous: &FileObjects,
        source_commit: Option<SourceCommit>,
    ) -> Result<Self, ReconcileError> {
        // With this key set, the files are not compared with any checkout that is around them.
        if let Some(commit) = &source_commit {
            settings.reconcile.commit = Some(commit.id.clone());
        }
        let mut candidate = Self::without_plugins(tree, settings, issuer, vault, previous)?;
        candidate.source_commit = source_commit;
        let Setup { settings, issuer, plugins, .. } = &mut candidate.setup;
        let context = PluginLoadContext { settings, issuer, vault };
        *plugins = running.reload(&tree.plugins, &context, &mut tree.inputs, &mut tree.diagnostics).await;
        Ok(candidate)
    }

    /// Whether a plugin that `tree` lists did not start.
    pub(super) fn has_unstarted_plugin(&self, tree: &ConfigTree) -> bool {
        !self.awaits_command && self.setup.plugins.iter().count() < tree.plugins.len()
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

/// Resolves `server.secrets.git_webhook`. If that fails, the tree gets an error and the webhook stays closed.
fn git_webhook_secret(tree: &mut ConfigTree, settings: &ServerSettings) -> Option<SecretString> {
    let secret = settings.secrets.git_webhook.as_ref()?;
    match secret.resolve(&mut tree.inputs) {
        Ok(SecretValue::Text(text)) if !text.expose_secret().is_empty() => Some(text),
        Err(error) if !(error.is_missing && secret.optional) => {
            let violation = Violation::error("secrets.git_webhook", error.message, error.remedy);
            tree.diagnostics.push(tree.server_diagnostic(violation));
            None
        }
        _ => None,
    }
}
