//! JSON replies, and the one mapping from a refusal to what the wire shows.

use http::{HeaderName, HeaderValue, StatusCode, header};
use serde::Serialize;
use serde_json::Value;
use warp::reply::{Reply, Response};

use crate::{
    crypto::CryptoError,
    keyring::BackendError,
    oauth::{ErrorCode, Refusal},
    store::StoreError,
};

pub const REALM: &str = "realm=\"grantry\"";
/// RFC 7617 section 2.1.
pub const UTF8_BASIC_CHALLENGE: HeaderValue =
    HeaderValue::from_static("Basic realm=\"grantry\", charset=\"UTF-8\"");

/// A refusal with its status. It travels with the reply, for the log.
#[derive(Clone)]
pub struct HttpError {
    pub status: StatusCode,
    pub refusal: Refusal,
}

/// Travels with a reply that is no refusal, yet leaves something unsaid that the log should have.
#[derive(Clone)]
pub struct LogNote(pub String);

/// How an API writes its errors.
#[derive(Clone, Copy)]
pub struct ErrorFormat {
    pub into_response: fn(HttpError) -> Response,
    /// The two fields of an error body, for the OpenAPI document. The first is always present.
    pub fields: [&'static str; 2],
}

impl ErrorFormat {
    /// The format of RFC 6749 section 5.2.
    pub const OAUTH: Self = Self { into_response: Response::from, fields: ["error", "error_description"] };
}

pub fn with_header(mut response: Response, name: HeaderName, value: &'static str) -> Response {
    response.headers_mut().insert(name, HeaderValue::from_static(value));
    response
}

/// For what anybody may read and keep.
pub fn public_json(body: &impl Serialize) -> Response {
    warp::reply::json(body).into_response()
}

pub fn json(body: &impl Serialize) -> Response {
    no_store(public_json(body))
}

/// RFC 6749 section 5.1.
pub fn no_store(response: Response) -> Response {
    with_header(with_header(response, header::CACHE_CONTROL, "no-store"), header::PRAGMA, "no-cache")
}

pub fn empty(status: StatusCode) -> Response {
    status.into_response()
}

impl HttpError {
    /// A fault of the HTTP request itself.
    pub fn invalid_request(status: StatusCode, description: impl AsRef<str>) -> Self {
        Self { status, refusal: Refusal::invalid_request(description) }
    }

    pub fn not_found() -> Self {
        let refusal = Refusal::new(ErrorCode::Other("not_found".into()), "there is nothing here");
        Self { status: StatusCode::NOT_FOUND, refusal }
    }

    /// Makes `response`, whatever its body, the reply to this problem.
    pub fn attach_to(self, mut response: Response) -> Response {
        // It failed in its own right, as with a broken template.
        if response.extensions().get::<Self>().is_some() {
            return response;
        }
        *response.status_mut() = self.status;
        let header = self.header().and_then(|(name, value)| Some((name, HeaderValue::try_from(value).ok()?)));
        response.headers_mut().extend(header);
        response.extensions_mut().insert(self);
        response
    }

    fn header(&self) -> Option<(HeaderName, String)> {
        let code = &self.refusal.code;
        Some(match (code, self.status) {
            (ErrorCode::InvalidClient, StatusCode::UNAUTHORIZED) => {
                (header::WWW_AUTHENTICATE, format!("Basic {REALM}"))
            }
            // RFC 6750 section 3.
            (ErrorCode::NoToken, _) => (header::WWW_AUTHENTICATE, format!("Bearer {REALM}")),
            (ErrorCode::InvalidToken | ErrorCode::InsufficientScope | ErrorCode::InvalidProof(_), _) => {
                (header::WWW_AUTHENTICATE, format!("Bearer {REALM}, error=\"{}\"", code.as_str()))
            }
            (ErrorCode::Throttled(seconds), _) => (header::RETRY_AFTER, seconds.to_string()),
            (_, StatusCode::SERVICE_UNAVAILABLE) => (header::RETRY_AFTER, "1".into()),
            _ => return None,
        })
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

impl From<Refusal> for HttpError {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal.code {
            ErrorCode::InvalidClient
            | ErrorCode::InvalidToken
            | ErrorCode::NoToken
            | ErrorCode::InvalidProof(_) => StatusCode::UNAUTHORIZED,
            ErrorCode::InsufficientScope => StatusCode::FORBIDDEN,
            ErrorCode::Throttled(_) => StatusCode::TOO_MANY_REQUESTS,
            ErrorCode::ServerError => StatusCode::INTERNAL_SERVER_ERROR,
            ErrorCode::TemporarilyUnavailable | ErrorCode::Overloaded => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_REQUEST,
        };
        Self { status, refusal }
    }
}

impl From<StoreError> for HttpError {
    fn from(error: StoreError) -> Self {
        Refusal::from(error).into()
    }
}

impl From<BackendError> for HttpError {
    fn from(error: BackendError) -> Self {
        Refusal::from(error).into()
    }
}

impl From<CryptoError> for HttpError {
    fn from(error: CryptoError) -> Self {
        Refusal::from(error).into()
    }
}

impl From<HttpError> for Response {
    fn from(problem: HttpError) -> Self {
        let response = json(&problem.body());
        problem.attach_to(response)
    }
}
