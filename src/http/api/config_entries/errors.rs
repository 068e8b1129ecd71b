//! The errors of `/api/config`. Besides `error` and `error_description`, a body has `field` if one key is at fault.

use http::StatusCode;
use serde_json::{Value, json};
use warp::reply::Response;

use crate::{
    admin::{AdminError, config_entries::EntryError},
    config::FieldProblem,
    http::reply::{self, ErrorFormat, HttpError},
    model::JsonObject,
    oauth::{ErrorCode, Refusal},
};

pub const ERROR_FORMAT: ErrorFormat =
    ErrorFormat { into_response: error_response, fields: ["error", "error_description"] };

/// The member of a refusal's `extra` that has the description as it was written. The refusal's own description is
/// limited to the characters that RFC 6749 allows, so it cannot quote every value.
const EXACT_DESCRIPTION: &str = "exact_description";

fn error_response(error: HttpError) -> Response {
    let mut body = error.body();
    if let Some(exact) = body.as_object_mut().and_then(|members| members.remove(EXACT_DESCRIPTION)) {
        body["error_description"] = exact;
    }
    error.attach_to(reply::json(&body))
}

/// Adds `field` to the errors of an OpenAPI operation.
pub fn describe_field(operation: &mut Value) {
    let field =
        json!({"type": "string", "description": "The key at fault, as in `tokens.format` or `secrets[1]`."});
    operation["responses"]["4XX"]["content"]["application/json"]["schema"]["properties"]["field"] = field;
}

impl From<EntryError> for HttpError {
    fn from(error: EntryError) -> Self {
        let conflict = || ErrorCode::Other("conflict".into());
        let whole_object = |message: String| FieldProblem { field: String::new(), message };
        let (status, code, problem) = match error {
            EntryError::Invalid(problem) => (StatusCode::BAD_REQUEST, ErrorCode::InvalidRequest, problem),
            EntryError::NameConflict(problem) => (StatusCode::CONFLICT, conflict(), problem),
            EntryError::ReadOnly(reason) | EntryError::Other(AdminError::Conflict(reason)) => {
                (StatusCode::CONFLICT, conflict(), whole_object(reason))
            }
            EntryError::Stale => {
                let message = "the object has changed since you read it, so nothing was stored".to_owned();
                (StatusCode::PRECONDITION_FAILED, ErrorCode::Other("stale".into()), whole_object(message))
            }
            EntryError::Other(banned @ AdminError::Banned(_)) => {
                (StatusCode::BAD_REQUEST, ErrorCode::InvalidRequest, whole_object(banned.to_string()))
            }
            EntryError::Other(error) => return error.into(),
        };

        let FieldProblem { field, message } = problem;
        let description = if field.is_empty() { message } else { format!("{field}: {message}") };
        let mut extra = JsonObject::from_iter([(EXACT_DESCRIPTION.into(), description.as_str().into())]);
        if !field.is_empty() {
            extra.insert("field".into(), field.into());
        }
        Self { status, refusal: Refusal::new(code, description).with_fields(extra) }
    }
}
