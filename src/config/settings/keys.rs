//! `server.keys`: the rotation of signing keys, and keys that the operator supplies.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    config::Secret,
    model::{Period, SigningAlgorithm},
    policy::{Violation, check_name},
};

/// The settings of the keys that sign tokens.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct KeySettings {
    /// How long a generated key signs tokens before the next key takes over. It must be longer than `publish_ahead`. With `0`, keys rotate only when you run `grantry keys rotate`.
    pub rotate_every: Period,
    /// How long a new key is published in the JWKS before it starts to sign tokens. Keep it longer than the time for which verifiers cache the JWKS.
    pub publish_ahead: Period,
    /// Signing keys that you supply yourself. All are published in the JWKS, and the first of each algorithm signs in place of a generated key.
    pub supplied: Vec<SuppliedKey>,
}

/// A signing key that you supply yourself. Grantry neither stores nor rotates it.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SuppliedKey {
    /// The algorithm with which this key signs tokens.
    pub algorithm: SigningAlgorithm,
    /// The private key, in PEM and without a passphrase.
    pub private_key: Secret,
    /// The key ID under which the key is published in the JWKS. Default: the key's thumbprint (RFC 7638).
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

    /// How often keys rotate. `None` if they rotate only on command.
    pub fn rotation_period(&self) -> Option<Period> {
        if self.rotate_every.duration().is_zero() { None } else { Some(self.rotate_every) }
    }

    pub(super) fn check(&self) -> Vec<Violation> {
        let mut violations = Vec::new();
        if let Some(period) = self.rotation_period()
            && period.seconds() <= self.publish_ahead.seconds()
        {
            let message = format!("`keys.rotate_every` ({period}) must be longer than `keys.publish_ahead`");
            let remedy = format!("use more than {}", self.publish_ahead);
            violations.push(Violation::error("keys.rotate_every", message, remedy));
        }
        violations
            .extend(self.supplied.iter().filter_map(|key| check_name("keys.supplied", key.kid.as_ref()?)));
        violations
    }
}
