//! The reasons for which a token is invalid.

use crate::{
    model::{RefusalCause, Timestamp, TokenKind},
    store::StoreError,
};

/// The result of checking a token. The outer error means that the check could not be made. The inner error means that
/// the token is invalid.
pub type ValidationResult<T> = Result<Result<T, InvalidReason>, StoreError>;

/// Why a token is invalid. The reason goes to the log and the inspector; a caller learns only that the token is
/// invalid.
#[derive(Debug, thiserror::Error)]
pub enum InvalidReason {
    #[error("the token is unknown")]
    Unknown,
    #[error("the token is of the wrong kind: {0}")]
    WrongKind(TokenKind),
    #[error("the token expired at {0}")]
    Expired(Timestamp),
    #[error("the token was revoked")]
    Revoked,
    #[error("the token's signing key {0} was revoked")]
    KeyRevoked(String),
    #[error("the user has switched the token's grant off")]
    Disabled,
    #[error("the token has reached its usage limit")]
    UsedUp,
    #[error("the token that this one was derived from is no longer valid")]
    AncestorInvalid,
    #[error("the token is bound to a key, and the request has no DPoP proof by that key")]
    SenderConstrained,
    #[error("the token's `cnf` binds it in a way that this server cannot check")]
    UnknownConfirmation,
    #[error("the token's user has a new password")]
    PasswordChanged,
    #[error("the token was used already")]
    Consumed,
    #[error("the token's client {0:?} was out of service at the moment of the request")]
    ClientEnded(String),
    #[error("the token's user {0:?} was out of service at the moment of the request")]
    UserEnded(String),
    #[error("the plugin {0:?}, which made the token's grant, was removed")]
    PluginEnded(String),
    /// A cause that names who or what decided.
    #[error("{0}")]
    Caused(Box<RefusalCause>),
}

impl InvalidReason {
    /// Whether `explain` can say more precisely what happened.
    pub(super) fn is_general(&self) -> bool {
        matches!(
            self,
            Self::Revoked
                | Self::Disabled
                | Self::AncestorInvalid
                | Self::PasswordChanged
                | Self::ClientEnded(_)
                | Self::UserEnded(_)
                | Self::PluginEnded(_)
        )
    }
}

impl From<InvalidReason> for RefusalCause {
    fn from(reason: InvalidReason) -> Self {
        match reason {
            InvalidReason::Caused(cause) => *cause,
            other => other.to_string().into(),
        }
    }
}
