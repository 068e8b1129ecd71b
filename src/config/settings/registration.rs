//! `server.registration`: clients that name themselves.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::{Host, Url};

use crate::{
    config::Secret,
    fetch::{AddressFilter, FetchOptions},
    model::{NameSet, Network, OneOrMany, Period, WordSet},
    policy::{Violation, check_lifetime},
};

/// Whether and how clients may register themselves.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RegistrationSettings {
    /// Who may register.
    pub mode: RegistrationMode,
    /// Secrets that open registration in the mode `token`.
    pub initial_tokens: OneOrMany<Secret>,
    /// What a client that registers itself is given.
    pub defaults: RegistrationDefaults,
    /// Lets such a client use `client_credentials`, and so get tokens without a user. Not with `defaults.roles`.
    pub allow_client_credentials: bool,
    /// A registered client that gets no token within this time is deleted.
    pub unused_lifetime: Period,
    /// Clients whose id is the URL of their metadata, as MCP clients have.
    pub metadata_documents: DocumentSettings,
    /// The private and loopback ranges that such a client's URLs may lead to. Default: none.
    pub private_networks: OneOrMany<Network>,
}

impl Default for RegistrationSettings {
    fn default() -> Self {
        Self {
            mode: RegistrationMode::Closed,
            initial_tokens: OneOrMany::default(),
            defaults: RegistrationDefaults::default(),
            allow_client_credentials: false,
            unused_lifetime: Period::from_secs(7 * 86_400),
            metadata_documents: DocumentSettings::default(),
            private_networks: OneOrMany::default(),
        }
    }
}

impl RegistrationSettings {
    /// For the URLs that strangers supply.
    pub fn fetch_options(&self) -> FetchOptions {
        FetchOptions {
            address_filter: Some(AddressFilter(self.private_networks.0.as_slice().into())),
            ..FetchOptions::default()
        }
    }

    pub(in crate::config) fn check(&self) -> impl Iterator<Item = Violation> {
        let generated = self.initial_tokens.iter().filter(|token| token.is_generated()).map(|_| {
            let remedy = "use {env: NAME} or {file: path}";
            Violation::error("registration.initial_tokens", "a generated token could not be read", remedy)
        });
        let is_host =
            |name: &str| !name.contains('*') && Host::parse(name).is_ok_and(|host| host.to_string() == name);
        let hosts = self.metadata_documents.hosts.iter();
        let hosts =
            hosts.filter(move |name| *name != "*" && !is_host(name.strip_prefix("*.").unwrap_or(name)));
        let hosts = hosts.map(|name| {
            let remedy =
                "write it in lower case, without scheme or port: app.example.com, *.example.com or *";
            Violation::error("registration.metadata_documents.hosts", format!("{name:?} is no host"), remedy)
                .at_item(name)
        });
        let contradiction = (self.allow_client_credentials && !self.defaults.roles.is_empty()).then(|| {
            Violation::error(
                "registration.allow_client_credentials",
                "a token without a user would get round `registration.defaults.roles`",
                "remove one of the two",
            )
        });
        generated
            .chain(hosts)
            .chain(contradiction)
            .chain(check_lifetime("registration.unused_lifetime", self.unused_lifetime))
    }
}

/// Client ID Metadata Documents.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DocumentSettings {
    /// The hosts whose https URLs may be client ids: `app.example.com`, `*.example.com`, or `*` for any.
    pub hosts: OneOrMany<String>,
}

impl DocumentSettings {
    pub fn allows(&self, client_id: &str) -> bool {
        let is_listed = |host: &str| {
            self.hosts
                .iter()
                .any(|name| name.strip_prefix('*').map_or(name == host, |rest| host.ends_with(rest)))
        };
        client_id.starts_with("https://")
            && Url::parse(client_id).is_ok_and(|url| url.host_str().is_some_and(is_listed))
    }
}

/// Who may register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RegistrationMode {
    /// Nobody.
    Closed,
    /// Whoever has one of `initial_tokens`, or an access token with a `grantry.*` scope.
    Token,
    /// Anybody.
    Open,
}

/// What a client that registers itself is given.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RegistrationDefaults {
    /// Its scopes if it names none. It may also name these.
    pub scopes: WordSet,
    /// The `resource` values that it may ask for.
    pub audience: OneOrMany<String>,
    /// A user needs one of these to sign in to it. Default: anyone.
    pub roles: NameSet,
}

impl std::fmt::Display for RegistrationMode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}
