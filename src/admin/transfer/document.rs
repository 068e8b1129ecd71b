//! The items of the export formats `grantry-2` and `grantry-1`. They refer to clients and users by name.
//! Times are Unix seconds.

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

/// The format that exports use.
pub const FORMAT: &str = "grantry-2";
/// The older format, which is only imported. It has the values of tokens instead of their digests, and no
/// generated secrets.
pub const FIRST_FORMAT: &str = "grantry-1";
pub const OWN_FORMATS: [&str; 2] = [FORMAT, FIRST_FORMAT];
/// The sections of declared objects, in the order in which they are imported.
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
    /// Identifies the database that was exported.
    pub instance: String,
    /// The data key of that database, wrapped by its master key. It opens the sealed values in the document.
    pub data_key: Option<String>,
    /// The key for pairwise subjects. It is sealed if `sealed` is true.
    pub pairwise_key: Option<String>,
    /// Whether secrets are sealed. Signing keys are always sealed. In `grantry-1`, this also covers the
    /// values of tokens.
    pub sealed: bool,
}

/// A signing key.
#[derive(Serialize, Deserialize)]
pub struct ExportedKey {
    pub algorithm: SigningAlgorithm,
    pub sealed: Option<String>,
    pub public: Value,
    pub created_at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revoked_at: Option<Timestamp>,
}

/// A scope, blacklist entry, client or whitelist entry.
#[derive(Serialize, Deserialize)]
pub struct ExportedObject {
    pub origin: Origin,
    /// The declaration, with the same keys as in a config file.
    pub spec: Value,
    pub created_at: Timestamp,
    #[serde(default)]
    pub disabled: bool,
    pub unused_until: Option<Timestamp>,
    pub creator: Option<String>,
    /// Whether this is a client whose id is the URL of its metadata document.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub from_document: bool,
    /// In hex, as it appears in the JWTs that a client gets for itself.
    pub epoch: Option<String>,
    /// The client's secret, if it is the first version and does not expire.
    pub secret: Option<String>,
    /// The client's other secrets, and its API key.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_secrets: Vec<ExportedSecret>,
    /// The digest of the client's registration access token (RFC 7592).
    pub registration_token_sha256: Option<Sha256>,
    /// The registration access token itself. Only `grantry-1` has it.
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
            other_secrets: Vec::new(),
            registration_token_sha256: None,
            registration_token: None,
        }
    }
}

/// A secret or an API key of a client that no file owns.
#[derive(Serialize, Deserialize)]
pub struct ExportedSecret {
    pub role: CredentialRole,
    pub version: Option<u32>,
    pub expires: Option<Timestamp>,
    /// It is sealed if the document's secrets are.
    pub value: String,
}

/// A secret, API key or password that a file declares with `{generate: true}`.
#[derive(Serialize, Deserialize)]
pub struct GeneratedSecret {
    /// Whether the owner is a client or a user.
    pub kind: ObjectKind,
    /// A client's id, or a user's `sub`.
    pub name: String,
    pub role: CredentialRole,
    pub version: Option<u32>,
    /// Only `grantry export` writes the value. No API shows the secret of a file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    /// For an import under the same master key.
    pub sealed: Option<String>,
    /// For an import under another master key. It is left out if the document's secrets are sealed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sha256: Option<Sha256>,
}

/// A local user that the emergency stop has disabled. The users themselves stay in the config files.
#[derive(Serialize, Deserialize)]
pub struct DisabledUser {
    pub sub: String,
}

/// A user of an upstream provider.
#[derive(Serialize, Deserialize)]
pub struct ExportedAccount {
    pub sub: String,
    /// Who authenticated the user. The same `sub` from another authority is another user.
    pub authority: String,
    /// The provider's claims about the user, before they are mapped.
    pub assertion: JsonObject,
    pub disabled: bool,
    pub signed_in_at: Timestamp,
}

/// A remembered consent.
#[derive(Serialize, Deserialize)]
pub struct ExportedApproval {
    pub id: i64,
    pub client_id: String,
    pub sub: String,
    pub by_whitelist: bool,
    pub scopes: BTreeSet<String>,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub declined_scopes: BTreeSet<String>,
    pub created_at: Timestamp,
    pub used_at: Timestamp,
    pub expires_at: Timestamp,
}

/// A grant. Its tokens refer to it by `id`.
#[derive(Serialize, Deserialize)]
pub struct ExportedGrant {
    pub id: String,
    pub client_id: String,
    /// The grant's user. A plugin can create a grant without a user.
    pub sub: Option<String>,
    pub terms: GrantTerms,
    pub approval: Option<i64>,
    pub enabled: bool,
    pub attributes: Vec<GrantAttribute>,
    pub created_at: Timestamp,
    pub renewed_at: Timestamp,
    pub expires_at: Timestamp,
}

/// A stored token.
#[derive(Serialize, Deserialize)]
pub struct ExportedToken {
    pub kind: TokenKind,
    pub sha256: Option<Sha256>,
    /// The token itself. `grantry-1` and converted MITREid exports have it instead of `sha256`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    pub client_id: String,
    pub grant: Option<String>,
    /// The same number for an access token and the ID token that was issued with it.
    pub batch: i64,
    pub claims: AccessClaims,
    pub use_limit: Option<i64>,
    #[serde(default)]
    pub uses: i64,
}

/// The revocation of a JWT that is not stored.
#[derive(Serialize, Deserialize)]
pub struct ExportedRevocation {
    pub jti: String,
    pub expires_at: Timestamp,
}
