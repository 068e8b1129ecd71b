use std::{collections::BTreeSet, fmt};

use schemars::JsonSchema;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{Error, SeqAccess, Visitor, value::SeqAccessDeserializer},
};

use super::{Algorithm, JsonObject, JwtType, Names, OneOrMany, Period, ResponseType, Words, is_default};

/// The names of the built-in grant types.
pub mod grant_type {
    pub const AUTHORIZATION_CODE: &str = "authorization_code";
    pub const CLIENT_CREDENTIALS: &str = "client_credentials";
    pub const IMPLICIT: &str = "implicit";
    pub const PASSWORD: &str = "password";
    pub const REFRESH_TOKEN: &str = "refresh_token";

    pub const BUILT_IN: [&str; 5] =
        [AUTHORIZATION_CODE, CLIENT_CREDENTIALS, IMPLICIT, PASSWORD, REFRESH_TOKEN];
}

/// An application that asks for tokens.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Client {
    /// The name by which it authenticates.
    pub client_id: String,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_name: Option<String>,
    /// Pins how it sends its secret; `none` declares a public client. Default: by Basic or in the body.
    #[serde(default, skip_serializing_if = "is_default")]
    pub token_endpoint_auth_method: Option<AuthMethod>,
    /// The grant types that it may use, built in or of a plugin.
    #[serde(default = "default_grant_types")]
    pub grant_types: Words,
    /// Where users are sent back to. They match exactly, apart from the port on loopback.
    #[serde(default, skip_serializing_if = "is_default")]
    pub redirect_uris: OneOrMany<String>,
    /// Where users may be sent after they sign out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub post_logout_redirect_uris: OneOrMany<String>,
    /// What it may ask of the authorization endpoint. Default: all that its `grant_types` allow.
    #[serde(default, skip_serializing_if = "is_default")]
    pub response_types: OneOrMany<ResponseType>,
    /// The providers through which users may sign in to it. Default: all that are enabled.
    #[serde(default, skip_serializing_if = "is_default")]
    pub identity_providers: Option<Names>,
    /// Only a user with one of these roles may sign in to it. Default: anyone.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: Option<Names>,
    /// Signs its ID tokens. Default: RS256.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id_token_signed_response_alg: Option<Algorithm>,
    /// Keep one refresh token instead of rotating it. Only for a client with a secret.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reuse_refresh_token: bool,
    /// The most that it can be given: a list, or one space-separated string. Each must be declared.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scopes: Words,
    /// The scopes of a request that names none. Default: all of `scopes`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default_scopes: Option<Words>,
    /// The `resource` values that it may ask for. The first is the default `aud`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub audience: OneOrMany<String>,
    /// Added to its access tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: JsonObject,
    /// Free form; seen by plugins.
    #[serde(default, skip_serializing_if = "is_default")]
    pub metadata: JsonObject,
    /// Overrides `server.tokens` for this client.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tokens: TokenOverrides,
    /// `true` to introspect any client's tokens, or a list of audiences. Default: only its own tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow_introspection: Introspection,
    /// Exceptions to RFC 9700 for a client that cannot be changed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub legacy: BTreeSet<Legacy>,
}

fn default_grant_types() -> Words {
    [grant_type::AUTHORIZATION_CODE].into_iter().collect()
}

impl Client {
    pub fn is_public(&self) -> bool {
        self.token_endpoint_auth_method == Some(AuthMethod::None)
    }

    pub fn display_name(&self) -> &str {
        self.client_name.as_deref().filter(|name| !name.trim().is_empty()).unwrap_or(&self.client_id)
    }

    pub fn id_token_algorithm(&self) -> Algorithm {
        self.id_token_signed_response_alg.unwrap_or(Algorithm::FOR_ID_TOKENS)
    }

    pub fn admits_provider(&self, id: &str) -> bool {
        self.identity_providers.as_ref().is_none_or(|listed| listed.contains(id))
    }
}

/// How a client authenticates (RFC 7591 section 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum AuthMethod {
    /// Its secret, by HTTP Basic.
    ClientSecretBasic,
    /// Its secret, in the body.
    ClientSecretPost,
    /// A public client, which has no secret.
    None,
}

impl fmt::Display for AuthMethod {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A weakening of the defaults.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Legacy {
    /// Allow `http` redirect URIs that are not on loopback.
    HttpRedirect,
    /// Let a public client do without PKCE.
    NoPkce,
    /// Allow the password grant without a client secret.
    UnauthenticatedPassword,
    /// Allow refreshing without the client's secret.
    UnauthenticatedRefresh,
    /// Allow revoking without the client's secret.
    UnauthenticatedRevoke,
}

impl fmt::Display for Legacy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// How one client's tokens differ from `server.tokens`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct TokenOverrides {
    /// `jwt`, `opaque`, or a plugin's format.
    #[serde(skip_serializing_if = "is_default")]
    pub format: Option<String>,
    /// Signs its JWT access tokens.
    #[serde(skip_serializing_if = "is_default")]
    pub algorithm: Option<Algorithm>,
    /// The `typ` header of its JWT access tokens.
    #[serde(skip_serializing_if = "is_default")]
    pub typ: Option<JwtType>,
    /// How long its access tokens last.
    #[serde(skip_serializing_if = "is_default")]
    pub access_lifetime: Option<Period>,
    /// How long its ID tokens last.
    #[serde(skip_serializing_if = "is_default")]
    pub id_lifetime: Option<Period>,
    /// How long it can go on refreshing after a login.
    #[serde(skip_serializing_if = "is_default")]
    pub refresh_lifetime: Option<Period>,
    /// How long its refresh tokens may go unused.
    #[serde(skip_serializing_if = "is_default")]
    pub refresh_idle: Option<Period>,
    /// How long a refresh token that was used may be sent again.
    #[serde(skip_serializing_if = "is_default")]
    pub refresh_grace: Option<Period>,
}

/// Whose tokens a client may introspect, besides its own.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Introspection {
    Any(bool),
    Audiences(BTreeSet<String>),
}

impl Default for Introspection {
    fn default() -> Self {
        Self::Any(false)
    }
}

impl<'de> Deserialize<'de> for Introspection {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Forms;

        impl<'de> Visitor<'de> for Forms {
            type Value = Introspection;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("true, false or a list of audiences")
            }

            fn visit_bool<E: Error>(self, any: bool) -> Result<Introspection, E> {
                Ok(Introspection::Any(any))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, audiences: A) -> Result<Introspection, A::Error> {
                Deserialize::deserialize(SeqAccessDeserializer::new(audiences)).map(Introspection::Audiences)
            }
        }

        deserializer.deserialize_any(Forms)
    }
}
