//! Refusals: requests that are answered with an OAuth error.

use std::ops::Deref;

use crate::{
    crypto::CryptoError,
    identity::LoginError,
    keyring::BackendError,
    model::{Decider, JsonObject, RefusalCause},
    plugin::PluginCallError,
    store::StoreError,
};

pub const USER_DENIED: &str = "the user denied the request";

/// An OAuth error response, with the private details that go only to the log.
#[derive(Clone, Debug)]
pub struct Refusal(Box<RefusalDetails>);

/// The contents of a [`Refusal`]. They are boxed to keep every `Result` small.
#[derive(Clone, Debug)]
pub struct RefusalDetails {
    pub code: ErrorCode,
    /// The `error_description` that the caller sees.
    pub description: String,
    /// The cause for the log, if it says more than the caller may know.
    pub reason: Option<String>,
    /// The declaration that decided the refusal, if one did.
    pub decider: Option<Decider>,
    /// The client whose token was presented.
    pub client_id: Option<String>,
    /// More fields for the error response.
    pub extra: JsonObject,
}

/// The `error` of a refusal, which also decides the HTTP status. The codes are from RFC 6749 section 5.2 unless
/// noted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ErrorCode {
    InvalidRequest,
    InvalidClient,
    UnauthorizedClient,
    UnsupportedGrantType,
    InvalidGrant,
    InvalidScope,
    /// RFC 6749 section 4.1.2.1.
    AccessDenied,
    UnsupportedResponseType,
    /// OpenID Connect Core section 3.1.2.6.
    LoginRequired,
    ConsentRequired,
    /// RFC 6750 section 3.1.
    InvalidToken,
    InsufficientScope,
    /// The request has no usable credentials. Its challenge has no error code (RFC 6750 section 3.1).
    NoCredentials,
    /// A DPoP error with this code, for a request that presents an access token (RFC 9449 section 7.1).
    InvalidProof(String),
    /// The caller is over a limit, and must wait this many seconds.
    Throttled(i64),
    /// RFC 8707 section 2.
    InvalidTarget,
    ServerError,
    TemporarilyUnavailable,
    /// The server is at one of its limits.
    Overloaded,
    /// Any other code: that of a protocol extension, of a plugin's denial, or of a malformed HTTP request.
    Other(String),
}

impl ErrorCode {
    pub fn as_str(&self) -> &str {
        match self {
            Self::InvalidRequest => "invalid_request",
            Self::InvalidClient => "invalid_client",
            Self::UnauthorizedClient => "unauthorized_client",
            Self::UnsupportedGrantType => "unsupported_grant_type",
            Self::InvalidGrant => "invalid_grant",
            Self::InvalidScope => "invalid_scope",
            Self::AccessDenied => "access_denied",
            Self::UnsupportedResponseType => "unsupported_response_type",
            Self::LoginRequired => "login_required",
            Self::ConsentRequired => "consent_required",
            Self::InvalidToken | Self::NoCredentials => "invalid_token",
            Self::InsufficientScope => "insufficient_scope",
            Self::InvalidTarget => "invalid_target",
            Self::ServerError => "server_error",
            Self::TemporarilyUnavailable | Self::Overloaded | Self::Throttled(_) => "temporarily_unavailable",
            Self::InvalidProof(code) | Self::Other(code) => code,
        }
    }
}

/// Whether a character is allowed in `error` and `error_description` (RFC 6749 appendix A.7 and A.8).
fn is_error_character(character: char) -> bool {
    matches!(character, ' '..='~') && !matches!(character, '"' | '\\')
}

impl Refusal {
    /// The description is shortened, and characters that RFC 6749 forbids are replaced.
    pub fn new(code: ErrorCode, description: impl AsRef<str>) -> Self {
        const MAX_DESCRIPTION_LENGTH: usize = 500;
        let sanitize = |character| match character {
            '"' => '\'',
            _ if is_error_character(character) => character,
            _ => '?',
        };
        let description = description.as_ref().chars().take(MAX_DESCRIPTION_LENGTH).map(sanitize).collect();
        Self(Box::new(RefusalDetails {
            code,
            description,
            reason: None,
            decider: None,
            client_id: None,
            extra: JsonObject::new(),
        }))
    }

    pub fn invalid_request(description: impl AsRef<str>) -> Self {
        Self::new(ErrorCode::InvalidRequest, description)
    }

    /// The description is the same for every cause, so that the caller learns nothing about a token that is not
    /// theirs.
    pub fn invalid_grant(reason: impl ToString) -> Self {
        Self::new(
            ErrorCode::InvalidGrant,
            "the code or token is unknown, expired, revoked, or does not fit this request",
        )
        .because(reason)
    }

