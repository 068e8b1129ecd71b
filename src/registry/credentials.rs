use std::sync::OnceLock;

use tokio::sync::Mutex;

use crate::{
    crypto::{
        CryptoError, Purpose, Vault, constant_time_eq,
        hashing::slow_hash::{BoundedWaitQueue, HashPermit},
    },
    model::{Credential, CredentialKind, Digest},
};

/// The secrets of one client.
pub struct CredentialVerifier(Vec<CachedCredential>);

struct CachedCredential {
    stored: Credential,
    /// The fingerprint of the secret that passed the slow hash, so that it is hashed only once.
    verified: OnceLock<Digest>,
    /// Wrong secrets for one client wait here, and not ahead of everybody else.
    hashing: Mutex<()>,
    queue: BoundedWaitQueue,
}

impl CachedCredential {
    fn matches(&self, fingerprint: Digest) -> bool {
        let known = match self.stored.kind {
            CredentialKind::SlowHash => self.verified.get(),
            CredentialKind::Digest | CredentialKind::Generated => Some(&self.stored.fingerprint),
        };
        known.is_some_and(|known| constant_time_eq(&known.0, &fingerprint.0))
    }
}

impl CredentialVerifier {
    /// What was proven `before` stays so.
    pub fn new(stored: Vec<Credential>, before: Option<&Self>) -> Self {
        let held = stored.into_iter().map(|stored| {
            let same =
                before.iter().flat_map(|old| &old.0).find(|old| old.stored.fingerprint == stored.fingerprint);
            CachedCredential {
                stored,
                verified: same.map(|old| old.verified.clone()).unwrap_or_default(),
                hashing: Mutex::default(),
                queue: BoundedWaitQueue::new(),
            }
        });
        Self(held.collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The one of the highest version.
    pub fn latest_generated(&self) -> Option<&Credential> {
        self.0
            .iter()
            .map(|held| &held.stored)
            .filter(|stored| stored.kind == CredentialKind::Generated && stored.replaced_at.is_none())
            .max_by_key(|stored| stored.version)
    }

    /// Those whose secret itself is kept, each with it sealed.
    pub fn sealed_secrets(&self) -> impl Iterator<Item = (&Credential, &str)> {
        let kept =
            self.0.iter().map(|held| &held.stored).filter(|stored| stored.kind != CredentialKind::SlowHash);
        kept.filter_map(|stored| Some((stored, stored.sealed.as_deref()?)))
    }

    /// The credential that `secret` is: one that `is_good` if there is any, or else one that has ended.
    pub async fn find(
        &self,
        secret: &[u8],
        vault: &Vault,
        is_good: impl Fn(&Credential) -> bool,
    ) -> Result<Option<&Credential>, CryptoError> {
        let fingerprint = vault.fingerprint(secret);
        let known = || self.0.iter().filter(|held| held.matches(fingerprint)).map(|held| &held.stored);
        if let Some(good) = known().find(|stored| is_good(stored)) {
            return Ok(Some(good));
        }
        let unproven = |held: &&CachedCredential| {
            held.stored.kind == CredentialKind::SlowHash && held.verified.get().is_none()
        };
        for held in self.0.iter().filter(unproven) {
            let _first = held.queue.wait_for(held.hashing.lock()).await?;
            // Another request may have proven it during the wait.
            if held.verified.get().is_none() {
                let hash =
                    vault.open_text(Purpose::SlowHash, held.stored.sealed.as_deref().unwrap_or_default())?;
                if HashPermit::acquire().await?.verify(secret, hash).await? {
                    held.verified.get_or_init(|| fingerprint);
                }
            }
        }
        Ok(known().min_by_key(|stored| !is_good(stored)))
    }
}
