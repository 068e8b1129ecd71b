//! Errors of browser requests, and the error page or redirect that reports each.

use http::StatusCode;

use crate::{
    http::reply::HttpError,
    identity::LoginError,
    oauth::{
        ErrorCode, Refusal, USER_DENIED,
        authorize::{AuthorizationError, ResponseDelivery},
    },
    store::StoreError,
};

/// Why a browser request cannot continue, and who is informed of it.
pub enum BrowserError {
    /// The user gets an error page with the messages `<kind>-title` and `<kind>-text`.
    Page { kind: &'static str, error: HttpError, retry_url: Option<String> },
    /// The client gets an error response at its redirect URI.
    SentToClient(ResponseDelivery, Refusal),
    /// The user denied a device's request. The page confirms that, with status 200.
    DeviceDenied(Refusal),
}

impl BrowserError {
    pub fn page(kind: &'static str, status: StatusCode, refusal: Refusal) -> Self {
        Self::Page { kind, error: HttpError { status, refusal }, retry_url: None }
    }

    /// No identity provider is available to the request.
    pub fn no_provider(refusal: Refusal) -> Self {
        Self::page("no-provider", StatusCode::FORBIDDEN, refusal)
    }

    /// Adds a "try again" link to an error page. Other errors are unchanged.
    pub fn with_retry_link(self, url: String) -> Self {
        match self {
            Self::Page { kind, error, .. } => Self::Page { kind, error, retry_url: Some(url) },
            other => other,
        }
    }
}

impl From<Refusal> for BrowserError {
    fn from(refusal: Refusal) -> Self {
        let mut error = HttpError::from(refusal);
        // A 401 would make the browser show its own password dialog.
        if error.status == StatusCode::UNAUTHORIZED {
            error.status = StatusCode::BAD_REQUEST;
        }
        let kind = match error.status {
            StatusCode::TOO_MANY_REQUESTS => "too-many",
            status if status.is_server_error() => "server-error",
            _ => "bad-request",
        };
        Self::Page { kind, error, retry_url: None }
    }
}

impl From<StoreError> for BrowserError {
    fn from(error: StoreError) -> Self {
        Refusal::from(error).into()
    }
}

impl From<AuthorizationError> for BrowserError {
    fn from(error: AuthorizationError) -> Self {
        match error {
            AuthorizationError::Page(refusal)
                if matches!(refusal.code, ErrorCode::AccessDenied | ErrorCode::LoginRequired) =>
            {
                Self::page("not-admitted", StatusCode::FORBIDDEN, refusal)
            }
            AuthorizationError::Page(refusal) => refusal.into(),
            AuthorizationError::NoProvider(refusal) => Self::no_provider(refusal),
            AuthorizationError::Stale(refusal, retry_url) => {
                Self::Page { kind: "stale", error: refusal.into(), retry_url }
            }
            AuthorizationError::Delivered(ResponseDelivery::Device, refusal)
                if refusal.description == USER_DENIED =>
            {
                Self::DeviceDenied(refusal)
            }
            // The device flow has no redirect to the client, so the page must give the reason.
            AuthorizationError::Delivered(ResponseDelivery::Device, refusal) => {
                Self::Page { kind: "device-refused", error: refusal.into(), retry_url: None }
            }
            AuthorizationError::Delivered(delivery, refusal) => Self::SentToClient(delivery, refusal),
        }
    }
}

impl From<LoginError> for BrowserError {
    fn from(error: LoginError) -> Self {
        match error {
            LoginError::NotAdmitted(..) => Self::page("not-admitted", StatusCode::FORBIDDEN, error.into()),
            LoginError::Denied(..) => Self::page("provider-denied", StatusCode::FORBIDDEN, error.into()),
            LoginError::ProviderFailed(..) => {
                Self::page("provider-failed", StatusCode::BAD_GATEWAY, error.into())
            }
            _ => Refusal::from(error).into(),
        }
    }
}
