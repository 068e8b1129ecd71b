//! The items of the formats `grantry-2` and `grantry-1`. They refer to clients and users by name. Times are Unix seconds.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{
    crypto::Sha256,
    model::{
        AccessClaims, CredentialRole, GrantAttribute, GrantTerms, JsonObject, ObjectKind, Origin,
        SigningAlgorithm, Timestamp, TokenKind,
    },
};

/// The format that is written.
pub const FORMAT: &str = "grantry-2";
/// It has the values of tokens in place of their digests, and no generated secrets. It is only read.
pub const FIRST_FORMAT: &str = "grantry-1";
pub const OWN_FORMATS: [&str; 2] = [FORMAT, FIRST_FORMAT];
pub const OBJECT_SECTIONS: [(ObjectKind, &str); 4] = [
    (ObjectKind::Scope, "scopes"),
    (ObjectKind::Blacklist, "blacklists"),
    (ObjectKind::Client, "clients"),
    (ObjectKind::Whitelist, "whitelists"),
];

/// The members of the format's object that are not arrays.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ExportHeader {
    /// Names the database that wrote it.
    pub instance: String,
    /// Wrapped by that database's master key. It opens whatever is sealed here.
    pub data_key: Option<String>,
    /// The key of pairwise subjects. It is sealed if secrets are.
    pub pairwise_key: Option<String>,
    /// Secrets are sealed, as signing keys always are. In `grantry-1`, so are the values of tokens.
    pub sealed: bool,
}

#[derive(Serialize, Deserialize)]
pub struct ExportedKey {
    pub algorithm: SigningAlgorithm,
    pub sealed: Option<String>,
    pub public: Value,
    pub created_at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revoked_at: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
pub struct ExportedObject {
    pub origin: Origin,
    /// With the keys of the config.
    pub spec: Value,
    pub created_at: Timestamp,
    #[serde(default)]
    pub disabled: bool,
    pub unused_until: Option<Timestamp>,
    pub creator: Option<String>,
    /// It is a client whose id is the URL of its metadata.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub from_document: bool,
    /// In hex, as a client's own JWTs carry it.
    pub epoch: Option<String>,
    pub secret: Option<String>,
    /// Of its registration access token (RFC 7592).
    pub registration_token_sha256: Option<Sha256>,
    /// That token itself, in `grantry-1`.
    #[serde(skip_serializing)]
    pub registration_token: Option<String>,
}

impl ExportedObject {
    pub fn new(origin: Origin, spec: Value, created_at: Timestamp) -> Self {
        Self {
            origin,
            spec,
            created_at,
            disabled: false,
            unused_until: None,
            creator: None,
            from_document: false,
            epoch: None,
            secret: None,
            registration_token_sha256: None,
            registration_token: None,
        }
    }
}

/// A secret, API key or password that a file declares with `{generate: true}`.
#[derive(Serialize, Deserialize)]
pub struct GeneratedSecret {
    /// Its owner is a client or a user.
    pub kind: ObjectKind,
    /// A client's id, or a user's `sub`.
    pub name: String,
    pub role: CredentialRole,
    pub version: Option<u32>,
    /// Only a command writes it: no API shows the secret of a file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    /// For an import under the same master key.
    pub sealed: Option<String>,
    /// For an import under another one. It is left out if the document's secrets are sealed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sha256: Option<Sha256>,
}

/// A local one. Users themselves stay in the files.
#[derive(Serialize, Deserialize)]
pub struct DisabledUser {
    pub sub: String,
}

/// A user of an upstream provider.
#[derive(Serialize, Deserialize)]
pub struct ExportedAccount {
    pub sub: String,
    pub authority: String,
    pub assertion: JsonObject,
    pub disabled: bool,
    pub signed_in_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub struct ExportedApproval {
    pub id: i64,
    pub client_id: String,
    pub sub: String,
    pub by_whitelist: bool,
    pub scopes: BTreeSet<String>,
    pub created_at: Timestamp,
    pub used_at: Timestamp,
    pub expires_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub struct ExportedGrant {
    pub id: String,
    pub client_id: String,
    /// Of its user. A plugin can make a grant without one.
    pub sub: Option<String>,
    pub terms: GrantTerms,
    pub approval: Option<i64>,
    pub enabled: bool,
    pub attributes: Vec<GrantAttribute>,
    pub created_at: Timestamp,
    pub renewed_at: Timestamp,
    pub expires_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub struct ExportedToken {
    pub kind: TokenKind,
    pub sha256: Option<Sha256>,
    /// In `grantry-1` and in a converted export of MITREid, in place of `sha256`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    pub client_id: String,
    pub grant: Option<String>,
    /// Equal for an access token and its ID token.
    pub batch: i64,
    pub claims: AccessClaims,
    pub use_limit: Option<i64>,
    #[serde(default)]
    pub uses: i64,
}

/// Of a JWT that has no row.
#[derive(Serialize, Deserialize)]
pub struct ExportedRevocation {
    pub jti: String,
    pub expires_at: Timestamp,
}
