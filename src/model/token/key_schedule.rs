use schemars::JsonSchema;
use serde::Serialize;

use crate::model::{Period, Timestamp};

/// When a signing key signs. It is published from its making until its last token has expired.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct KeySchedule {
    pub signs_from: Timestamp,
    /// Set once it has a successor.
    pub signs_until: Option<Timestamp>,
    /// The longest that anything lasts which it has signed.
    pub kept_for: Period,
    pub revoked_at: Option<Timestamp>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum KeyState {
    /// Published, and yet to sign.
    Next,
    Signing,
    /// Published, for what it has signed.
    Retired,
    Revoked,
}

impl KeySchedule {
    /// For replicas that learn of a rotation late, and for clocks that are behind.
    const MARGIN: Period = Period::from_secs(300);

    pub fn starting(signs_from: Timestamp) -> Self {
        Self { signs_from, signs_until: None, kept_for: Period::from_secs(0), revoked_at: None }
    }

    pub fn state(&self, now: Timestamp) -> KeyState {
        match self.signs_until {
            _ if self.revoked_at.is_some() => KeyState::Revoked,
            Some(until) if until <= now => KeyState::Retired,
            _ if now < self.signs_from => KeyState::Next,
            _ => KeyState::Signing,
        }
    }

    /// Whether some replica could be signing with it, now or later.
    pub fn may_sign(&self, now: Timestamp) -> bool {
        self.revoked_at.is_none() && self.signs_until.is_none_or(|until| now < until + Self::MARGIN)
    }

    pub fn published_until(&self) -> Option<Timestamp> {
        self.revoked_at.or(self.signs_until.map(|until| until + self.kept_for + Self::MARGIN))
    }
}
