use std::{collections::BTreeMap, sync::Arc};

use tokio::sync::OnceCell;

use super::{
    catch_up::CatchUp,
    client_auth::rate_limit::RateLimits,
    grants::{self, GrantHandler},
    tokens::formats::{self, TokenFormat},
};
use crate::{
    config::ServerSettings,
    crypto::{MasterKey, SigningKey, Vault},
    fetch::Fetcher,
    identity::UserDirectory,
    keyring::{KeySet, PairwiseKey},
    model::{Digest, Issuer, ObjectKind, PluginCapabilities, Timestamp, grant_type},
    pages::Theme,
    plugin::Plugins,
    policy::Catalog,
    registry::{CredentialVerifier, RegisteredClient, Registry},
    store::Store,
    system::Clock,
};

/// What lasts as long as the process.
#[derive(Clone)]
pub struct Services {
    pub store: Store,
    pub vault: Arc<Vault>,
    /// They open the exports of other databases that are under one of them.
    pub master_keys: Arc<[MasterKey]>,
    pub clock: Clock,
    pub fetcher: Arc<Fetcher>,
    pub pairwise_key: Arc<OnceCell<PairwiseKey>>,
    /// `None` where tests run.
    pub rate_limits: Option<Arc<RateLimits>>,
    pub catch_up: Arc<CatchUp>,
}

impl Services {
    pub fn new(store: Store, vault: Vault, masters: Vec<MasterKey>) -> Self {
        let clock = store.clock().clone();
        Self {
            store,
            vault: Arc::new(vault),
            master_keys: masters.into(),
            clock,
            fetcher: Arc::default(),
            pairwise_key: Arc::default(),
            rate_limits: Some(Arc::default()),
            catch_up: Arc::default(),
        }
    }
}

/// What a process takes from its own files, and no other process shares.
#[derive(Clone)]
pub struct Setup {
    pub issuer: Issuer,
    pub settings: Arc<ServerSettings>,
    pub plugins: Plugins,
    pub theme: Arc<Theme>,
    /// Of `server.registration`.
    pub initial_tokens: Arc<CredentialVerifier>,
    /// The fingerprint of `server.metrics.token`.
    pub metrics_token: Option<Digest>,
    pub supplied_keys: Vec<Arc<SigningKey>>,
}

/// All that a request needs. It is swapped whole: a request takes one and keeps it.
pub struct Engine {
    pub services: Services,
    pub setup: Setup,
    pub registry: Registry,
    pub keys: KeySet,
    pub(super) grants: HandlerTable<dyn GrantHandler>,
    pub(super) formats: HandlerTable<dyn TokenFormat>,
}

/// By name. `None` where the served revision needs a plugin that this process lacks.
pub(super) type HandlerTable<T> = BTreeMap<String, Option<Arc<T>>>;

impl Engine {
    pub fn new(services: Services, setup: Setup, registry: Registry, keys: KeySet) -> Self {
        let none = PluginCapabilities::default();
        let duties = registry.revision.as_ref().map_or(&none, |revision| &revision.plugins);
        let grants = grants::table(&duties.grant_types, &setup.plugins);
        // The default is this process's own, and may be newer than the served revision.
        let default = &setup.settings.tokens.format;
        let mut of_plugins = duties.token_formats.clone();
        of_plugins
            .extend(setup.plugins.iter().filter_map(|plugin| plugin.token_formats.get(default)).cloned());
        let formats = formats::table(&of_plugins, &setup.plugins);
        Self { services, setup, registry, keys, grants, formats }
    }

    pub fn issuer(&self) -> &Issuer {
        &self.setup.issuer
    }

    /// What a declaration may refer to.
    pub fn catalog(&self) -> Catalog<'_> {
        self.catalog_of(&self.registry)
    }

    pub fn catalog_of<'c>(&'c self, registry: &'c Registry) -> Catalog<'c> {
        Catalog {
            scopes: registry.scopes().map(|scope| (scope.name.as_str(), scope)).collect(),
            grant_types: self.grants.keys().map(String::as_str).chain([grant_type::IMPLICIT]).collect(),
            token_formats: self.formats.keys().map(String::as_str).collect(),
            providers: registry
                .records
                .all(ObjectKind::IdentityProvider)
                .map(|record| record.declared.declaration.key().1)
                .chain(
                    registry
                        .revision
                        .iter()
                        .flat_map(|revision| &revision.plugins.directories)
                        .map(String::as_str),
                )
                .collect(),
            blacklists: registry.bans.blacklists().clone(),
        }
    }

    /// Why neither this client nor its tokens work, if that is so.
    pub fn disabled_reason<'c>(&self, client: &'c RegisteredClient, now: Timestamp) -> Option<&'c str> {
        let is_unlisted = client.record.declared.notes.from_document
            && !self.settings().registration.metadata_documents.allows(&client.client_id);
        client
            .disabled_reason(now)
            .or(is_unlisted
                .then_some("is on a host that server.registration.metadata_documents does not list"))
    }

    pub fn has_format(&self, name: &str) -> bool {
        self.formats.contains_key(name)
    }

    pub fn directory(&self, now: Timestamp) -> UserDirectory<'_> {
        let Services { store, vault, fetcher, .. } = &self.services;
        UserDirectory { registry: &self.registry, store, vault, fetcher, settings: self.settings(), now }
    }

    pub fn settings(&self) -> &ServerSettings {
        &self.setup.settings
    }
}
