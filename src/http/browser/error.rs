//! Errors of browser requests, and the error page or redirect that reports each.

use http::StatusCode;

use crate::{
    http::reply::HttpError,
    identity::LoginError,
    oauth::{
        ErrorCode, Refusal,
        authorize::{AuthorizationError, EndedDeviceRequest, ResponseDelivery},
    },
    pages::PageLink,
    store::StoreError,
};

/// Why a browser request cannot continue, and who is informed of it.
pub enum BrowserError {
    /// The user gets an error page.
    Page(Box<ErrorPage>),
    /// The client gets an error response at its redirect URI.
    SentToClient(ResponseDelivery, Refusal),
}

/// The contents of an error page.
pub struct ErrorPage {
    /// Selects the messages `<kind>-title` and `<kind>-text`.
    pub kind: &'static str,
    pub error: HttpError,
    /// The ways on, the most useful first. `BrowserRequest::finish` adds those that follow from the kind.
    pub links: Vec<PageLink>,
    /// The name of the account that was refused.
    pub refused_user: Option<String>,
}

impl BrowserError {
    pub fn page(kind: &'static str, status: StatusCode, refusal: Refusal) -> Self {
        let error = HttpError { status, refusal };
        Self::Page(Box::new(ErrorPage { kind, error, links: Vec::new(), refused_user: None }))
    }

    /// No identity provider is available to the request.
    pub fn no_provider(refusal: Refusal) -> Self {
        Self::page("no-provider", StatusCode::FORBIDDEN, refusal)
    }

    /// Adds a way on to an error page. `label` is the id of a message. Other errors are unchanged.
    pub fn with_link(mut self, label: &str, url: String) -> Self {
        if let Self::Page(page) = &mut self {
            page.links.push(PageLink { url, label: label.into() });
        }
        self
    }

    /// Names the account that an error page refuses. Other errors are unchanged.
    pub fn about_user(mut self, username: &str) -> Self {
        if let Self::Page(page) = &mut self {
            page.refused_user = Some(username.to_owned());
        }
        self
    }

    /// Whether this is a page that refuses the user, so that another account may succeed.
    pub fn is_page_that_refuses_user(&self) -> bool {
        let Self::Page(page) = self else { return false };
        matches!(page.error.refusal.code, ErrorCode::AccessDenied | ErrorCode::LoginRequired)
    }
}

/// The kind of page for an error of which only the status is known.
pub fn kind_for_status(status: StatusCode) -> &'static str {
    match status {
        StatusCode::TOO_MANY_REQUESTS => "too-many",
        status if status.is_server_error() => "server-error",
        _ => "bad-request",
    }
}

/// The minutes until a caller who is over a limit can try again, rounded up.
pub fn wait_minutes(refusal: &Refusal) -> Option<u64> {
    let ErrorCode::Throttled(seconds) = refusal.code else { return None };
    Some(u64::try_from(seconds).unwrap_or(0).div_ceil(60).max(1))
}

impl From<Refusal> for BrowserError {
    fn from(refusal: Refusal) -> Self {
        let HttpError { mut status, refusal } = refusal.into();
        // A 401 would make the browser show its own password dialog.
        if status == StatusCode::UNAUTHORIZED {
            status = StatusCode::BAD_REQUEST;
        }
        Self::page(kind_for_status(status), status, refusal)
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
            AuthorizationError::Stale(refusal, restart_url) => {
                let error = Self::page("stale", StatusCode::BAD_REQUEST, refusal);
                match restart_url {
                    Some(url) => error.with_link("try-again", url),
                    None => error,
                }
            }
            AuthorizationError::DeviceEnded(ended) => {
                let kind = match ended {
                    EndedDeviceRequest::Expired => "device-expired",
                    EndedDeviceRequest::Allowed => "device-used",
                    EndedDeviceRequest::Denied => "device-denied",
                    EndedDeviceRequest::Cancelled => "device-cancelled",
                };
                Self::page(kind, StatusCode::BAD_REQUEST, ended.refusal())
            }
            // The device flow has no redirect to the client, so the page must give the reason.
            AuthorizationError::Delivered(ResponseDelivery::Device, refusal) => {
                let HttpError { status, refusal } = refusal.into();
                Self::page("device-refused", status, refusal)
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
