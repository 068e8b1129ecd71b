//! `server.tokens`, `server.dpop` and `server.sessions`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{JwtType, Period, SigningAlgorithm, TokenOverrides, token_format};

/// The default format, algorithm and lifetimes of tokens.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TokenSettings {
    /// The format of access tokens: `jwt`, `opaque`, or one of a plugin's `token_formats`.
    pub format: String,
    /// The algorithm that signs JWT access tokens. Grantry generates a key for it when it is first needed.
    pub algorithm: SigningAlgorithm,
    /// The `typ` header of JWT access tokens.
    pub typ: JwtType,
    /// How long an access token is valid.
    pub access_lifetime: Period,
    /// How long an ID token is valid.
    pub id_lifetime: Period,
    /// How long a client can keep refreshing its tokens after the user signed in. Refreshing does not extend this time.
    pub refresh_lifetime: Period,
    /// How long a refresh token may go unused before it expires. Default: only `refresh_lifetime` limits it.
    pub refresh_idle: Option<Period>,
    /// How long after its first use a refresh token may be sent again, as in a retry. Sending it later revokes its grant.
    pub refresh_grace: Period,
}

impl Default for TokenSettings {
    fn default() -> Self {
        Self {
            format: token_format::JWT.into(),
            algorithm: SigningAlgorithm::ES256,
            typ: JwtType::AccessToken,
            access_lifetime: Period::from_secs(3600),
            id_lifetime: Period::from_secs(3600),
            refresh_lifetime: Period::from_secs(30 * 86_400),
            refresh_idle: None,
            refresh_grace: Period::from_secs(10),
        }
    }
}

impl TokenSettings {
    /// These settings as the `tokens` of a client that sets every key.
    pub(in crate::config) fn as_overrides(&self) -> TokenOverrides {
        TokenOverrides {
            format: Some(self.format.clone()),
            algorithm: Some(self.algorithm),
            typ: Some(self.typ),
            access_lifetime: Some(self.access_lifetime),
            id_lifetime: Some(self.id_lifetime),
            refresh_lifetime: Some(self.refresh_lifetime),
            refresh_idle: self.refresh_idle,
            refresh_grace: Some(self.refresh_grace),
        }
    }
}

/// The settings of DPoP (RFC 9449), which binds tokens to a client's key.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DpopSettings {
    /// Whether each DPoP proof must contain a recent nonce from this server, so that no proof can be made in advance.
    pub require_nonce: bool,
}

/// The settings of users' browser sessions at Grantry.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SessionSettings {
    /// How long a user stays signed in to Grantry, counted from the login. Activity does not extend the session.
    pub lifetime: Period,
}

impl Default for SessionSettings {
    fn default() -> Self {
        Self { lifetime: Period::from_secs(12 * 3600) }
    }
}
