use std::ops::Deref;

use crate::{
    crypto::CryptoError,
    identity::LoginError,
    keyring::BackendError,
    model::{JsonObject, Origin},
    plugin::PluginCallError,
    store::StoreError,
};

pub const USER_DENIED: &str = "the user denied the request";

/// A request that is not served: what the caller is told, and what only the log learns.
#[derive(Clone, Debug)]
pub struct Refusal(Box<RefusalDetails>);

#[derive(Clone, Debug)]
pub struct RefusalDetails {
    pub code: ErrorCode,
    /// Public.
    pub description: String,
    /// Private, where it says more than the description.
    pub reason: Option<String>,
    /// The declaration that decided.
    pub origin: Option<Origin>,
    /// The client whose token was presented.
    pub client_id: Option<String>,
    /// More fields for the reply.
    pub extra: JsonObject,
}

/// RFC 6749 section 5.2, unless noted.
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
    /// There, a request without a token is challenged without an error.
    NoToken,
    /// Holds an error of RFC 9449 section 7.1, for a request that presents an access token.
    InvalidProof(String),
    /// Holds the seconds to wait.
    Throttled(i64),
    /// RFC 8707 section 2.
    InvalidTarget,
    ServerError,
    TemporarilyUnavailable,
    /// The server is at one of its limits.
    Overloaded,
    /// A plugin's denial, or a fault of the HTTP request itself.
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
            Self::InvalidToken | Self::NoToken => "invalid_token",
            Self::InsufficientScope => "insufficient_scope",
            Self::InvalidTarget => "invalid_target",
            Self::ServerError => "server_error",
            Self::TemporarilyUnavailable | Self::Overloaded | Self::Throttled(_) => "temporarily_unavailable",
            Self::InvalidProof(code) | Self::Other(code) => code,
        }
    }
}

/// The characters of an error and its description (RFC 6749 appendix A.7 and A.8).
fn is_error_character(character: char) -> bool {
    matches!(character, ' '..='~') && !matches!(character, '"' | '\\')
}

impl Refusal {
    pub fn new(code: ErrorCode, description: impl AsRef<str>) -> Self {
        const LONGEST: usize = 500;
        let allowed = |character| match character {
            '"' => '\'',
            _ if is_error_character(character) => character,
            _ => '?',
        };
        let description = description.as_ref().chars().take(LONGEST).map(allowed).collect();
        Self(Box::new(RefusalDetails {
            code,
            description,
            reason: None,
            origin: None,
            client_id: None,
            extra: JsonObject::new(),
        }))
    }

    pub fn invalid_request(description: impl AsRef<str>) -> Self {
        Self::new(ErrorCode::InvalidRequest, description)
    }

    /// The same for every cause, so that a stranger learns nothing.
    pub fn invalid_grant(reason: impl ToString) -> Self {
        Self::new(
            ErrorCode::InvalidGrant,
            "the code or token is unknown, expired, revoked, or does not fit this request",
        )
        .because(reason)
    }

    /// With an error that only one extension has.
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

    pub fn because(mut self, reason: impl ToString) -> Self {
        self.0.reason = Some(reason.to_string());
        self
    }

    pub fn decided_by(mut self, origin: &Origin) -> Self {
        self.0.origin = Some(origin.clone());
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

    /// Adds to what the caller is told.
    pub fn with_hint(mut self, hint: &str) -> Self {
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
        let (code, description, origin) = match error {
            LoginError::Backend(error) => return error.into(),
            LoginError::Throttled { seconds_left, .. } => {
                return Self::new(ErrorCode::Throttled(seconds_left), reason);
            }
            LoginError::WrongPassword(_, origin) => {
                (ErrorCode::InvalidGrant, "the username or password is wrong", origin)
            }
            LoginError::FactorRequired(_) => {
                (ErrorCode::InvalidGrant, "this user must sign in with a second factor", None)
            }
            LoginError::NotAdmitted(_, origin) => {
                (ErrorCode::AccessDenied, "this account is not admitted", Some(origin))
            }
            LoginError::Denied(_, origin) => {
                (ErrorCode::AccessDenied, "the identity provider denied the login", Some(origin))
            }
            LoginError::ProviderFailed(_, origin) => {
                (ErrorCode::TemporarilyUnavailable, "the identity provider failed", Some(origin))
            }
        };
        origin.iter().fold(Self::new(code, description).because(reason), Self::decided_by)
    }
}
