//! The management API of MediationZone's Authorization Server, by default under `/management`.

mod clients;
pub mod paths;
mod scopes;

use http::{StatusCode, header};
use serde_json::json;
use warp::reply::Response;

use crate::{
    config::Compat,
    http::{
        api, protocol,
        reply::{self, ErrorFormat, HttpError},
        route::Route,
    },
    oauth::Dialect,
};

const DIALECT: Dialect =
    Dialect { client_credentials_only: true, invalid_client_is_400: true, ..Dialect::STANDARD };

/// The errors of the scope and client operations. The token endpoint sends OAuth errors.
const ERROR_FORMAT: ErrorFormat =
    ErrorFormat { into_response: error_response, fields: ["status", "description"] };

pub fn routes() -> Vec<Route> {
    let mut routes =
        vec![protocol::token_route(paths::TOKEN_PATH, DIALECT).with_metric_label(paths::TOKEN_PATH)];
    for operation in scopes::operations().into_iter().chain(clients::operations()) {
        routes.push(operation.into_route(ERROR_FORMAT));
    }
    routes.into_iter().map(|route| route.enabled_by(Compat::Management)).collect()
}

/// This API uses status 400 for an unknown or duplicate name, and 500 for every failure of the server.
fn error_response(mut error: HttpError) -> Response {
    if api::is_not_found_or_conflict(&error) {
        error.status = StatusCode::BAD_REQUEST;
    } else if error.status == StatusCode::SERVICE_UNAVAILABLE {
        error.status = StatusCode::INTERNAL_SERVER_ERROR;
    }

    let body = json!({"status": "error", "description": error.refusal.description});
    let mut response = error.attach_to(reply::json(&body));
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, reply::UTF8_BASIC_CHALLENGE);
    }
    response
}
