//! Any token, by its value. That travels in the body, and so stays out of proxies' logs.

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
    const INSPECT: &str = "Say what a token is, and why it is or is not good; counts no use";
    const REVOKE: &str = "Revoke a token; a refresh token or a code takes its grant along";
    vec![
        ApiOperation::new(Method::POST, "/api/tokens/inspect", ApiAccess::Admin, INSPECT, inspect)
            .takes::<TokenValueBody>()
            .gives::<TokenInspection>(),
        ApiOperation::new(Method::POST, "/api/tokens/revoke", ApiAccess::Admin, REVOKE, revoke)
            .takes::<TokenValueBody>(),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct TokenValueBody {
    token: String,
}

async fn inspect(mut call: ApiCall) -> HandlerResult {
    let (TokenValueBody { token }, engine) = (call.json().await?, call.engine());
    Ok(reply::json(&inspect::inspect(engine, &token, engine.services.clock.now()).await?))
}

async fn revoke(mut call: ApiCall) -> HandlerResult {
    let (TokenValueBody { token }, engine) = (call.json().await?, call.engine());
    match inspect::revoke(engine, &token, &call.actor(), engine.services.clock.now()).await? {
        true => Ok(reply::empty(StatusCode::OK)),
        false => Err(AdminError::NotFound("token").into()),
    }
}
