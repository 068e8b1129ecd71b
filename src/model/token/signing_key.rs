//! A signing key as it is stored, and the schedule by which it signs and is published.

use schemars::JsonSchema;
use serde::Serialize;

use crate::model::{Period, SigningAlgorithm, Timestamp};

/// A signing key as the database stores it, with its private half sealed.
#[derive(Clone, Debug, PartialEq)]
pub struct SealedSigningKey {
    pub kid: String,
    pub algorithm: SigningAlgorithm,
    /// The private key. `None` for a revoked key, and for another server's key, which only verifies.
    pub sealed: Option<String>,
    /// The public key, as a JWK.
    pub public: serde_json::Value,
    pub created_at: Timestamp,
    pub schedule: KeySchedule,
}

impl SealedSigningKey {
    /// Whether this key signs with `algorithm`, now or in the future, and has no successor.
    pub fn is_latest_for(&self, algorithm: SigningAlgorithm) -> bool {
        self.algorithm == algorithm && self.sealed.is_some() && self.schedule.signs_until.is_none()
    }
}

/// When a signing key signs. The key is published from its creation until its last token has expired.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct KeySchedule {
    pub signs_from: Timestamp,
    /// Set once the key has a successor.
    pub signs_until: Option<Timestamp>,
    /// The longest lifetime of any token that the key may have signed.
    pub longest_token_lifetime: Period,
    pub revoked_at: Option<Timestamp>,
}

/// Where a signing key is in its life cycle.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum KeyState {
    /// The key is published, but does not sign yet.
    Next,
    /// The key signs new tokens.
    Signing,
    /// The key has stopped signing. It stays published until the tokens that it signed have expired.
    Retired,
    /// The key is not published, and the tokens that it signed are invalid.
    Revoked,
}

impl KeySchedule {
    /// Allows for replicas that notice a rotation late, and for clocks that are behind.
    const MARGIN: Period = Period::from_secs(300);

    pub fn starting(signs_from: Timestamp) -> Self {
        Self { signs_from, signs_until: None, longest_token_lifetime: Period::from_secs(0), revoked_at: None }
    }

    pub fn state(&self, now: Timestamp) -> KeyState {
        if self.revoked_at.is_some() {
            KeyState::Revoked
        } else if self.signs_until.is_some_and(|until| until <= now) {
            KeyState::Retired
        } else if now < self.signs_from {
            KeyState::Next
        } else {
            KeyState::Signing
        }
    }

    /// Whether any replica could be signing with the key, now or later.
    pub fn may_sign(&self, now: Timestamp) -> bool {
        self.revoked_at.is_none() && self.signs_until.is_none_or(|until| now < until + Self::MARGIN)
    }

    /// When the key leaves the JWK set. `None` until it has a successor or is revoked.
    pub fn published_until(&self) -> Option<Timestamp> {
        self.revoked_at.or(self.signs_until.map(|until| until + self.longest_token_lifetime + Self::MARGIN))
    }
}
