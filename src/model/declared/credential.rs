//! The stored form of client secrets, API keys, passwords and registration access tokens.

use serde::{Deserialize, Serialize};

use crate::model::{Digest, Period, Timestamp, is_default};

/// A secret as it is stored. It reveals nothing without the master key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Credential {
    #[serde(default, skip_serializing_if = "is_default")]
    pub role: CredentialRole,
    pub kind: CredentialKind,
    /// The keyed digest of the secret or, for `CredentialKind::SlowHash`, of the slow hash.
    pub fingerprint: Digest,
    /// The sealed slow hash, or the sealed secret if Grantry must show, send or sign with it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sealed: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub expires: Option<Timestamp>,
    /// The version of a generated secret. `None` for the first version.
    #[serde(default, skip_serializing_if = "is_default")]
    pub version: Option<u32>,
    /// A description of where the config gets the secret, such as `env NAME` or `file path`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub source: Option<String>,
    /// When the secret was removed from the files. It is still accepted for `secret_overlap` after that.
    #[serde(default, skip_serializing_if = "is_default")]
    pub replaced_at: Option<Timestamp>,
}

/// How a credential was supplied, and so how a presented secret is checked against it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CredentialKind {
    /// The secret or its SHA-256 was supplied. It is checked by its fingerprint.
    Digest,
    /// Grantry generated the secret. It is checked by its fingerprint.
    Generated,
    /// A password hash, such as argon2id or bcrypt, was supplied.
    SlowHash,
}

/// What a credential is used for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CredentialRole {
    /// A client secret, or a user's password.
    #[default]
    Secret,
    /// A client's API key for the gateway check.
    ApiKey,
    /// A registration access token (RFC 7592).
    Registration,
}

/// Identifies a secret across reloads: its fingerprint, unless it is generated, and its version.
pub type SecretIdentity = (Option<Digest>, Option<u32>);

impl Credential {
    /// How long before a credential expires Grantry starts to warn about it.
    pub const EXPIRY_WARNING_PERIOD: Period = Period::from_secs(14 * 86_400);

    pub fn new(
        role: CredentialRole,
        kind: CredentialKind,
        fingerprint: Digest,
        sealed: Option<String>,
    ) -> Self {
        Self {
            role,
            kind,
            fingerprint,
            sealed,
            expires: None,
            version: None,
            source: None,
            replaced_at: None,
        }
    }

    /// When the credential expires or its overlap ends, whichever is first.
    ///
    /// The caller passes the current `overlap` setting, so that lowering it invalidates a leaked secret at once.
    pub fn valid_until(&self, overlap: Period) -> Option<Timestamp> {
        self.expires.into_iter().chain(self.replaced_at.map(|replaced| replaced + overlap)).min()
    }

    pub fn is_accepted(&self, overlap: Period, now: Timestamp) -> bool {
        self.valid_until(overlap).is_none_or(|end| now < end)
    }

    /// A value that is equal for the same secret. The files distinguish generated secrets only by their version.
    pub fn identity(&self) -> SecretIdentity {
        match self.kind {
            CredentialKind::Generated => (None, self.version),
            CredentialKind::Digest | CredentialKind::SlowHash => (Some(self.fingerprint), self.version),
        }
    }

    pub fn is_unexpired(&self, now: Timestamp) -> bool {
        self.expires.is_none_or(|expires| now < expires)
    }
}
