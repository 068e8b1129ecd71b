//! Password hashes. Grantry makes argon2id, and also checks argon2i, bcrypt, PBKDF2 and scrypt.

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

/// Half the cores, so that a flood of wrong passwords leaves room for everything else.
static PERMITS: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(std::thread::available_parallelism().map_or(1, NonZero::get).div_ceil(2))
});

pub fn hash(password: &[u8]) -> Result<String, CryptoError> {
    Argon2::default()
        .hash_password(password)
        .map(|hash| hash.to_string())
        .map_err(|_| CryptoError::OperationFailed)
}

pub fn is_supported(hash: &str) -> bool {
    formats::parse(hash).is_some()
}

/// Checking it takes a second or so at most.
pub fn has_moderate_cost(hash: &str) -> bool {
    formats::parse(hash).is_some_and(|hash| hash.fits(&CostLimit::MODERATE))
}

/// A server can check it without running out of time or memory.
pub fn is_within_max_cost(hash: &str) -> bool {
    formats::parse(hash).is_some_and(|hash| hash.fits(&CostLimit::MAXIMUM))
}

/// Bounds how many wait for one thing, and for how long, so that a flood holds little of the server.
pub struct BoundedWaitQueue(Semaphore);

impl BoundedWaitQueue {
    pub const fn new() -> Self {
        Self(Semaphore::const_new(256))
    }

    pub async fn wait_for<T>(&self, wait: impl Future<Output = T>) -> Result<T, CryptoError> {
        let _place = self.0.try_acquire().map_err(|_| CryptoError::Busy)?;
        tokio::time::timeout(std::time::Duration::from_secs(15), wait).await.map_err(|_| CryptoError::Busy)
    }
}

/// The right to run slow hashes, one at a time.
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

    pub async fn verify(&mut self, password: &[u8], hash: String) -> Result<bool, CryptoError> {
        let password = Zeroizing::new(password.to_vec());
        self.run_blocking(move || formats::parse(&hash).is_some_and(|hash| hash.verify(&password))).await
    }

    /// Takes as long as checking a hash of `grantry secret hash` would.
    pub async fn verify_dummy(&mut self) -> Result<(), CryptoError> {
        self.run_blocking(|| std::hint::black_box(hash(b"nobody's password"))).await?.map(drop)
    }

    /// The work keeps the turn even if the caller goes away.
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
