//! Each API's own shape of an error.

use http::{StatusCode, header};
use serde_json::{Value, json};
use warp::reply::Response;

use crate::{
    admin::AdminError,
    http::reply::{self, HttpError},
    oauth::{ErrorCode, Refusal},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    Admin,
    Management,
    Grants,
    Registration,
}

impl Family {
    pub fn of(path: &str) -> Option<Self> {
        match path.split('/').nth(1)? {
            "api" => Some(Self::Admin),
            "management" => Some(Self::Management),
            "mga" => Some(Self::Grants),
            "register" | "resource" => Some(Self::Registration),
            _ => None,
        }
    }

    pub fn reply(self, mut problem: HttpError) -> Response {
        let description = problem.refusal.description.as_str();
        let body = match self {
            Self::Admin => json!({"error": "Error", "error_description": description}),
            Self::Management => json!({"status": "error", "description": description}),
            Self::Grants | Self::Registration => problem.body(),
        };
        let is_misuse = matches!(&problem.refusal.code, ErrorCode::Other(code) if [UNKNOWN_ITEM, CONFLICT].contains(&code.as_str()));
        match (self, problem.status) {
            (Self::Management | Self::Registration, _) if is_misuse => {
                problem.status = StatusCode::BAD_REQUEST
            }
            (Self::Management, StatusCode::SERVICE_UNAVAILABLE) => {
                problem.status = StatusCode::INTERNAL_SERVER_ERROR
            }
            _ => {}
        }
        let mut response = problem.attach_to(reply::json(&body));
        if self == Self::Management && response.status() == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, reply::UTF8_BASIC_CHALLENGE);
        }
        response
    }

    pub fn error_schema(self) -> Value {
        let names =
            if self == Self::Management { ["status", "description"] } else { ["error", "error_description"] };
        json!({"type": "object", "required": [names[0]], "properties": {names[0]: {"type": "string"}, names[1]: {"type": "string"}}})
    }
}

const UNKNOWN_ITEM: &str = "unknown_item";
const CONFLICT: &str = "conflict";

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
