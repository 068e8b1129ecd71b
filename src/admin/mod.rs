//! The operations behind the management APIs, dynamic client registration and the commands that do the same
//! work. Nothing here uses HTTP types.
//!
//! Every change to a client, scope, whitelist or blacklist goes through `write`, except for an import
//! (`transfer`), which makes the same checks in its own transaction.

pub mod clients;
pub mod config_entries;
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

/// Why an admin operation failed. Each API maps these to its own status codes and bodies.
#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    /// The request is malformed or breaks the policy.
    #[error("{0}")]
    Invalid(String),
    /// A redirect URI is invalid. Client registration has a separate error code for this.
    #[error("{0}")]
    InvalidRedirect(String),
    /// A blacklist entry or a rule forbids the client.
    #[error("the client is refused: {0}")]
    Banned(BanReason),
    /// A URL in the request could not be fetched. The cause goes only to the log, because it would let an
    /// unauthenticated caller probe the network.
    #[error("{0} cannot be fetched")]
    FetchFailed(&'static str, FetchError),
    #[error("there is no such {0}")]
    NotFound(&'static str),
    #[error("this {0} is another user's")]
    NotOwner(&'static str),
    /// The change conflicts with what is stored: the name is taken, or a file owns the object.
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

type AdminResult<T> = Result<T, AdminError>;
