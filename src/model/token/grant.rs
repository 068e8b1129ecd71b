//! The terms of a grant. They are stored as JSON, so the field names are part of the stored format.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::model::{JsonObject, Timestamp, is_default};

/// What a client was granted. The terms apply to every token of the grant, through all refreshes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GrantTerms {
    pub scopes: Vec<String>,
    /// The `resource` values of the request. Empty if it had none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub resources: Vec<String>,
    pub auth_time: Timestamp,
    #[serde(default, skip_serializing_if = "is_default")]
    pub acr: Option<String>,
    /// The id under which this client knows the user's session.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sid: Option<String>,
    /// The `User-Agent` of the session in which the user allowed the grant. It is stored because the grant may
    /// outlive that session.
    #[serde(default, skip_serializing_if = "is_default")]
    pub user_agent: Option<String>,
    /// The user's pairwise subject. It is stored so that a later change of the client's sector cannot link the user's
    /// two subjects.
    #[serde(default, skip_serializing_if = "is_default")]
    pub pairwise_sub: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub asked_claims: RequestedClaims,
    /// The values of a header provider's `request_parameters`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub user_attributes: BTreeMap<String, String>,
    /// Set if the grant began with an authorization code or a device code.
    #[serde(default, skip_serializing_if = "is_default")]
    pub code: Option<CodeTerms>,
    /// The number of redelegations or token exchanges between this grant and the original token.
    #[serde(default, skip_serializing_if = "is_default")]
    pub depth: u8,
    /// The expiry of the parent token, from which this grant was derived.
    #[serde(default, skip_serializing_if = "is_default")]
    pub not_after: Option<Timestamp>,
    /// The `jti` of the parent token, if that is a JWT without a row.
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent_jti: Option<String>,
    /// The `kid` of the key that signed the parent token.
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent_kid: Option<String>,
    /// The plugin that created the grant. The grant is invalid without that plugin.
    #[serde(default, skip_serializing_if = "is_default")]
    pub plugin: Option<String>,
    /// The claims that a plugin added to the grant's access tokens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: JsonObject,
    /// The lifetime in seconds to which a plugin shortened the grant's access tokens.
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
            user_agent: None,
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

    /// Limits a token's `expiry` to that of the parent token.
    pub fn cap_expiry(&self, expiry: Timestamp) -> Timestamp {
        self.not_after.map_or(expiry, |end| end.min(expiry))
    }
}

/// The claims that a request named in its `claims` parameter (OpenID Connect Core section 5.5).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RequestedClaims {
    pub id_token: BTreeSet<String>,
    pub userinfo: BTreeSet<String>,
    /// The scopes that release these claims. The user consents to them, but no token gets them.
    pub scopes: Vec<String>,
}

/// What an authorization code is bound to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CodeTerms {
    pub redirect_uri: String,
    /// Whether the authorization request had a `redirect_uri`. If so, the token request must repeat it (RFC 6749
    /// section 4.1.3).
    pub redirect_uri_was_named: bool,
    /// The PKCE challenge, by the method S256.
    pub challenge: Option<String>,
    pub nonce: Option<String>,
    pub state: Option<String>,
    /// Whether the user unticked `offline_access`.
    pub refresh_was_declined: bool,
    /// Whether the code is a device code, which has no redirect URI.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_for_device: bool,
}
