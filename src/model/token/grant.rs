use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::model::{JsonObject, Timestamp, is_default};

/// What a client was granted. It holds for every token of the grant, through all refreshes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GrantTerms {
    pub scopes: Vec<String>,
    /// Empty if the request named none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub resources: Vec<String>,
    pub auth_time: Timestamp,
    #[serde(default, skip_serializing_if = "is_default")]
    pub acr: Option<String>,
    /// The login session, as this client knows it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sid: Option<String>,
    /// The user, as this client knows them. It is fixed here, so that a later change of sector links nobody.
    #[serde(default, skip_serializing_if = "is_default")]
    pub pairwise_sub: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub asked_claims: RequestedClaims,
    /// A header provider's `request_parameters`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub user_attributes: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub code: Option<CodeTerms>,
    /// How many redelegations or exchanges lie between it and the first token.
    #[serde(default, skip_serializing_if = "is_default")]
    pub depth: u8,
    /// When the token that it came of expires.
    #[serde(default, skip_serializing_if = "is_default")]
    pub not_after: Option<Timestamp>,
    /// Names that token, if it is a JWT without a row.
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent_jti: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent_kid: Option<String>,
    /// The plugin that made it, without which it ends.
    #[serde(default, skip_serializing_if = "is_default")]
    pub plugin: Option<String>,
    /// What a plugin added to its access tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: JsonObject,
    /// The seconds to which a plugin shortened them.
    #[serde(default, skip_serializing_if = "is_default")]
    pub lifetime: Option<i64>,
}

impl GrantTerms {
    pub fn new(scopes: Vec<String>, resources: Vec<String>, auth_time: Timestamp) -> Self {
        Self {
            scopes,
            resources,
            auth_time,
            acr: None,
            sid: None,
            pairwise_sub: None,
            asked_claims: RequestedClaims::default(),
            user_attributes: BTreeMap::new(),
            code: None,
            depth: 0,
            not_after: None,
            parent_jti: None,
            parent_kid: None,
            plugin: None,
            claims: JsonObject::new(),
            lifetime: None,
        }
    }

    /// The expiry of a token that would otherwise last until `expiry`.
    pub fn cap_expiry(&self, expiry: Timestamp) -> Timestamp {
        self.not_after.map_or(expiry, |end| end.min(expiry))
    }
}

/// Claims that were asked for by name (OpenID Connect Core section 5.5).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RequestedClaims {
    pub id_token: BTreeSet<String>,
    pub userinfo: BTreeSet<String>,
    /// The scopes that release them. The user allows these, but no token holds them.
    pub scopes: Vec<String>,
}

/// What an authorization code is bound to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CodeTerms {
    pub redirect_uri: String,
    /// Then the token request must name it too (RFC 6749 section 4.1.3).
    pub redirect_uri_was_named: bool,
    /// By S256.
    pub challenge: Option<String>,
    pub nonce: Option<String>,
    pub state: Option<String>,
    /// The user unticked `offline_access`.
    pub refresh_was_declined: bool,
    /// It is a device code, and has no redirect URI.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_for_device: bool,
}
