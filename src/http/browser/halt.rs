//! A visit that cannot go on, and how the person learns of it.

use http::StatusCode;
use warp::reply::Response;

use super::visit::Visit;
use crate::{
    http::reply::Problem,
    identity::LoginError,
    oauth::{
        Code, Refusal, USER_DENIED,
        authorize::{Delivery, Rejection},
    },
    pages::{Link, Message, Page},
    store::StoreError,
};

pub enum Halt {
    /// `kind` selects the page's words.
    Page { kind: &'static str, problem: Problem, retry_url: Option<String> },
    /// The client is told.
    Delivered(Delivery, Refusal),
    /// The user turned a device down, which is no fault.
    Declined(Refusal),
}

impl Halt {
    pub fn page(kind: &'static str, status: StatusCode, refusal: Refusal) -> Self {
        Self::Page { kind, problem: Problem { status, refusal }, retry_url: None }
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

    pub fn show(self, visit: &Visit) -> Response {
        match self {
            Self::Delivered(delivery, refusal) => {
                let response = visit.deliver(delivery);
                Problem { status: response.status(), refusal }.attach(response)
            }
            Self::Declined(refusal) => {
                let page =
                    visit.page(&Page::Message(Message { kind: "device-refused", ..Message::default() }));
                Problem { status: StatusCode::OK, refusal }.attach(page)
            }
            Self::Page { kind, problem, retry_url } => {
                let page = visit.page(&Page::Message(Message {
                    kind,
                    link: retry_url.map(|url| Link { url, label: "try-again".into() }),
                    detail: Some(problem.refusal.description.clone()),
                    request_id: Some(visit.request.caller().request_id.clone()),
                    ..Message::default()
                }));
                problem.attach(page)
            }
        }
    }
}

impl From<Refusal> for Halt {
    fn from(refusal: Refusal) -> Self {
        let mut problem = Problem::from(refusal);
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

impl From<StoreError> for Halt {
    fn from(error: StoreError) -> Self {
        Refusal::from(error).into()
    }
}

impl From<Rejection> for Halt {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Page(refusal) if matches!(refusal.code, Code::AccessDenied | Code::LoginRequired) => {
                Self::page("not-admitted", StatusCode::FORBIDDEN, refusal)
            }
            Rejection::Page(refusal) => refusal.into(),
            Rejection::NoProvider(refusal) => Self::no_provider(refusal),
            Rejection::Stale(refusal, retry_url) => {
                Self::Page { kind: "stale", problem: refusal.into(), retry_url }
            }
            Rejection::Delivered(Delivery::Device, refusal) if refusal.description == USER_DENIED => {
                Self::Declined(refusal)
            }
            // A device's user has nobody else to tell them why.
            Rejection::Delivered(Delivery::Device, refusal) => {
                Self::Page { kind: "device-refused", problem: refusal.into(), retry_url: None }
            }
            Rejection::Delivered(delivery, refusal) => Self::Delivered(delivery, refusal),
        }
    }
}

impl From<LoginError> for Halt {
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