    /// Like [`Self::invalid_grant`], for a cause that a declaration may have decided.
    pub fn invalid_grant_caused_by(cause: impl Into<RefusalCause>) -> Self {
        Self::invalid_grant("").caused_by(cause.into())
    }

    /// A refusal with an error code that only one protocol extension uses.
    pub fn extension(error: &str, description: impl AsRef<str>) -> Self {
        Self::new(ErrorCode::Other(error.into()), description)
    }

    pub fn no_provider(reason: impl ToString) -> Self {
        Self::new(ErrorCode::AccessDenied, "Unable to determine identity provider").because(reason)
    }

    pub fn server_error(reason: impl ToString) -> Self {
        Self::new(ErrorCode::ServerError, "the server failed; its log has the cause under this request's id")
            .because(reason)
    }

    pub fn unavailable(reason: impl ToString) -> Self {
        Self::new(ErrorCode::TemporarilyUnavailable, "the server cannot do this now; try again")
            .because(reason)
    }

    /// Sets the reason, which goes only to the log.
    pub fn because(mut self, reason: impl ToString) -> Self {
        self.0.reason = Some(reason.to_string());
        self
    }

    /// Names the declaration that decided the refusal. Name a key of it, unless it decides as a whole.
    pub fn decided_by(mut self, decider: impl Into<Decider>) -> Self {
        self.0.decider = Some(decider.into());
        self
    }

    /// Sets the reason, and the declaration that decided if there is one.
    pub fn caused_by(mut self, cause: RefusalCause) -> Self {
        self.0.reason = Some(cause.reason);
        self.0.decider = cause.decider;
        self
    }

    pub fn for_client(mut self, client_id: &str) -> Self {
        self.0.client_id = Some(client_id.to_owned());
        self
    }

    pub fn with_code(mut self, code: ErrorCode) -> Self {
        self.0.code = code;
        self
    }

    /// Appends a hint to the description and to the reason.
    pub fn with_hint(mut self, hint: &str) -> Self {
        // The hint may quote the request, so it passes through `new`, which shortens and sanitizes it.
        let hint = Self::invalid_request(hint).0.description;
        self.0.description = format!("{}; {hint}", self.description);
        self.0.reason = self.0.reason.take().map(|reason| format!("{reason}; {hint}"));
        self
    }

    pub fn with_fields(mut self, extra: JsonObject) -> Self {
        self.0.extra = extra;
        self
    }

    pub fn from_plugin_error(name: &str, error: &PluginCallError) -> Self {
        let reason = format!("plugin {name:?}: {error}");
        match error {
            PluginCallError::Timeout(_) | PluginCallError::Overloaded => Self::unavailable(reason),
            PluginCallError::ErrorReply(_) | PluginCallError::Broken(_) => Self::server_error(reason),
        }
    }
}

impl Deref for Refusal {
    type Target = RefusalDetails;

    fn deref(&self) -> &RefusalDetails {
        &self.0
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Unavailable(_) | StoreError::ReadOnly | StoreError::Conflict => {
                Self::unavailable(error)
            }
            _ => Self::server_error(error),
        }
    }
}

impl From<CryptoError> for Refusal {
    fn from(error: CryptoError) -> Self {
        match error {
            CryptoError::Busy => Self::unavailable(error),
            _ => Self::server_error(error),
        }
    }
}

impl From<BackendError> for Refusal {
    fn from(error: BackendError) -> Self {
        match error {
            BackendError::Store(error) => error.into(),
            BackendError::Crypto(error) => error.into(),
        }
    }
}

impl From<LoginError> for Refusal {
    fn from(error: LoginError) -> Self {
        let reason = error.to_string();
        let (code, description, decider) = match error {
            LoginError::Backend(error) => return error.into(),
            LoginError::Throttled { seconds_left, .. } => {
                return Self::new(ErrorCode::Throttled(seconds_left), reason);
            }
            LoginError::WrongPassword(cause) => {
                (ErrorCode::InvalidGrant, "the username or password is wrong", cause.decider)
            }
            LoginError::FactorRequired(_) => {
                (ErrorCode::InvalidGrant, "this user must sign in with a second factor", None)
            }
            LoginError::NotAdmitted(cause) => {
                (ErrorCode::AccessDenied, "this account is not admitted", cause.decider)
            }
            // The provider decided, and not its declaration.
            LoginError::Denied(..) => {
                (ErrorCode::AccessDenied, "the identity provider denied the login", None)
            }
            // The declaration says which provider that is, and may have a wrong address or secret.
            LoginError::ProviderFailed(_, origin) => {
                (ErrorCode::TemporarilyUnavailable, "the identity provider failed", Some((&origin).into()))
            }
        };
        Self::new(code, description).caused_by(RefusalCause { reason, decider })
    }
}
