use serde::{Deserialize, Serialize};

use crate::model::{Digest, Period, Timestamp, is_default};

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
    /// Of a generated secret, unless it is the first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub version: Option<u32>,
    /// Where a file takes it from, for people: `env NAME`, `file path`, and the like.
    #[serde(default, skip_serializing_if = "is_default")]
    pub source: Option<String>,
    /// When it left the files, if it is kept through `secret_overlap`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub replaced_at: Option<Timestamp>,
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

pub type SecretIdentity = (Option<Digest>, Option<u32>);

impl Credential {
    /// How long before its expiry there are warnings.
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

    /// By today's `overlap`, so that lowering it ends a leaked secret at once.
    pub fn valid_until(&self, overlap: Period) -> Option<Timestamp> {
        self.expires.into_iter().chain(self.replaced_at.map(|replaced| replaced + overlap)).min()
    }

    pub fn is_accepted(&self, overlap: Period, now: Timestamp) -> bool {
        self.valid_until(overlap).is_none_or(|end| now < end)
    }

    /// Equal for the same secret. Files tell generated secrets apart only by their version.
    pub fn identity(&self) -> SecretIdentity {
        ((self.kind != CredentialKind::Generated).then_some(self.fingerprint), self.version)
    }

    pub fn is_unexpired(&self, now: Timestamp) -> bool {
        self.expires.is_none_or(|expires| now < expires)
    }
}
