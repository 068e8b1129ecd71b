//! `server.keys`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    config::Secret,
    model::{Period, SigningAlgorithm},
    policy::{Violation, check_name},
};

/// The keys that sign tokens.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct KeySettings {
    /// How long a generated key signs before the next one does. `0` leaves that to `grantry keys rotate`.
    pub rotate_every: Period,
    /// How long a new key is published before it signs. Keep it above the time that verifiers cache the JWKS.
    pub publish_ahead: Period,
    /// Keys of your own. All are published, and the first of each algorithm signs in place of a generated one.
    pub supplied: Vec<SuppliedKey>,
}

/// A signing key that is neither stored nor rotated.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SuppliedKey {
    /// What it signs with.
    pub algorithm: SigningAlgorithm,
    /// In PEM, without a passphrase.
    pub private_key: Secret,
    /// Its name in the JWKS. Default: its thumbprint (RFC 7638).
    pub kid: Option<String>,
}

impl Default for KeySettings {
    fn default() -> Self {
        Self {
            rotate_every: Period::from_secs(90 * 86_400),
            publish_ahead: Period::from_secs(86_400),
            supplied: Vec::new(),
        }
    }
}

impl KeySettings {
    pub fn has_supplied_key(&self, algorithm: SigningAlgorithm) -> bool {
        self.supplied.iter().any(|key| key.algorithm == algorithm)
    }

    /// `None` where keys are rotated by hand.
    pub fn rotation_period(&self) -> Option<Period> {
        Some(self.rotate_every).filter(|period| !period.duration().is_zero())
    }

    pub(in crate::config) fn check(&self) -> impl Iterator<Item = Violation> {
        let hasty = self
            .rotation_period()
            .filter(|every| every.seconds() <= self.publish_ahead.seconds())
            .map(|every| {
                let message = format!("`keys.rotate_every` ({every}) is no longer than `keys.publish_ahead`");
                Violation::error(
                    "keys.rotate_every",
                    message,
                    format!("use more than {}", self.publish_ahead),
                )
            });
        let names = self.supplied.iter().filter_map(|key| check_name("keys.supplied", key.kid.as_ref()?));
        hasty.into_iter().chain(names)
    }
}
