//! A visit that cannot go on, and how the person learns of it.

use http::StatusCode;
use warp::reply::Response;

use super::request::BrowserRequest;
use crate::{
    http::reply::HttpError,
    identity::LoginError,
    oauth::{
        ErrorCode, Refusal, USER_DENIED,
        authorize::{AuthorizationError, ResponseDelivery},
    },
    pages::{MessagePage, Page, PageLink},
    store::StoreError,
};

pub enum BrowserError {
    /// `kind` selects the page's words.
    Page { kind: &'static str, problem: HttpError, retry_url: Option<String> },
    /// The client is told.
    Delivered(ResponseDelivery, Refusal),
    /// The user turned a device down, which is no fault.
    DeviceDenied(Refusal),
}

impl BrowserError {
    pub fn page(kind: &'static str, status: StatusCode, refusal: Refusal) -> Self {
        Self::Page { kind, problem: HttpError { status, refusal }, retry_url: None }
    }

    pub fn no_provider(refusal: Refusal) -> Self {
        Self::page("no-provider", StatusCode::FORBIDDEN, refusal)
    }

    pub fn with_retry(self, url: String) -> Self {
        match self {
            Self::Page { kind, problem, .. } => Self::Page { kind, problem, retry_url: Some(url) },
            other => other,
        }
    }

    pub fn into_response(self, visit: &BrowserRequest) -> Response {
        match self {
            Self::Delivered(delivery, refusal) => {
                let response = visit.deliver(delivery);
                HttpError { status: response.status(), refusal }.attach_to(response)
            }
            Self::DeviceDenied(refusal) => {
                let page = visit
                    .page(&Page::Message(MessagePage { kind: "device-refused", ..MessagePage::default() }));
                HttpError { status: StatusCode::OK, refusal }.attach_to(page)
            }
            Self::Page { kind, problem, retry_url } => {
                let page = visit.page(&Page::Message(MessagePage {
                    kind,
                    link: retry_url.map(|url| PageLink { url, label: "try-again".into() }),
                    detail: Some(problem.refusal.description.clone()),
                    request_id: Some(visit.http.caller().request_id.clone()),
                    ..MessagePage::default()
                }));
                problem.attach_to(page)
            }
        }
    }
}

impl From<Refusal> for BrowserError {
    fn from(refusal: Refusal) -> Self {
        let mut problem = HttpError::from(refusal);
        // It would make the browser ask for a password.
        if problem.status == StatusCode::UNAUTHORIZED {
            problem.status = StatusCode::BAD_REQUEST;
        }
        let kind = match problem.status {
            StatusCode::TOO_MANY_REQUESTS => "too-many",
            status if status.is_server_error() => "server-error",
            _ => "bad-request",
        };
        Self::Page { kind, problem, retry_url: None }
    }
}

impl From<StoreError> for BrowserError {
    fn from(error: StoreError) -> Self {
        Refusal::from(error).into()
    }
}

impl From<AuthorizationError> for BrowserError {
    fn from(rejection: AuthorizationError) -> Self {
        match rejection {
            AuthorizationError::Page(refusal)
                if matches!(refusal.code, ErrorCode::AccessDenied | ErrorCode::LoginRequired) =>
            {
                Self::page("not-admitted", StatusCode::FORBIDDEN, refusal)
            }
            AuthorizationError::Page(refusal) => refusal.into(),
            AuthorizationError::NoProvider(refusal) => Self::no_provider(refusal),
            AuthorizationError::Stale(refusal, retry_url) => {
                Self::Page { kind: "stale", problem: refusal.into(), retry_url }
            }
            AuthorizationError::Delivered(ResponseDelivery::Device, refusal)
                if refusal.description == USER_DENIED =>
            {
                Self::DeviceDenied(refusal)
            }
            // A device's user has nobody else to tell them why.
            AuthorizationError::Delivered(ResponseDelivery::Device, refusal) => {
                Self::Page { kind: "device-refused", problem: refusal.into(), retry_url: None }
            }
            AuthorizationError::Delivered(delivery, refusal) => Self::Delivered(delivery, refusal),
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
