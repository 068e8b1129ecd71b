//! The choices that a client's keys offer.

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
    /// Its secret, by HTTP Basic.
    ClientSecretBasic,
    /// Its secret, in the body.
    ClientSecretPost,
    /// A JWT that it signs with its secret.
    ClientSecretJwt,
    /// A JWT that it signs with one of its keys.
    PrivateKeyJwt,
    /// A public client, which has no secret.
    None,
}

display_as_serialized!(AuthMethod);

/// A weakening of the defaults.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "Legacy")]
pub enum LegacyOption {
    /// Allow `http` redirect URIs that are not on loopback.
    HttpRedirect,
    /// Let a public client do without PKCE.
    NoPkce,
    /// Allow the same secret by Basic and in the body of one request.
    SecretSentTwice,
    /// Allow the password grant without a client secret.
    UnauthenticatedPassword,
    /// Allow refreshing without the client's secret.
    UnauthenticatedRefresh,
    /// Allow revoking without the client's secret.
    UnauthenticatedRevoke,
}

display_as_serialized!(LegacyOption);

/// How one client's tokens differ from `server.tokens`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TokenOverrides {
    /// `jwt`, `opaque`, or a plugin's format.
    #[serde(skip_serializing_if = "is_default")]
    pub format: Option<String>,
    /// Signs its JWT access tokens.
    #[serde(skip_serializing_if = "is_default")]
    pub algorithm: Option<SigningAlgorithm>,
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
        struct Forms;

        impl<'de> Visitor<'de> for Forms {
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

        deserializer.deserialize_any(Forms)
    }
}
