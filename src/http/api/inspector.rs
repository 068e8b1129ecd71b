//! Lets an admin inspect or revoke any token by its value. The value is sent in the body, so proxies do not log it.

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{access::ApiAccess, call::ApiCall, operation::ApiOperation};
use crate::{
    admin::AdminError,
    http::{reply, route::HandlerResult},
    oauth::endpoints::inspect::{self, TokenInspection},
};

pub fn operations() -> Vec<ApiOperation> {
    const INSPECT: &str =
        "Describe a token and why it is valid or invalid; this does not count towards its usage limit";
    const REVOKE: &str = "Revoke a token; revoking a refresh token or a code also revokes its grant";
    vec![
        ApiOperation::new(Method::POST, "/api/tokens/inspect", ApiAccess::Admin, INSPECT, inspect)
            .with_request_schema::<TokenValueBody>()
            .with_response_schema::<TokenInspection>(),
        ApiOperation::new(Method::POST, "/api/tokens/revoke", ApiAccess::Admin, REVOKE, revoke)
            .with_request_schema::<TokenValueBody>(),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct TokenValueBody {
    token: String,
}

async fn inspect(mut call: ApiCall) -> HandlerResult {
    let TokenValueBody { token } = call.read_json_body().await?;
    let engine = call.engine();
    Ok(reply::json(&inspect::inspect(engine, &token, engine.services.clock.now()).await?))
}

async fn revoke(mut call: ApiCall) -> HandlerResult {
    let TokenValueBody { token } = call.read_json_body().await?;
    let engine = call.engine();
    let was_found = inspect::revoke(engine, &token, &call.actor(), engine.services.clock.now()).await?;
    if !was_found {
        return Err(AdminError::NotFound("token").into());
    }
    Ok(reply::empty(StatusCode::OK))
}
