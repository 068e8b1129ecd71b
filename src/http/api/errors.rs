//! The error format of `/api`, and the status and error code of each `AdminError`.

use http::StatusCode;
use serde_json::json;
use warp::reply::Response;

use crate::{
    admin::AdminError,
    http::reply::{self, ErrorFormat, HttpError},
    oauth::{ErrorCode, Refusal},
};

const UNKNOWN_ITEM: &str = "unknown_item";
const CONFLICT: &str = "conflict";

/// The error format of every route under `/api`. `error` is always the word `Error`.
pub const ERROR_FORMAT: ErrorFormat =
    ErrorFormat { into_response: error_response, fields: ["error", "error_description"] };

fn error_response(error: HttpError) -> Response {
    let mut body = error.refusal.extra.clone();
    body.insert("error".into(), json!("Error"));
    body.insert("error_description".into(), json!(error.refusal.description));
    error.attach_to(reply::json(&body))
}

/// Whether the error was an `AdminError::NotFound` or `AdminError::Conflict`. Some APIs answer those with 400.
pub fn is_not_found_or_conflict(error: &HttpError) -> bool {
    matches!(&error.refusal.code, ErrorCode::Other(code) if code == UNKNOWN_ITEM || code == CONFLICT)
}

impl From<AdminError> for HttpError {
    fn from(error: AdminError) -> Self {
        let (status, code) = match error {
            AdminError::Backend(error) => return Refusal::from(error).into(),
            AdminError::Io(_) => return Refusal::server_error(error).into(),
            AdminError::Invalid(_)
            | AdminError::InvalidRedirect(_)
            | AdminError::Banned(_)
            | AdminError::FetchFailed(..) => (StatusCode::BAD_REQUEST, ErrorCode::InvalidRequest),
            AdminError::NotFound(_) => (StatusCode::NOT_FOUND, ErrorCode::Other(UNKNOWN_ITEM.into())),
            AdminError::NotOwner(_) => (StatusCode::FORBIDDEN, ErrorCode::AccessDenied),
            AdminError::Conflict(_) => (StatusCode::CONFLICT, ErrorCode::Other(CONFLICT.into())),
        };
        Self { status, refusal: Refusal::new(code, error.to_string()) }
    }
}
