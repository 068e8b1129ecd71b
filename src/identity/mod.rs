//! Who the user is: providers, passwords and login sessions.

mod login;
mod sessions;
pub mod upstream;
mod users;

pub use login::throttle::{PasswordAttempt, network_of};
pub use login::{AuthenticationMethod, Login, LoginStep};
pub use sessions::password_binding::{bind_to_password, password_has_changed};
pub use users::assertion::assertion_from_id;
pub use users::{User, account_user, email_of_account};

use crate::{
    config::ServerSettings,
    crypto::{CryptoError, Vault},
    fetch::Fetcher,
    keyring::BackendError,
    model::{Origin, Timestamp},
    registry::Registry,
    store::{Store, StoreError},
};

/// All that is known of users, as of one moment.
#[derive(Clone, Copy)]
pub struct UserDirectory<'a> {
    pub registry: &'a Registry,
    pub store: &'a Store,
    pub vault: &'a Vault,
    pub fetcher: &'a Fetcher,
    pub settings: &'a ServerSettings,
    pub now: Timestamp,
}

/// Why nobody was signed in. Each text is for the log alone.
#[derive(Debug, thiserror::Error)]
pub enum LoginError {
    #[error("{0}")]
    WrongPassword(String, Option<Origin>),
    #[error("too many wrong passwords: server.limits.{limit}")]
    Throttled { limit: &'static str, seconds_left: i64 },
    /// The password of the user with this name was correct, but the caller cannot ask for their second factor.
    #[error("user {0:?} needs a second factor, and this request has only a password")]
    FactorRequired(String),
    /// The provider vouched for somebody who is not let in.
    #[error("{0}")]
    NotAdmitted(String, Origin),
    #[error("the provider answered with the error {0:?}")]
    Denied(String, Origin),
    #[error("{0}")]
    ProviderFailed(String, Origin),
    #[error(transparent)]
    Backend(#[from] BackendError),
}

impl From<CryptoError> for LoginError {
    fn from(error: CryptoError) -> Self {
        Self::Backend(error.into())
    }
}

impl From<StoreError> for LoginError {
    fn from(error: StoreError) -> Self {
        Self::Backend(error.into())
    }
}
