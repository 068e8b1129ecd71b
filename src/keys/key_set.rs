use std::sync::Arc;

use jsonwebtoken::jwk::JwkSet;
use serde::de::DeserializeOwned;

use super::{KeyError, SigningKey, Vault};
use crate::{
    model::{Algorithm, Timestamp},
    store::{SealedSigningKey, Store},
};

/// The signing keys in service, oldest first.
#[derive(Clone, Default)]
pub struct KeySet(Vec<Arc<SigningKey>>);

impl KeySet {
    /// The stored keys. Only those that this set lacks are parsed.
    pub fn updated(&self, stored: &[SealedSigningKey], vault: &Vault) -> Result<Self, KeyError> {
        let keys = stored.iter().map(|sealed| match self.find(&sealed.kid) {
            Some(known) => Ok(known.clone()),
            None => SigningKey::unseal(sealed, vault).map(Arc::new),
        });
        keys.collect::<Result<_, _>>().map(Self)
    }

    /// Generates and stores a key for each algorithm that has none.
    pub async fn provide(
        algorithms: impl IntoIterator<Item = Algorithm>,
        store: &Store,
        vault: &Arc<Vault>,
        now: Timestamp,
    ) -> Result<(), KeyError> {
        let stored = store.signing_keys().await?;
        for algorithm in algorithms {
            if !stored.iter().any(|key| key.signs(algorithm)) {
                let vault = vault.clone();
                let key = tokio::task::spawn_blocking(move || SigningKey::generate(algorithm, &vault, now));
                store.establish_signing_key(key.await.map_err(|_| KeyError::Operation)??).await?;
            }
        }
        Ok(())
    }

    pub fn signer(&self, algorithm: Algorithm) -> Result<&SigningKey, KeyError> {
        let newest = self.0.iter().rfind(|key| key.algorithm == algorithm && key.is_own());
        newest.map(Arc::as_ref).ok_or(KeyError::NoSigningKey(algorithm))
    }

    /// The claims of a JWT that one of these keys signed.
    pub fn verify<T: DeserializeOwned>(&self, token: &str) -> Option<T> {
        self.named_by(token)?.verify(token)
    }

    pub fn named_by(&self, token: &str) -> Option<&SigningKey> {
        self.find(&jsonwebtoken::decode_header(token).ok()?.kid?).map(Arc::as_ref)
    }

    pub fn jwks(&self) -> JwkSet {
        JwkSet { keys: self.0.iter().map(|key| key.jwk.clone()).collect() }
    }

    fn find(&self, kid: &str) -> Option<&Arc<SigningKey>> {
        self.0.iter().find(|key| key.kid == kid)
    }
}
