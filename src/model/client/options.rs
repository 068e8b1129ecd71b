//! The types of a client's settings for authentication, legacy behaviour, tokens and introspection.

use std::{collections::BTreeSet, fmt};

use schemars::JsonSchema;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{Error, SeqAccess, Visitor, value::SeqAccessDeserializer},
};

use crate::model::{JwtType, Period, SigningAlgorithm, display_as_serialized, is_default};

/// How a client authenticates (RFC 7591 section 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum AuthMethod {
    /// The client sends its secret by HTTP Basic.
    ClientSecretBasic,
    /// The client sends its secret in the request body.
    ClientSecretPost,
    /// The client sends a JWT that it signs with its secret.
    ClientSecretJwt,
    /// The client sends a JWT that it signs with a private key. The public key is in `jwks` or at `jwks_uri`.
    PrivateKeyJwt,
    /// The client is public: it has no secret and does not authenticate.
    None,
}

display_as_serialized!(AuthMethod);

/// An exception to the security best practices of RFC 9700, for one client.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "Legacy")]
pub enum LegacyOption {
    /// The client may have `http` redirect URIs that are not on loopback.
    HttpRedirect,
    /// A public client may omit PKCE.
    NoPkce,
    /// The client may send the same secret both by HTTP Basic and in the body of one request.
    SecretSentTwice,
    /// The client may use the password grant without a client secret.
    UnauthenticatedPassword,
    /// The client may refresh tokens without sending its secret.
    UnauthenticatedRefresh,
    /// The client may revoke tokens without sending its secret.
    UnauthenticatedRevoke,
}

display_as_serialized!(LegacyOption);

/// Token settings for one client. Each key overrides the same key of `server.tokens`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TokenOverrides {
    /// The format of the client's access tokens: `jwt`, `opaque`, or a plugin's format. Default:
    /// `server.tokens.format`.
    #[serde(skip_serializing_if = "is_default")]
    pub format: Option<String>,
    /// The algorithm that signs the client's JWT access tokens. Default: `server.tokens.algorithm`.
    #[serde(skip_serializing_if = "is_default")]
    pub algorithm: Option<SigningAlgorithm>,
    /// The `typ` header of the client's JWT access tokens. Default: `server.tokens.typ`.
    #[serde(skip_serializing_if = "is_default")]
    pub typ: Option<JwtType>,
    /// How long the client's access tokens are valid. Default: `server.tokens.access_lifetime`.
    #[serde(skip_serializing_if = "is_default")]
    pub access_lifetime: Option<Period>,
    /// How long the client's ID tokens are valid. Default: `server.tokens.id_lifetime`.
    #[serde(skip_serializing_if = "is_default")]
    pub id_lifetime: Option<Period>,
    /// How long after a login the client can keep refreshing its tokens. Default: `server.tokens.refresh_lifetime`.
    #[serde(skip_serializing_if = "is_default")]
    pub refresh_lifetime: Option<Period>,
    /// How long a refresh token of the client stays valid if it is not used. Default: `server.tokens.refresh_idle`.
    #[serde(skip_serializing_if = "is_default")]
    pub refresh_idle: Option<Period>,
    /// How long after its first use the client may send the same refresh token again, as a retry. Default:
    /// `server.tokens.refresh_grace`.
    #[serde(skip_serializing_if = "is_default")]
    pub refresh_grace: Option<Period>,
}

/// Which tokens a client may introspect besides its own: `true` for all, or a list of audiences.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "Introspection")]
pub enum IntrospectionPermission {
    Any(bool),
    Audiences(BTreeSet<String>),
}

impl Default for IntrospectionPermission {
    fn default() -> Self {
        Self::Any(false)
    }
}

impl<'de> Deserialize<'de> for IntrospectionPermission {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct PermissionVisitor;

        impl<'de> Visitor<'de> for PermissionVisitor {
            type Value = IntrospectionPermission;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("true, false or a list of audiences")
            }

            fn visit_bool<E: Error>(self, any: bool) -> Result<IntrospectionPermission, E> {
                Ok(IntrospectionPermission::Any(any))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, audiences: A) -> Result<IntrospectionPermission, A::Error> {
                Deserialize::deserialize(SeqAccessDeserializer::new(audiences))
                    .map(IntrospectionPermission::Audiences)
            }
        }

        deserializer.deserialize_any(PermissionVisitor)
    }
}
