//! Identity providers: the ways in which users sign in.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{NameSet, OneOrMany, Period, WordSet, is_default};

/// The id of the built-in provider for the users under `users`.
pub const LOCAL_PROVIDER: &str = "local";

pub const DEFAULT_REAUTHENTICATE_AFTER: Period = Period::from_secs(86_400);

/// CA certificates as DER in base64, keyed by their SHA-256 fingerprint in hex.
pub type TrustedRoots = BTreeMap<String, String>;

/// An identity provider through which users sign in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Provider {
    /// The provider's id, which may contain letters, digits, `-` and `_`. The `sub` of its users is
    /// `<id>:<their id at the provider>`.
    pub id: String,
    /// The kind of identity provider. It is required, except for the provider with the id `local`.
    #[serde(default, rename = "type", skip_serializing_if = "is_default")]
    pub kind: ProviderKind,
    /// The provider's name on the login page. Default: `id`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub name: Option<String>,
    /// If false, nobody can sign in through the provider, and the tokens of its users are invalid. Default: true.
    #[serde(default, skip_serializing_if = "is_default")]
    pub enabled: Option<bool>,
    /// For `type: oidc`: the provider's issuer URL, exactly as its discovery document has it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub issuer: Option<String>,
    /// For `type: oidc`: the client id that Grantry has at the provider.
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_id: Option<String>,
    /// For `type: oidc`: a PEM file with the certificates of a private CA, relative to the config file. They are
    /// trusted in addition to the system's, for this provider only.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ca_file: Option<String>,
    /// The contents of `ca_file` when the config was read. They are stored, so that all replicas trust the same CAs.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schemars(skip)]
    pub trusted_roots: TrustedRoots,
    /// For `type: oidc`: the scopes that Grantry requests from the provider. Default: openid, profile and email.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scopes: Option<WordSet>,
    /// For `type: oidc`: parameters to add to each authorization request to the provider. If `hd` is among them, a
    /// user must also have the same `hd` claim.
    #[serde(default, skip_serializing_if = "is_default")]
    pub authorization_parameters: BTreeMap<String, String>,
    /// For `type: oidc`: the provider's claim that permanently identifies a user. Default: `sub`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub subject_claim: Option<String>,
    /// For `type: oidc`: if true, the claim `email` may decide who a user is or what they may do, even if the
    /// provider has not verified it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub trust_unverified_email: bool,
    /// For `type: oidc`: confirms that anyone may sign in, at an issuer such as Google where anyone can create an
    /// account. To restrict the users instead, use `require_claims`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow_anyone: bool,
    /// For `type: header`: the request header that contains the username. It is trusted only in requests from
    /// `server.trusted_proxies`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub user_header: Option<String>,
    /// For `type: header`: the parameters of the authorization request that are stored with the grant.
    #[serde(default, skip_serializing_if = "is_default")]
    pub request_parameters: NameSet,
    /// The provider's claims or headers that a user must have to sign in. Give each one a value, or a list of allowed
    /// values.
    #[serde(default, skip_serializing_if = "is_default")]
    pub require_claims: BTreeMap<String, OneOrMany<String>>,
    /// Maps each claim that Grantry issues to the provider's claim or header that supplies it. Default for
    /// `type: oidc`: the standard claims.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: Option<BTreeMap<String, String>>,
    /// How the provider's users get their roles.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: RoleMapping,
    /// The `acr` value that every login through the provider has.
    #[serde(default, skip_serializing_if = "is_default")]
    pub acr: Option<String>,
    /// For `type: oidc`: maps each further `acr` value that clients may request to the value that Grantry requests
    /// from the provider. The provider must confirm that value.
    #[serde(default, skip_serializing_if = "is_default")]
    pub acr_values: BTreeMap<String, String>,
    /// How long after a user's last login at the provider their tokens can be refreshed. After that, the user must
    /// sign in there again. Default: 1d.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reauthenticate_after: Option<Period>,
}

/// The kind of an identity provider.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ProviderKind {
    /// The users are declared under `users`, and sign in with a password.
    #[default]
    Local,
    /// The users sign in at an OpenID Connect provider.
    Oidc,
    /// A reverse proxy authenticates the users, and passes the username in the header `user_header`.
    Header,
}

/// How the users of an identity provider get their roles.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct RoleMapping {
    /// The provider's claim or header that lists a user's groups.
    #[serde(skip_serializing_if = "is_default")]
    pub claim: Option<String>,
    /// Maps each group from `claim` to the roles that it gives. Default: each group is a role of the same name,
    /// except `admin`.
    #[serde(skip_serializing_if = "is_default")]
    pub map: Option<BTreeMap<String, NameSet>>,
    /// The roles of a user whose groups give no role.
    #[serde(skip_serializing_if = "is_default")]
    pub default: NameSet,
}

impl Provider {
    /// The value of the parameter `hd` that requests a Google Workspace account of any domain.
    pub const ANY_HOSTED_DOMAIN: &str = "*";

    pub fn local() -> Self {
        Self { id: LOCAL_PROVIDER.into(), ..Self::default() }
    }

    /// Every `acr` value that a login through this provider can have.
    pub fn reachable_acrs(&self) -> impl Iterator<Item = &String> {
        self.acr.iter().chain(self.acr_values.keys())
    }

    /// How long a login through this provider is trusted. `None` for local users, who are looked up at each use.
    pub fn login_lifetime(&self) -> Option<Period> {
        match self.kind {
            ProviderKind::Local => None,
            ProviderKind::Oidc | ProviderKind::Header => {
                Some(self.reauthenticate_after.unwrap_or(DEFAULT_REAUTHENTICATE_AFTER))
            }
        }
    }

    /// The Google Workspace domain that the parameter `hd` requires of users. `None` if there is no such parameter,
    /// or if `require_claims` lists the domains instead.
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
