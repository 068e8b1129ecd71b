//! Who the user is.
//!
//! - `users` finds local users and the accounts of providers and plugins.
//! - `login` checks a password or a proxy's header, and `upstream` signs a user in at another OpenID provider.
//! - `sessions` keeps a browser signed in.

mod login;
mod sessions;
pub mod upstream;
mod users;

pub use login::throttle::{AttemptOutcome, PasswordAttempt, network_of};
pub use login::{AuthenticationMethod, Login, LoginStep};
pub use sessions::password_binding::{bind_to_password, password_has_changed};
pub use users::assertion::authority_and_assertion_for_id;
pub use users::cause::{readable_name_of_user, why_local_user_is_disabled};
pub use users::{User, account_user_or_cause, readable_name_of_account, verified_email_of_account};

use crate::{
    config::ServerSettings,
    crypto::{CryptoError, Vault},
    fetch::Fetcher,
    keyring::BackendError,
    model::{Origin, RefusalCause, Timestamp},
    registry::Registry,
    store::{Store, StoreError},
};

/// The entry point for finding users, signing them in and keeping sessions. It belongs to one request, and uses that
/// request's config and time.
#[derive(Clone, Copy)]
pub struct UserDirectory<'a> {
    pub registry: &'a Registry,
    pub store: &'a Store,
    pub vault: &'a Vault,
    pub fetcher: &'a Fetcher,
    pub settings: &'a ServerSettings,
    pub now: Timestamp,
}

/// Why a login failed. The messages are for the log, and are not shown to the user.
#[derive(Debug, thiserror::Error)]
pub enum LoginError {
    /// The password is wrong, or the user is unknown or disabled.
    #[error("{0}")]
    WrongPassword(RefusalCause),
    #[error("too many wrong passwords: server.limits.{limit}")]
    Throttled { limit: &'static str, seconds_left: i64 },
    /// The password of the user with this name was correct, but the caller cannot ask for their second factor.
    #[error("user {0:?} needs a second factor, and this request has only a password")]
    FactorRequired(String),
    /// The provider authenticated a user who is disabled, or whom the config does not admit.
    #[error("{0}")]
    NotAdmitted(RefusalCause),
    /// The provider answered with `access_denied`.
    #[error("the provider answered with the error {0:?}")]
    Denied(String, Origin),
    /// The provider could not be reached, or its response is invalid.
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
