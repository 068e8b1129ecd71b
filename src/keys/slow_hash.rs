//! Password hashes: argon2id and bcrypt.

use std::{num::NonZero, sync::LazyLock};

use argon2::{
    ARGON2ID_IDENT, Argon2, Params,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use secrecy::zeroize::Zeroizing;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::KeyError;

/// In KiB. A larger cost is a typo that would exhaust the server at the first login.
const MOST_ARGON2_MEMORY: u32 = 2 * 1024 * 1024;

/// Half the cores, so that a flood of wrong passwords leaves room for everything else.
static TURNS: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(std::thread::available_parallelism().map_or(1, NonZero::get).div_ceil(2))
});

pub fn hash(password: &[u8]) -> Result<String, KeyError> {
    Argon2::default().hash_password(password).map(|hash| hash.to_string()).map_err(|_| KeyError::Operation)
}

pub fn is_supported(hash: &str) -> bool {
    if hash.starts_with("$2") {
        return hash.parse::<bcrypt::HashParts>().is_ok_and(|parts| (4..=31).contains(&parts.get_cost()));
    }
    PasswordHash::new(hash).is_ok_and(|parsed| {
        parsed.algorithm == ARGON2ID_IDENT
            && parsed.hash.is_some()
            && Params::try_from(&parsed).is_ok_and(|params| params.m_cost() <= MOST_ARGON2_MEMORY)
    })
}

/// The right to run one slow hash.
pub struct Turn(#[expect(dead_code, reason = "held for its drop")] SemaphorePermit<'static>);

impl Turn {
    pub async fn wait() -> Result<Self, KeyError> {
        TURNS.acquire().await.map(Self).map_err(|_| KeyError::Operation)
    }

    /// Runs off the reactor, and keeps the turn even if the caller goes away.
    pub async fn verify(self, password: &[u8], hash: String) -> Result<bool, KeyError> {
        let password = Zeroizing::new(password.to_vec());
        let check = tokio::task::spawn_blocking(move || {
            let _turn = self;
            if hash.starts_with("$2") {
                return bcrypt::verify(&*password, &hash).unwrap_or(false);
            }
            PasswordHash::new(&hash)
                .is_ok_and(|hash| Argon2::default().verify_password(&password, &hash).is_ok())
        });
        check.await.map_err(|_| KeyError::Operation)
    }
}
