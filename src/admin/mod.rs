//! The operations behind the management APIs, dynamic registration and the commands that share their work.

pub mod clients;
pub mod config_export;
pub mod emergency_stop;
pub mod inventory;
pub mod scopes;
pub mod signing_keys;
pub mod status;
pub mod transfer;
pub mod users;
mod write;

pub use write::{RegistryEdit, delete, save, write};

use crate::{
    crypto::CryptoError, fetch::FetchError, keyring::BackendError, model::ObjectKind, policy::BanReason,
    store::StoreError,
};

#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    #[error("{0}")]
    Invalid(String),
    /// Registration has an error code of its own for this.
    #[error("{0}")]
    InvalidRedirect(String),
    #[error("the client is refused: {0}")]
    Banned(BanReason),
    /// The cause is for the log: it would let a stranger survey a network.
    #[error("{0} cannot be fetched")]
    FetchFailed(&'static str, FetchError),
    #[error("there is no such {0}")]
    NotFound(&'static str),
    #[error("this {0} is another user's")]
    NotOwner(&'static str),
    /// A duplicate, or a file's object.
    #[error("{0}")]
    Conflict(String),
    #[error(transparent)]
    Backend(#[from] BackendError),
    #[error("reading or writing a file failed: {0}")]
    Io(#[from] std::io::Error),
}

impl AdminError {
    pub fn not_found(kind: ObjectKind) -> Self {
        Self::NotFound(match kind {
            ObjectKind::Client => "client",
            ObjectKind::Scope => "scope",
            _ => "entry",
        })
    }
}

impl From<CryptoError> for AdminError {
    fn from(error: CryptoError) -> Self {
        Self::Backend(error.into())
    }
}

impl From<StoreError> for AdminError {
    fn from(error: StoreError) -> Self {
        Self::Backend(error.into())
    }
}

type Result<T, E = AdminError> = std::result::Result<T, E>;
