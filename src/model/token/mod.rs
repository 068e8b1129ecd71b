//! Tokens: their kinds, formats and claims.

pub(super) mod algorithm;
pub(super) mod epoch;
pub(super) mod grant;
pub(super) mod signing_key;

use std::ops::Deref;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use url::Url;

use super::{JsonObject, OneOrMany, Timestamp, display_as_serialized};

/// The names of the built-in token formats.
pub mod token_format {
    pub const JWT: &str = "jwt";
    pub const OPAQUE: &str = "opaque";

    pub const BUILT_IN: [&str; 2] = [JWT, OPAQUE];
}

/// An HMAC-SHA-256 digest, keyed with the data key. Rows are looked up by the digest of a token or a cookie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Digest(#[serde(with = "hex")] pub [u8; 32]);

/// The kind of a stored token. The serialized name is stored in the database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TokenKind {
    Access,
    Refresh,
    Code,
    /// An ID token. It is stored only so that the APIs can list it.
    Id,
}

display_as_serialized!(TokenKind);

/// The `typ` header of JWT access tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum JwtType {
    /// The header is `at+jwt`, as RFC 9068 requires.
    #[serde(rename = "at+jwt")]
    AccessToken,
    /// The header is `JWT`, for verifiers that reject `at+jwt`.
    #[serde(rename = "JWT")]
    Plain,
}

/// The claims of an access token, whatever its format (RFC 9068 section 2.2).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessClaims {
    pub iss: String,
    pub sub: String,
    pub aud: Audience,
    pub exp: Timestamp,
    pub iat: Timestamp,
    pub jti: String,
    pub client_id: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub scope: String,
    #[serde(flatten)]
    pub extra: JsonObject,
}

impl AccessClaims {
    pub fn has_scope(&self, name: &str) -> bool {
        self.scope.split(' ').any(|scope| scope == name)
    }
}

/// Whether only the server may set this claim. `active` and `token_type` would clash in an introspection response.
pub fn is_protocol_claim(name: &str) -> bool {
    const RESERVED: [&str; 12] = [
        "iss",
        "sub",
        "aud",
        "exp",
        "iat",
        "nbf",
        "jti",
        "scope",
        "client_id",
        "cnf",
        "active",
        "token_type",
    ];
    RESERVED.contains(&name)
}

/// The `aud` claim. It is read from a string or a list, and a single audience is written as a string (RFC 7519
/// section 4.1.3).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Audience(pub Vec<String>);

impl Audience {
    /// The normal form of an http or https URL (RFC 3986 sections 6.2.2 and 6.2.3). Any other name is returned
    /// unchanged.
    ///
    /// A client that passes an audience through a URL parser adds the `/` of an empty path, lowercases the host and
    /// drops a default port.
    pub fn normalised(name: &str) -> String {
        // The parser also repairs text that is not a URL by RFC 3986, such as `https:host` or a backslash for a
        // slash.
        let is_repaired =
            |character: char| character == '\\' || character.is_whitespace() || character.is_control();
        let is_well_formed = name.contains("://") && !name.contains(is_repaired);
        match Url::parse(name) {
            Ok(url) if is_well_formed && matches!(url.scheme(), "http" | "https") => url.into(),
            _ => name.to_owned(),
        }
    }

    /// Whether two names refer to the same API.
    ///
    /// Do not use this for a token's `aud`, which is compared exactly (RFC 7519 section 2). Otherwise a client could
    /// evade a rule on `audience` with another spelling.
    pub fn names_same_api(one: &str, other: &str) -> bool {
        one == other || Self::normalised(one) == Self::normalised(other)
    }
}

impl Deref for Audience {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0
    }
}

impl Serialize for Audience {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0.as_slice() {
            [one] => one.serialize(serializer),
            many => many.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Audience {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        OneOrMany::deserialize(deserializer).map(|audiences| Self(audiences.0))
    }
}
