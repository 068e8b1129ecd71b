//! `server.registration`: dynamic client registration and client ID metadata documents.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::{Host, Url};

use crate::{
    config::Secret,
    fetch::{AddressFilter, FetchOptions},
    model::{NameSet, Network, OneOrMany, Period, WordSet},
    policy::{Violation, check_lifetime},
};

/// The settings of dynamic client registration (RFC 7591), by which clients register themselves.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RegistrationSettings {
    /// Who may register a client: nobody (`closed`), callers with a token (`token`), or anybody (`open`).
    pub mode: RegistrationMode,
    /// The initial access tokens with which callers may register a client when `mode` is `token`.
    pub initial_tokens: OneOrMany<Secret>,
    /// The scopes, audiences and required roles that a self-registered client gets.
    pub defaults: RegistrationDefaults,
    /// Whether self-registered clients may use the `client_credentials` grant, and so get tokens without a user. It cannot be combined with `defaults.roles`.
    pub allow_client_credentials: bool,
    /// How long a self-registered client has to get its first token. A client that gets none in this time is deleted.
    pub unused_lifetime: Period,
    /// The settings of client ID metadata documents, with which a client's id is the URL of its metadata. MCP clients use these.
    pub metadata_documents: DocumentSettings,
    /// The private and loopback address ranges at which Grantry may call the URLs of self-registered clients. Default: none.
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
    /// The options for calling a URL that a self-registered client supplied.
    pub fn untrusted_fetch_options(&self) -> FetchOptions {
        FetchOptions {
            address_filter: Some(AddressFilter(self.private_networks.0.as_slice().into())),
            ..FetchOptions::default()
        }
    }

    pub(super) fn check(&self) -> Vec<Violation> {
        let mut violations = Vec::new();
        if self.initial_tokens.iter().any(Secret::is_generated) {
            violations.push(Violation::error(
                "registration.initial_tokens",
                "an initial token cannot be generated, because no command could show it",
                "use {env: NAME} or {file: path}",
            ));
        }
        for name in self.metadata_documents.hosts.iter().filter(|name| !is_host_pattern(name)) {
            let message = format!("{name:?} is not a host name");
            let remedy =
                "write it in lower case, without scheme or port: app.example.com, *.example.com or *";
            violations.push(
                Violation::error("registration.metadata_documents.hosts", message, remedy).at_item(name),
            );
        }
        if self.allow_client_credentials && !self.defaults.roles.is_empty() {
            violations.push(Violation::error(
                "registration.allow_client_credentials",
                "with `allow_client_credentials`, a token without a user would bypass `registration.defaults.roles`",
                "remove one of the two keys",
            ));
        }
        violations.extend(check_lifetime("registration.unused_lifetime", self.unused_lifetime));
        violations
    }
}

/// Whether `pattern` is `*`, or a host in its canonical spelling with an optional `*.` before it.
fn is_host_pattern(pattern: &str) -> bool {
    if pattern == "*" {
        return true;
    }
    let name = pattern.strip_prefix("*.").unwrap_or(pattern);
    !name.contains('*') && Host::parse(name).is_ok_and(|host| host.to_string() == name)
}

/// The settings of client ID metadata documents, with which a client's id is the URL of its metadata.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DocumentSettings {
    /// The hosts whose https URLs may be used as client ids, such as `app.example.com`, `*.example.com`, or `*` for any host. Default: none.
    pub hosts: OneOrMany<String>,
}

impl DocumentSettings {
    /// Whether `client_id` is an https URL on one of the hosts.
    pub fn allows_client_id(&self, client_id: &str) -> bool {
        if !client_id.starts_with("https://") {
            return false;
        }
        let Ok(url) = Url::parse(client_id) else { return false };
        let Some(host) = url.host_str() else { return false };
        self.hosts.iter().any(|pattern| match pattern.strip_prefix('*') {
            Some(suffix) => host.ends_with(suffix),
            None => host == pattern,
        })
    }
}

/// Who may register a client through dynamic client registration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RegistrationMode {
    /// Dynamic client registration is off.
    Closed,
    /// A caller may register a client if it has one of `initial_tokens`, or an access token with a `grantry.*` scope.
    Token,
    /// Anybody may register a client, without a token.
    Open,
}

/// The scopes, audiences and required roles that a self-registered client gets.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RegistrationDefaults {
    /// The scopes that a self-registered client gets if its registration names none. A registration may also name any of these.
    pub scopes: WordSet,
    /// The `resource` values that a self-registered client may request.
    pub audience: OneOrMany<String>,
    /// The roles of which a user needs at least one to sign in to a self-registered client. Default: any user may sign in.
    pub roles: NameSet,
}
