//! The protocol, free of HTTP types.

pub mod authorize;
mod catch_up;
mod claims;
pub mod client_auth;
mod dialect;
pub mod endpoints;
mod grants;
mod loggable;
mod parameters;
mod plugin_host;
mod quota;
mod refusal;
mod services;
pub mod tokens;

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

pub use claims::scopes::split as split_scopes;
pub use client_auth::assertion::JWT_BEARER;
pub use client_auth::basic::user_by_basic;
pub use client_auth::claimed_client_id;
pub use dialect::Dialect;
pub use loggable::{loggable, looks_random};
pub use parameters::Parameters;
pub use plugin_host::PluginHost;
pub use quota::Quota;
pub use refusal::{ErrorCode, Refusal, USER_DENIED};
pub use services::{Services, Setup};
pub use tokens::lineage::ancestors_are_valid;
pub use tokens::validate::{TokenUse, refresh_expiry, scopes_under_plan, validate};

use crate::{
    config::ServerSettings,
    identity::UserDirectory,
    keyring::KeySet,
    model::{Issuer, ObjectKind, PluginCapabilities, Timestamp, grant_type},
    policy::Catalog,
    registry::{RegisteredClient, Registry},
    telemetry::Actor,
};
use grants::GrantHandler;
use loggable::loggable_uri;
use tokens::formats::{self, TokenFormat};

/// All that a request needs. It is swapped whole: a request takes one and keeps it.
pub struct Engine {
    pub services: Services,
    pub setup: Setup,
    pub registry: Registry,
    pub keys: KeySet,
    grants: HandlerTable<dyn GrantHandler>,
    formats: HandlerTable<dyn TokenFormat>,
}

/// By name. `None` where the served revision needs a plugin that this process lacks.
type HandlerTable<T> = BTreeMap<String, Option<Arc<T>>>;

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

/// Who is asking, as far as the connection tells.
pub struct Caller {
    pub request_id: String,
    pub ip: IpAddr,
}

impl Caller {
    pub fn as_actor(&self, by: &str, via: &str) -> Actor {
        let (request_id, ip) = (Some(self.request_id.clone()), Some(self.ip.to_string()));
        Actor { by: by.to_owned(), via: via.to_owned(), through: None, request_id, ip }
    }
}

/// A request that a client makes itself, and not through a browser.
#[derive(Clone, Copy)]
pub struct ClientRequest<'a> {
    pub caller: &'a Caller,
    pub method: &'a str,
    /// What the client called, without its query.
    pub url: &'a str,
    /// The `Authorization` header.
    pub authorization: Option<&'a [u8]>,
    /// The `DPoP` header. Empty if it is repeated.
    pub dpop_proof: Option<&'a [u8]>,
    pub parameters: &'a Parameters,
}
