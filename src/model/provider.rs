use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Names, OneOrMany, Period, Words, is_default};

/// The id of the provider whose users are those of `users`.
pub const LOCAL_PROVIDER: &str = "local";

/// A way to sign in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Provider {
    /// Letters, digits, `-` and `_`. Its users have the `sub` `<id>:<their id there>`.
    pub id: String,
    /// Required, except for `local`.
    #[serde(default, rename = "type", skip_serializing_if = "is_default")]
    pub kind: ProviderKind,
    /// Its name on the login page. Default: its id.
    #[serde(default, skip_serializing_if = "is_default")]
    pub name: Option<String>,
    /// `false` stops its logins and its users' tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub enabled: Option<bool>,
    /// `oidc`: its issuer, exactly as its discovery document has it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub issuer: Option<String>,
    /// `oidc`: Grantry's client id there.
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_id: Option<String>,
    /// `oidc`: what to ask it for. Default: openid, profile and email.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scopes: Option<Words>,
    /// `oidc`: added to each authorization request.
    #[serde(default, skip_serializing_if = "is_default")]
    pub authorization_parameters: BTreeMap<String, String>,
    /// `oidc`: the claim that identifies a user for good. Default: `sub`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub subject_claim: Option<String>,
    /// `header`: the header that names the user. It is believed only from `server.trusted_proxies`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub user_header: Option<String>,
    /// `header`: parameters of the authorization request that are kept with the grant.
    #[serde(default, skip_serializing_if = "is_default")]
    pub request_parameters: Names,
    /// Claims or headers that a user must have, each with one value or a list to choose from.
    #[serde(default, skip_serializing_if = "is_default")]
    pub require_claims: BTreeMap<String, OneOrMany<String>>,
    /// Each of our claims, with the claim or header that it comes from. Default for `oidc`: the standard ones.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: Option<BTreeMap<String, String>>,
    /// How its users get roles.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: RoleMapping,
    /// The `acr` that every login through it has.
    #[serde(default, skip_serializing_if = "is_default")]
    pub acr: Option<String>,
    /// `oidc`: each further `acr` of ours, with the one that it is asked for and must confirm.
    #[serde(default, skip_serializing_if = "is_default")]
    pub acr_values: BTreeMap<String, String>,
    /// This long after a user last signed in there, refreshes stop until they do so again. Default: no limit.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reauthenticate_after: Option<Period>,
}

/// Where users are known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ProviderKind {
    /// Under `users`.
    #[default]
    Local,
    /// At an OpenID provider.
    Oidc,
    /// At a reverse proxy, which names them in a header.
    Header,
}

/// How a provider's users get roles.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct RoleMapping {
    /// The claim or header that lists a user's groups.
    #[serde(skip_serializing_if = "is_default")]
    pub claim: Option<String>,
    /// The roles that each group gives. Without it each group is a role, except `admin`.
    #[serde(skip_serializing_if = "is_default")]
    pub map: Option<BTreeMap<String, Names>>,
    /// The roles of a user whose groups give none.
    #[serde(skip_serializing_if = "is_default")]
    pub default: Names,
}

impl Provider {
    pub fn local() -> Self {
        Self { id: LOCAL_PROVIDER.into(), ..Self::default() }
    }

    /// Every `acr` that a login through it can have.
    pub fn reachable_acrs(&self) -> impl Iterator<Item = &String> {
        self.acr.iter().chain(self.acr_values.keys())
    }

    pub fn is_enabled(&self) -> bool {
        self.enabled != Some(false)
    }
}
