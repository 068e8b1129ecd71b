//! JSON replies, and the one mapping from a refusal to what the wire shows.

use http::{HeaderName, HeaderValue, StatusCode, header};
use serde::Serialize;
use serde_json::Value;
use warp::reply::{Reply, Response};

use crate::oauth::{Code, Refusal};

/// A refusal with its status. It travels with the reply, for the log.
#[derive(Clone)]
pub struct Problem {
    pub status: StatusCode,
    pub refusal: Refusal,
}

/// Travels with a reply that is no refusal, yet leaves something unsaid that the log should have.
#[derive(Clone)]
pub struct Note(pub String);

pub fn with_header(mut response: Response, name: HeaderName, value: &'static str) -> Response {
    response.headers_mut().insert(name, HeaderValue::from_static(value));
    response
}

/// For what anybody may read and keep.
pub fn public_json(body: &impl Serialize) -> Response {
    warp::reply::json(body).into_response()
}

/// RFC 6749 section 5.1.
pub fn json(body: &impl Serialize) -> Response {
    with_header(with_header(public_json(body), header::CACHE_CONTROL, "no-store"), header::PRAGMA, "no-cache")
}

pub fn empty(status: StatusCode) -> Response {
    status.into_response()
}

impl Problem {
    /// A fault of the HTTP request itself.
    pub fn of_request(status: StatusCode, description: impl AsRef<str>) -> Self {
        Self { status, refusal: Refusal::invalid_request(description) }
    }

    /// RFC 6749 section 5.2.
    pub fn body(&self) -> Value {
        let mut body = self.refusal.extra.clone();
        body.insert("error".into(), self.refusal.code.as_str().into());
        body.remove("error_description");
        if !self.refusal.description.is_empty() {
            body.insert("error_description".into(), self.refusal.description.clone().into());
        }
        body.into()
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal.code {
            Code::InvalidClient => StatusCode::UNAUTHORIZED,
            Code::ServerError => StatusCode::INTERNAL_SERVER_ERROR,
            Code::TemporarilyUnavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_REQUEST,
        };
        Self { status, refusal }
    }
}

impl From<Problem> for Response {
    fn from(problem: Problem) -> Self {
        let mut response = json(&problem.body());
        *response.status_mut() = problem.status;
        let mut response = match problem.status {
            StatusCode::UNAUTHORIZED => {
                with_header(response, header::WWW_AUTHENTICATE, "Basic realm=\"grantry\"")
            }
            StatusCode::SERVICE_UNAVAILABLE => with_header(response, header::RETRY_AFTER, "1"),
            // The rest of the request is not going to be read.
            StatusCode::PAYLOAD_TOO_LARGE | StatusCode::REQUEST_TIMEOUT => {
                with_header(response, header::CONNECTION, "close")
            }
            _ => response,
        };
        response.extensions_mut().insert(problem);
        response
    }
}
