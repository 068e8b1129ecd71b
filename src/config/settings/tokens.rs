//! `server.tokens`, `server.dpop` and `server.sessions`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{JwtType, Period, SigningAlgorithm, TokenOverrides, token_format};

/// The defaults for tokens.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TokenSettings {
    /// Of access tokens: `jwt`, `opaque`, or a plugin's format.
    pub format: String,
    /// Signs JWT access tokens. Its key is generated when it is first needed.
    pub algorithm: SigningAlgorithm,
    /// The `typ` header of JWT access tokens.
    pub typ: JwtType,
    /// How long an access token lasts.
    pub access_lifetime: Period,
    /// How long an ID token lasts.
    pub id_lifetime: Period,
    /// How long a client can go on refreshing after a login. Refreshing does not extend it.
    pub refresh_lifetime: Period,
    /// How long a refresh token may go unused. Default: no limit.
    pub refresh_idle: Option<Period>,
    /// How long after its first use a refresh token may be sent again. Later, that ends its grant.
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
    /// As a client that sets every key would have them.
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

/// Tokens that are bound to a key (RFC 9449).
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DpopSettings {
    /// Each proof must hold a recent nonce of this server, so that none can be made ahead of time.
    pub require_nonce: bool,
}

/// How long users stay signed in.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SessionSettings {
    /// From the login. Use does not extend it.
    pub lifetime: Period,
}

impl Default for SessionSettings {
    fn default() -> Self {
        Self { lifetime: Period::from_secs(12 * 3600) }
    }
}
