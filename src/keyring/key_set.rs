//! The signing keys that a process has in memory: which key signs, and which keys verify.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::{
    crypto::{CryptoError, JwkSet, SigningKey, Vault, unverified_key_id},
    model::{KeyState, SealedSigningKey, SigningAlgorithm, Timestamp},
};

/// The parsed signing keys, from the config and from the database.
#[derive(Clone, Default)]
pub struct KeySet {
    /// The keys that the config supplies.
    from_config: Vec<Arc<SigningKey>>,
    /// Each row of the database with its parsed key, oldest first.
    stored: Vec<(SealedSigningKey, Arc<SigningKey>)>,
}

impl KeySet {
    /// Builds the set of these keys. Stored keys that `self` already has are not parsed again.
    pub fn updated(
        &self,
        rows: &[SealedSigningKey],
        supplied: &[Arc<SigningKey>],
        vault: &Vault,
    ) -> Result<Self, CryptoError> {
        let mut stored = Vec::with_capacity(rows.len());
        for row in rows {
            let parsed = self.stored.iter().find(|(old, _)| old.kid == row.kid && old.sealed == row.sealed);
            let key = match parsed {
                Some((_, key)) => key.clone(),
                None => Arc::new(SigningKey::unseal(row, vault)?),
            };
            stored.push((row.clone(), key));
        }
        Ok(Self { from_config: supplied.to_vec(), stored })
    }

    /// The database's keys, oldest first, including revoked keys.
    pub fn stored(&self) -> impl Iterator<Item = &SealedSigningKey> {
        self.stored.iter().map(|(row, _)| row)
    }

    /// The key that signs with `algorithm` at `now`. A key from the config takes precedence over stored keys.
    pub fn signer(&self, algorithm: SigningAlgorithm, now: Timestamp) -> Result<&SigningKey, CryptoError> {
        if let Some(key) = self.from_config.iter().find(|key| key.algorithm == algorithm) {
            return Ok(key);
        }
        self.newest_in_state(algorithm, KeyState::Signing, now)
            // On a replica whose clock is behind, an algorithm's first key has not started to sign yet.
            .or_else(|| self.newest_in_state(algorithm, KeyState::Next, now))
            .ok_or(CryptoError::NoSigningKey(algorithm))
    }

    fn newest_in_state(
        &self,
        algorithm: SigningAlgorithm,
        state: KeyState,
        now: Timestamp,
    ) -> Option<&SigningKey> {
        let (_, key) = self.stored.iter().rfind(|(row, key)| {
            key.algorithm == algorithm && key.can_sign() && row.schedule.state(now) == state
        })?;
        Some(key)
    }

    /// Returns the claims of a JWT if one of the published keys signed it. The claims are not checked.
    pub fn verify<T: DeserializeOwned>(&self, token: &str) -> Option<T> {
        match self.find_key_for_token(token) {
            Ok(Some(key)) => key.verify(token),
            Ok(None) | Err(_) => None,
        }
    }

    /// Finds the published key that a JWT's `kid` refers to. If that key is revoked, the error contains the `kid`.
    pub fn find_key_for_token(&self, token: &str) -> Result<Option<&SigningKey>, String> {
        let Some(kid) = unverified_key_id(token) else { return Ok(None) };
        match self.published().find(|key| key.kid == kid) {
            None if self.stored().any(|row| row.kid == kid) => Err(kid),
            key => Ok(key),
        }
    }

    /// The public halves of the published keys.
    pub fn jwks(&self) -> JwkSet {
        JwkSet { keys: self.published().map(|key| key.jwk.clone()).collect() }
    }

    /// The keys that verify tokens: all keys except revoked ones.
    pub fn published(&self) -> impl Iterator<Item = &SigningKey> {
        let stored = self.stored.iter().filter(|(row, _)| row.schedule.revoked_at.is_none());
        self.from_config.iter().chain(stored.map(|(_, key)| key)).map(Arc::as_ref)
    }
}
