use std::{collections::BTreeSet, fmt};

use schemars::JsonSchema;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{Error, SeqAccess, Visitor, value::SeqAccessDeserializer},
};

use super::{Algorithm, JsonObject, JwtType, OneOrMany, Period, Words, is_default};

/// The names of the built-in grant types.
pub mod grant_type {
    pub const AUTHORIZATION_CODE: &str = "authorization_code";
    pub const CLIENT_CREDENTIALS: &str = "client_credentials";
    pub const REFRESH_TOKEN: &str = "refresh_token";

    pub const BUILT_IN: [&str; 3] = [AUTHORIZATION_CODE, CLIENT_CREDENTIALS, REFRESH_TOKEN];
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
