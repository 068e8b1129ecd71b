//! Password hashes. Grantry creates argon2id hashes, and also verifies argon2i, bcrypt, PBKDF2 and scrypt.

mod formats;
mod hash;

use std::{
    num::NonZero,
    sync::{Arc, LazyLock},
};

use argon2::{Argon2, password_hash::PasswordHasher};
use secrecy::zeroize::Zeroizing;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::crypto::CryptoError;
use hash::CostLimit;

/// Lets slow hashes use half of the cores, so that a flood of wrong passwords leaves room for other requests.
static PERMITS: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(std::thread::available_parallelism().map_or(1, NonZero::get).div_ceil(2))
});

/// Hashes a password with argon2id. This blocks.
pub fn hash(password: &[u8]) -> Result<String, CryptoError> {
    Argon2::default()
        .hash_password(password)
        .map(|hash| hash.to_string())
        .map_err(|_| CryptoError::OperationFailed)
}

/// Whether `hash` is in one of the supported formats.
pub fn is_supported(hash: &str) -> bool {
    formats::parse(hash).is_some()
}

/// Whether verifying `hash` takes at most about a second.
pub fn has_moderate_cost(hash: &str) -> bool {
    formats::parse(hash).is_some_and(|hash| hash.fits(&CostLimit::MODERATE))
}

/// Whether a server can verify `hash` without running out of time or memory.
pub fn is_within_max_cost(hash: &str) -> bool {
    formats::parse(hash).is_some_and(|hash| hash.fits(&CostLimit::MAXIMUM))
}

/// Limits how many callers wait for one resource, and for how long, so that a flood ties up little of the server.
pub struct BoundedWaitQueue(Semaphore);

impl BoundedWaitQueue {
    pub const fn new() -> Self {
        Self(Semaphore::const_new(256))
    }

    /// Waits for `wait`. Fails with `Busy` if the queue is full or the wait takes too long.
    pub async fn wait_for<T>(&self, wait: impl Future<Output = T>) -> Result<T, CryptoError> {
        let _place = self.0.try_acquire().map_err(|_| CryptoError::Busy)?;
        tokio::time::timeout(std::time::Duration::from_secs(15), wait).await.map_err(|_| CryptoError::Busy)
    }
}

/// One of the `PERMITS`. The methods take `&mut self`, so that each permit runs one slow hash at a time.
pub struct HashPermit(Arc<SemaphorePermit<'static>>);

impl HashPermit {
    pub async fn acquire() -> Result<Self, CryptoError> {
        static WAITING: BoundedWaitQueue = BoundedWaitQueue::new();
        WAITING
            .wait_for(PERMITS.acquire())
            .await?
            .map(|permit| Self(Arc::new(permit)))
            .map_err(|_| CryptoError::OperationFailed)
    }

    /// Whether `password` matches `hash`. A hash in an unknown format matches nothing.
    pub async fn verify(&mut self, password: &[u8], hash: String) -> Result<bool, CryptoError> {
        let password = Zeroizing::new(password.to_vec());
        self.run_blocking(move || formats::parse(&hash).is_some_and(|hash| hash.verify(&password))).await
    }

    /// Takes as long as verifying a hash from `grantry secret hash`, so that timing does not reveal an unknown user.
    pub async fn verify_dummy(&mut self) -> Result<(), CryptoError> {
        self.run_blocking(|| std::hint::black_box(hash(b"nobody's password"))).await?.map(drop)
    }

    /// Runs `work` on a blocking thread. The work keeps the permit even if the caller is cancelled.
    async fn run_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, CryptoError> {
        let permit = self.0.clone();
        let running = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            work()
        });
        running.await.map_err(|_| CryptoError::OperationFailed)
    }
}
