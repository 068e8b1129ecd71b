use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{NameSet, OneOrMany, Period, WordSet, is_default};

/// The id of the provider whose users are those of `users`.
pub const LOCAL_PROVIDER: &str = "local";

/// The default of `reauthenticate_after`.
pub const DEFAULT_REAUTHENTICATE_AFTER: Period = Period::from_secs(86_400);

/// Certificates of CAs, as DER in base64, each under its SHA-256 fingerprint in hex.
pub type TrustedRoots = BTreeMap<String, String>;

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
    /// `oidc`: a PEM file with the certificates of a private CA, relative to this file. They are trusted besides
    /// the system's, for this provider alone.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ca_file: Option<String>,
    /// What `ca_file` held when the config was read. It is stored with the rest, so all replicas trust the same.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schemars(skip)]
    pub trusted_roots: TrustedRoots,
    /// `oidc`: what to ask it for. Default: openid, profile and email.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scopes: Option<WordSet>,
    /// `oidc`: added to each authorization request. With `hd`, a user must also have that `hd` claim.
    #[serde(default, skip_serializing_if = "is_default")]
    pub authorization_parameters: BTreeMap<String, String>,
    /// `oidc`: the claim that identifies a user for good. Default: `sub`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub subject_claim: Option<String>,
    /// `oidc`: lets `email` decide who a user is or what they may do, although the provider has not verified it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub trust_unverified_email: bool,
    /// `oidc`: confirms that anybody may sign in, at an issuer such as Google where anybody can make an account.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow_anyone: bool,
    /// `header`: the header that names the user. It is believed only from `server.trusted_proxies`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub user_header: Option<String>,
    /// `header`: parameters of the authorization request that are kept with the grant.
    #[serde(default, skip_serializing_if = "is_default")]
    pub request_parameters: NameSet,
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
    /// This long after a user last signed in there, refreshes stop until they do so again. Default: 1d.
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
    pub map: Option<BTreeMap<String, NameSet>>,
    /// The roles of a user whose groups give none.
    #[serde(skip_serializing_if = "is_default")]
    pub default: NameSet,
}

impl Provider {
    /// The value of the parameter `hd` that asks for a Google Workspace account of any domain.
    pub const ANY_HOSTED_DOMAIN: &str = "*";

    pub fn local() -> Self {
        Self { id: LOCAL_PROVIDER.into(), ..Self::default() }
    }

    /// Every `acr` that a login through it can have.
    pub fn reachable_acrs(&self) -> impl Iterator<Item = &String> {
        self.acr.iter().chain(self.acr_values.keys())
    }

    /// How long its word for a user holds. `None` for users who are looked up at each use.
    pub fn login_lifetime(&self) -> Option<Period> {
        match self.kind {
            ProviderKind::Local => None,
            ProviderKind::Oidc | ProviderKind::Header => {
                Some(self.reauthenticate_after.unwrap_or(DEFAULT_REAUTHENTICATE_AFTER))
            }
        }
    }

    /// The Google Workspace domain that its users must have by the parameter `hd`. `None` also where
    /// `require_claims` lists the domains.
    pub fn hosted_domain(&self) -> Option<&str> {
        if self.require_claims.contains_key("hd") {
            return None;
        }
        self.authorization_parameters.get("hd").map(String::as_str)
    }

    pub fn is_enabled(&self) -> bool {
        self.enabled != Some(false)
    }
}
