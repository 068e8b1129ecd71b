//! JSON responses, and `HttpError`, which maps a refusal to its status, headers and body.

use http::{HeaderName, HeaderValue, StatusCode, header};
use serde::Serialize;
use serde_json::Value;
use warp::reply::{Reply, Response};

use crate::{
    crypto::CryptoError,
    keyring::BackendError,
    model::RefusalCause,
    oauth::{ErrorCode, Refusal},
    store::StoreError,
};

pub const REALM: &str = "realm=\"grantry\"";
/// RFC 7617 section 2.1.
pub const UTF8_BASIC_CHALLENGE: HeaderValue =
    HeaderValue::from_static("Basic realm=\"grantry\", charset=\"UTF-8\"");

/// A refusal with its HTTP status. It is also stored in the response's extensions, where the log finds it.
#[derive(Clone)]
pub struct HttpError {
    pub status: StatusCode,
    pub refusal: Refusal,
}

/// A response extension with a reason that only the log gets, such as why introspection found a token inactive.
#[derive(Clone)]
pub struct LogNote(pub RefusalCause);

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

/// A JSON response without `no-store`, for public documents.
pub fn public_json(body: &impl Serialize) -> Response {
    warp::reply::json(body).into_response()
}

/// A JSON response that must not be cached.
pub fn json(body: &impl Serialize) -> Response {
    no_store(public_json(body))
}

/// Forbids caching (RFC 6749 section 5.1).
pub fn no_store(response: Response) -> Response {
    with_header(with_header(response, header::CACHE_CONTROL, "no-store"), header::PRAGMA, "no-cache")
}

pub fn empty(status: StatusCode) -> Response {
    status.into_response()
}

impl HttpError {
    /// An `invalid_request` error with the given status.
    pub fn invalid_request(status: StatusCode, description: impl AsRef<str>) -> Self {
        Self { status, refusal: Refusal::invalid_request(description) }
    }

    pub fn not_found() -> Self {
        let refusal = Refusal::new(ErrorCode::Other("not_found".into()), "there is nothing here");
        Self { status: StatusCode::NOT_FOUND, refusal }
    }

    /// Gives `response` the status and headers of this error, and attaches the error for the log. The body is
    /// unchanged.
    pub fn attach_to(self, mut response: Response) -> Response {
        // The response may already report an error of its own, such as a broken template.
        if response.extensions().get::<Self>().is_some() {
            return response;
        }
        *response.status_mut() = self.status;
        if let Some((name, value)) = self.header()
            && let Ok(value) = HeaderValue::try_from(value)
        {
            response.headers_mut().insert(name, value);
        }
        response.extensions_mut().insert(self);
        response
    }

    /// The `WWW-Authenticate` or `Retry-After` header that the error needs, if any.
    fn header(&self) -> Option<(HeaderName, String)> {
        let code = &self.refusal.code;
        Some(match (code, self.status) {
            (ErrorCode::InvalidClient, StatusCode::UNAUTHORIZED) => {
                (header::WWW_AUTHENTICATE, format!("Basic {REALM}"))
            }
            // RFC 6750 section 3.
            (ErrorCode::NoCredentials, _) => (header::WWW_AUTHENTICATE, format!("Bearer {REALM}")),
            (ErrorCode::InvalidToken | ErrorCode::InsufficientScope | ErrorCode::InvalidProof(_), _) => {
                (header::WWW_AUTHENTICATE, format!("Bearer {REALM}, error=\"{}\"", code.as_str()))
            }
            (ErrorCode::Throttled(seconds), _) => (header::RETRY_AFTER, seconds.to_string()),
            (_, StatusCode::SERVICE_UNAVAILABLE) => (header::RETRY_AFTER, "1".into()),
            _ => return None,
        })
    }

    /// The error body of RFC 6749 section 5.2.
    pub fn body(&self) -> Value {
        let mut body = self.refusal.extra.clone();
        body.insert("error".into(), self.refusal.code.as_str().into());
        // `extra` must not supply the description, even if the refusal has none.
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
            | ErrorCode::NoCredentials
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
    fn from(error: HttpError) -> Self {
        let response = json(&error.body());
        error.attach_to(response)
    }
}
