//! Signing, verifying, sealing and hashing. Libraries provide every primitive.
//!
//! Nothing here uses the database. `keyring` loads and stores the keys.

pub mod hashing;
mod jose;
mod sealing;

pub use hashing::digest::{HmacKey, Sha256, constant_time_eq, sha256};
pub use jose::{
    JwtError,
    jwe::{JwePayload, encrypt_jwe, select_encryption_key},
    jws::{Jws, has_private_key_members, sign_with_secret, unverified_claims, unverified_key_id},
    signing_key::SigningKey,
    validation::{
        CLOCK_SKEW, audiences_of_claims, find_invalid_claim, is_absent_or_past, parse_numeric_date,
        verify_jwt_signature,
    },
};
pub use jsonwebtoken::jwk::JwkSet;
pub use sealing::{
    master_key::MasterKey,
    vault::{Purpose, Vault},
};

use crate::model::SigningAlgorithm;

/// Why a key could not be loaded or a cryptographic operation could not be completed.
#[derive(Debug, thiserror::Error)]
pub enum CryptoError {
    #[error("the master key is not the one that this database was set up with; nothing was changed")]
    WrongMasterKey,
    #[error("a master key is 32 random bytes in base64; make one with `openssl rand -base64 32`")]
    MalformedMasterKey,
    #[error("the master key {0}")]
    MasterKeyFile(String),
    /// A sealed value or a key could not be opened or parsed.
    #[error("a sealed value in the database is damaged")]
    Damaged,
    #[error("there is no {0} signing key")]
    NoSigningKey(SigningAlgorithm),
    /// Too many password checks are waiting. The caller may try again later.
    #[error("too many requests are waiting for a slow hash")]
    Busy,
    #[error("a cryptographic operation failed")]
    OperationFailed,
}

impl From<aws_lc_rs::error::Unspecified> for CryptoError {
    fn from(_: aws_lc_rs::error::Unspecified) -> Self {
        Self::OperationFailed
    }
}

impl From<aws_lc_rs::error::KeyRejected> for CryptoError {
    fn from(_: aws_lc_rs::error::KeyRejected) -> Self {
        Self::Damaged
    }
}
