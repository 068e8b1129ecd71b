use serde::{Deserialize, Serialize};

use super::{Digest, Timestamp, is_default};

/// A secret as it is stored. Without the master key it yields nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Credential {
    #[serde(default, skip_serializing_if = "is_default")]
    pub role: CredentialRole,
    pub kind: CredentialKind,
    /// A keyed digest: of the secret, or of its slow hash.
    pub fingerprint: Digest,
    /// The slow hash, or a secret that Grantry must show or send.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sealed: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub expires: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CredentialKind {
    Digest,
    Generated,
    SlowHash,
}

/// What presenting it proves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CredentialRole {
    /// A client's secret, or a password.
    #[default]
    Secret,
    ApiKey,
    /// The right to manage a registration (RFC 7592).
    Registration,
}

impl Credential {
    /// Equal for the same secret. Files cannot tell generated secrets apart, so those are all alike.
    pub fn identity(&self) -> Option<Digest> {
        (self.kind != CredentialKind::Generated).then_some(self.fingerprint)
    }

    pub fn is_current(&self, now: Timestamp) -> bool {
        self.expires.is_none_or(|expires| now < expires)
    }
}
