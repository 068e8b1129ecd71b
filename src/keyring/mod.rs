//! The keys that are stored in the database: the data key, the signing keys and the pairwise key.
//!
//! `crypto` has the cryptographic operations and knows nothing of the database. `store` only ever sees keys that
//! are sealed. This module joins the two.

mod data_key;
mod key_set;
mod pairwise;
pub mod rotation;

pub use data_key::establish_vault;
pub use key_set::KeySet;
pub use pairwise::PairwiseKey;

use crate::{crypto::CryptoError, store::StoreError};

/// The error of an operation that uses both the database and the keys. The caller's input is not at fault.
#[derive(Debug, thiserror::Error)]
pub enum BackendError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Crypto(#[from] CryptoError),
}
