//! Any token, by its value. That travels in the body, and so stays out of proxies' logs.

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    admin::AdminError,
    http::{
        api::{access::Access, call::Call, operation::Operation},
        reply,
        route::Outcome,
    },
    oauth::inspect::{self, Inspection},
};

pub fn operations() -> Vec<Operation> {
    const INSPECT: &str = "Say what a token is, and why it is or is not good; counts no use";
    const REVOKE: &str = "Revoke a token; a refresh token or a code takes its grant along";
    vec![
        Operation::new(Method::POST, "/api/tokens/inspect", Access::Admin, INSPECT, inspect)
            .takes::<Pasted>()
            .gives::<Inspection>(),
        Operation::new(Method::POST, "/api/tokens/revoke", Access::Admin, REVOKE, revoke).takes::<Pasted>(),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct Pasted {
    token: String,
}

async fn inspect(mut call: Call) -> Outcome {
    let (Pasted { token }, engine) = (call.json().await?, call.engine());
    Ok(reply::json(&inspect::inspect(engine, &token, engine.services.clock.now()).await?))
}

async fn revoke(mut call: Call) -> Outcome {
    let (Pasted { token }, engine) = (call.json().await?, call.engine());
    match inspect::revoke(engine, &token, &call.actor(), engine.services.clock.now()).await? {
        true => Ok(reply::empty(StatusCode::OK)),
        false => Err(AdminError::NotFound("token").into()),
    }
}
