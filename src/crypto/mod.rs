//! Signing, verifying, sealing and hashing. Every primitive is a library's.

pub mod hashing;
mod jose;
mod sealing;

pub use jose::jwe::{JwePayload, encrypt_jwe, select_encryption_key};
pub use jose::jws::{Jws, has_private_key_members, sign_with_secret, unverified_claims};
pub use jose::signing_key::SigningKey;
pub use jose::validation::{
    CLOCK_SKEW, JwtError, audiences_of_claims, find_invalid_claim, is_absent_or_past, parse_numeric_date,
    verify_jwt_signature,
};
pub use sealing::master_key::MasterKey;
pub use sealing::vault::{Purpose, Sha256, Vault, constant_time_eq, sha256};

use crate::{model::SigningAlgorithm, store::StoreError};

#[derive(Debug, thiserror::Error)]
pub enum CryptoError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the master key is not the one that this database was set up with; nothing was changed")]
    WrongMasterKey,
    #[error("a master key is 32 random bytes in base64; make one with `openssl rand -base64 32`")]
    MalformedMasterKey,
    #[error("the master key {0}")]
    MasterKeyFile(String),
    #[error("a sealed value in the database is damaged")]
    Damaged,
    #[error("there is no {0} signing key")]
    NoSigningKey(SigningAlgorithm),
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
