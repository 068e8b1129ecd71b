use std::sync::Arc;

use jsonwebtoken::jwk::JwkSet;
use serde::de::DeserializeOwned;

use crate::{
    crypto::{CryptoError, SigningKey, Vault},
    model::{KeyState, SigningAlgorithm, Timestamp},
    store::SealedSigningKey,
};

/// The signing keys in service.
#[derive(Clone, Default)]
pub struct KeySet {
    supplied: Vec<Arc<SigningKey>>,
    /// Oldest first.
    stored: Vec<(SealedSigningKey, Arc<SigningKey>)>,
}

impl KeySet {
    /// Only the stored keys that this set lacks are parsed.
    pub fn updated(
        &self,
        stored: &[SealedSigningKey],
        supplied: &[Arc<SigningKey>],
        vault: &Vault,
    ) -> Result<Self, CryptoError> {
        let stored = stored.iter().map(|row| {
            let known =
                self.stored.iter().find(|(own, _)| (&own.kid, &own.sealed) == (&row.kid, &row.sealed));
            let key = known
                .map_or_else(|| SigningKey::unseal(row, vault).map(Arc::new), |(_, key)| Ok(key.clone()));
            Ok((row.clone(), key?))
        });
        Ok(Self { supplied: supplied.to_vec(), stored: stored.collect::<Result<_, CryptoError>>()? })
    }

    pub fn stored(&self) -> impl Iterator<Item = &SealedSigningKey> {
        self.stored.iter().map(|(row, _)| row)
    }

    pub fn signer(&self, algorithm: SigningAlgorithm, now: Timestamp) -> Result<&SigningKey, CryptoError> {
        let own = || self.stored.iter().rev().filter(|(_, key)| key.algorithm == algorithm && key.can_sign());
        let in_state = |state| own().find(|(row, _)| row.schedule.state(now) == state).map(|(_, key)| key);
        let supplied = self.supplied.iter().find(|key| key.algorithm == algorithm);
        // A first key is still to come for a replica whose clock is behind.
        let key = supplied.or_else(|| in_state(KeyState::Signing)).or_else(|| in_state(KeyState::Next));
        key.map(Arc::as_ref).ok_or(CryptoError::NoSigningKey(algorithm))
    }

    /// The claims of a JWT that one of these keys signed.
    pub fn verify<T: DeserializeOwned>(&self, token: &str) -> Option<T> {
        self.find_key_for_token(token).ok()??.verify(token)
    }

    /// The error holds the name of a key that is revoked.
    pub fn find_key_for_token(&self, token: &str) -> Result<Option<&SigningKey>, String> {
        let Some(kid) = jsonwebtoken::decode_header(token).ok().and_then(|header| header.kid) else {
            return Ok(None);
        };
        match self.published().find(|key| key.kid == kid) {
            None if self.stored().any(|row| row.kid == kid) => Err(kid),
            key => Ok(key),
        }
    }

    pub fn jwks(&self) -> JwkSet {
        JwkSet { keys: self.published().map(|key| key.jwk.clone()).collect() }
    }

    pub fn published(&self) -> impl Iterator<Item = &SigningKey> {
        let stored = self.stored.iter().filter(|(row, _)| row.schedule.revoked_at.is_none());
        self.supplied.iter().chain(stored.map(|(_, key)| key)).map(Arc::as_ref)
    }
}
