//! Checking a presented secret against a client's stored credentials.

use std::sync::OnceLock;

use tokio::sync::Mutex;

use crate::{
    crypto::{
        CryptoError, Purpose, Vault, constant_time_eq,
        hashing::slow_hash::{BoundedWaitQueue, HashPermit},
    },
    model::{Credential, CredentialKind, Digest},
};

/// Verifies secrets against a set of credentials: those of one client, or the initial access tokens.
pub struct CredentialVerifier(Vec<CachedCredential>);

struct CachedCredential {
    stored: Credential,
    /// The fingerprint of the secret that matched the slow hash. The right secret is hashed only once.
    verified: OnceLock<Digest>,
    /// Allows one slow hash at a time, so that wrong secrets for this client do not delay other clients.
    hashing: Mutex<()>,
    /// Limits how many requests wait for `hashing`.
    queue: BoundedWaitQueue,
}

impl CachedCredential {
    /// Whether `fingerprint` is known to match, without computing a slow hash.
    fn matches(&self, fingerprint: Digest) -> bool {
        let expected = match self.stored.kind {
            CredentialKind::SlowHash => self.verified.get(),
            CredentialKind::Digest | CredentialKind::Generated => Some(&self.stored.fingerprint),
        };
        expected.is_some_and(|expected| constant_time_eq(&expected.0, &fingerprint.0))
    }
}

impl CredentialVerifier {
    /// Builds a verifier that remembers the slow hashes which `previous` has already verified.
    pub fn new(stored: Vec<Credential>, previous: Option<&Self>) -> Self {
        let cached = stored.into_iter().map(|stored| {
            let same = previous
                .iter()
                .flat_map(|old| &old.0)
                .find(|old| old.stored.fingerprint == stored.fingerprint);
            CachedCredential {
                stored,
                verified: same.map(|old| old.verified.clone()).unwrap_or_default(),
                hashing: Mutex::default(),
                queue: BoundedWaitQueue::new(),
            }
        });
        Self(cached.collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The current generated secret with the highest version.
    pub fn latest_generated(&self) -> Option<&Credential> {
        self.0
            .iter()
            .map(|cached| &cached.stored)
            .filter(|stored| stored.kind == CredentialKind::Generated && stored.replaced_at.is_none())
            .max_by_key(|stored| stored.version)
    }

    /// The credentials whose secret can be recovered, each with the sealed secret.
    pub fn sealed_secrets(&self) -> impl Iterator<Item = (&Credential, &str)> {
        let with_value = self
            .0
            .iter()
            .map(|cached| &cached.stored)
            .filter(|stored| stored.kind != CredentialKind::SlowHash);
        with_value.filter_map(|stored| Some((stored, stored.sealed.as_deref()?)))
    }

    /// Finds the credential that `secret` matches. It prefers one that passes `is_valid`, and otherwise
    /// returns one that does not, so the caller must check again.
    pub async fn find(
        &self,
        secret: &[u8],
        vault: &Vault,
        is_valid: impl Fn(&Credential) -> bool,
    ) -> Result<Option<&Credential>, CryptoError> {
        let fingerprint = vault.fingerprint(secret);
        let matching =
            || self.0.iter().filter(|cached| cached.matches(fingerprint)).map(|cached| &cached.stored);
        if let Some(valid) = matching().find(|stored| is_valid(stored)) {
            return Ok(Some(valid));
        }

        let is_unverified = |cached: &&CachedCredential| {
            cached.stored.kind == CredentialKind::SlowHash && cached.verified.get().is_none()
        };
        for cached in self.0.iter().filter(is_unverified) {
            let _hashing = cached.queue.wait_for(cached.hashing.lock()).await?;
            // Another request may have verified the secret during the wait.
            if cached.verified.get().is_none() {
                let hash = vault
                    .open_text(Purpose::SlowHash, cached.stored.sealed.as_deref().unwrap_or_default())?;
                if HashPermit::acquire().await?.verify(secret, hash).await? {
                    cached.verified.get_or_init(|| fingerprint);
                }
            }
        }
        Ok(matching().min_by_key(|stored| !is_valid(stored)))
    }
}
