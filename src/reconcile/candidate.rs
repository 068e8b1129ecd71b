//! Preparing loaded files for a commit. Every step that can fail because of the files alone happens here.

use std::sync::Arc;

use super::{
    DesiredState, Plan, ReconcileError, WrittenSettings,
    desired::server_secrets::{initial_tokens, metrics_token, supplied_keys},
};
use crate::{
    config::{self, ConfigTree, KeyLines, ServerSettings},
    crypto::Vault,
    model::Issuer,
    oauth::{Services, Setup},
    pages::{Branding, Theme},
    plugin::{PluginLoadContext, Plugins},
    registry::CredentialVerifier,
    store::RegistryChanges,
    system::at_low_priority,
};

/// Config files with their secrets resolved, ready to be planned and applied.
pub struct CandidateConfig {
    /// The objects that go into the database.
    pub desired: DesiredState,
    /// The settings, plugins and theme, which each process serves from its own files.
    pub setup: Setup,
    pub written_settings: Arc<WrittenSettings>,
    /// The Git commit of the files, if it is known.
    pub commit: Option<String>,
}

impl CandidateConfig {
    /// Builds a candidate without starting its plugins. Errors in the files are added to `tree.diagnostics`, and the
    /// caller must not apply the candidate if there are any.
    pub fn without_plugins(
        tree: &mut ConfigTree,
        settings: ServerSettings,
        issuer: Issuer,
        vault: &Vault,
    ) -> Result<Self, ReconcileError> {
        let desired = at_low_priority(|| DesiredState::resolve(tree, vault))?;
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

        let located = desired
            .objects
            .iter()
            .filter_map(|object| Some((object.declaration.key(), object.location.as_ref()?)));
        let key_lines = Arc::new(at_low_priority(|| KeyLines::new(desired.revision.hash.clone(), located)));

        let setup = Setup {
            key_lines,
            issuer,
            settings: Arc::new(settings),
            plugins: Plugins::default(),
            theme,
            initial_tokens,
            metrics_token,
            supplied_keys,
        };
        let written_settings = Arc::new(WrittenSettings::with_resolved_secrets(tree, vault));
        Ok(Self { desired, setup, written_settings, commit })
    }

    /// Builds a candidate as [`Self::without_plugins`] does, and starts its plugins. It reuses the plugins in `running`
    /// that have not changed.
    pub async fn build_and_start_plugins(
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

    /// Whether a plugin that `tree` lists did not start.
    pub(super) fn has_unstarted_plugin(&self, tree: &ConfigTree) -> bool {
        self.setup.plugins.iter().count() < tree.plugins.len()
    }

    /// Compares the candidate with the `stored` objects.
    pub fn plan(&self, stored: &RegistryChanges, services: &Services) -> Plan {
        Plan::new(&self.desired, stored, &self.setup.settings.reconcile, services.clock.now())
    }
}
