//! OAuth 2.0 and OpenID Connect, without HTTP types. Every request runs against one [`Engine`].
//!
//! - `endpoints` and `authorize` are the entry points.
//! - `client_auth` authenticates the client.
//! - `grants` decide what a token request gets.
//! - `claims` limits that to what the client and the user may have.
//! - `tokens` issues and validates tokens.
//! - `plugin_host` serves the plugins that take part in a request.
//! - `catch_up` lets a request wait for a client that another replica has just stored.
//! - `causes` explains to operators why a client cannot be used.
//! - `quota` limits the work that an unauthenticated caller can cause.

pub mod authorize;
mod catch_up;
mod causes;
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
pub use tokens::record::refresh_expiry;
pub use tokens::validate::{TokenUse, scopes_under_plan, validate};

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

/// Everything that a request needs. It is immutable: a reload builds a new engine and swaps it in, and a request
/// keeps the engine that it began with.
pub struct Engine {
    pub services: Services,
    pub setup: Setup,
    pub registry: Registry,
    pub keys: KeySet,
    /// The handler of each grant type.
    grant_handlers: HandlerTable<dyn GrantHandler>,
    formats: HandlerTable<dyn TokenFormat>,
}

/// Grant handlers or token formats by name. An entry is `None` if the served revision needs a plugin that this
/// process has not loaded.
type HandlerTable<T> = BTreeMap<String, Option<Arc<T>>>;

impl Engine {
    pub fn new(services: Services, setup: Setup, registry: Registry, keys: KeySet) -> Self {
        let no_plugins = PluginCapabilities::default();
        let capabilities = registry.revision.as_ref().map_or(&no_plugins, |revision| &revision.plugins);
        let grant_handlers = grants::table(&capabilities.grant_types, &setup.plugins);

        // The default format comes from this process's own files, which may be newer than the served revision.
        let default_format = &setup.settings.tokens.format;
        let mut plugin_formats = capabilities.token_formats.clone();
        if setup.plugins.iter().any(|plugin| plugin.token_formats.contains(default_format)) {
            plugin_formats.insert(default_format.clone());
        }
        let formats = formats::table(&plugin_formats, &setup.plugins);

        Self { services, setup, registry, keys, grant_handlers, formats }
    }

    pub fn issuer(&self) -> &Issuer {
        &self.setup.issuer
    }

    /// The names that a declaration may refer to: scopes, grant types, token formats and providers.
    pub fn catalog(&self) -> Catalog<'_> {
        self.catalog_of(&self.registry)
    }

    /// Like [`Self::catalog`], for another registry than the engine's own.
    pub fn catalog_of<'c>(&'c self, registry: &'c Registry) -> Catalog<'c> {
        let providers = registry
            .records
            .all(ObjectKind::IdentityProvider)
            .map(|record| record.declared.declaration.key().1);
        let plugin_directories =
            registry.revision.iter().flat_map(|revision| &revision.plugins.with_own_users);
        Catalog {
            scopes: registry.scopes().map(|scope| (scope.name.as_str(), scope)).collect(),
            grant_types: self
                .grant_handlers
                .keys()
                .map(String::as_str)
                .chain([grant_type::IMPLICIT])
                .collect(),
            token_formats: self.formats.keys().map(String::as_str).collect(),
            providers: providers.chain(plugin_directories.map(String::as_str)).collect(),
            blacklists: registry.bans.blacklists().clone(),
        }
    }

    /// Why this client and its tokens are disabled, if they are. The text completes the sentence "client X ...".
    pub fn disabled_reason<'c>(&self, client: &'c RegisteredClient, now: Timestamp) -> Option<&'c str> {
        if let Some(reason) = client.disabled_reason(now) {
            return Some(reason);
        }
        let is_unlisted = client.record.declared.notes.from_document
            && !self.settings().registration.metadata_documents.allows_client_id(&client.client_id);
        is_unlisted.then_some("is on a host that server.registration.metadata_documents does not list")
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

/// What the connection tells about a request: its id and the caller's address.
pub struct Caller {
    pub request_id: String,
    pub ip: IpAddr,
}

impl Caller {
    /// The actor for an audit event: `by` made this request through the interface `via`.
    pub fn as_actor(&self, by: &str, via: &str) -> Actor {
        Actor {
            by: by.to_owned(),
            by_name: None,
            via: via.to_owned(),
            through: None,
            request_id: Some(self.request_id.clone()),
            ip: Some(self.ip.to_string()),
        }
    }
}

/// A request that a client sends directly, not through the user's browser.
#[derive(Clone, Copy)]
pub struct ClientRequest<'a> {
    pub caller: &'a Caller,
    pub method: &'a str,
    /// The URL that the client called, without its query.
    pub url: &'a str,
    /// The `Authorization` header.
    pub authorization: Option<&'a [u8]>,
    /// The `DPoP` header. It is empty if the header is repeated, which makes the proof invalid.
    pub dpop_proof: Option<&'a [u8]>,
    pub parameters: &'a Parameters,
}
