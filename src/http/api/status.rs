//! Read-only views for admins: the server's status, signing keys, activity, audit trail and recent refusals.

use http::Method;
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    access::ApiAccess,
    call::ApiCall,
    operation::{ApiOperation, NEWEST_FIRST_PAGING, QueryParameter},
};
use crate::{
    admin::{
        signing_keys::{self, KeyRow},
        status::{StatusOverview, overview},
    },
    http::{reply, route::HandlerResult},
    store::{ActivityInterval, RefusalReport},
    telemetry::AuditEvent,
};

const REFUSALS_QUERY: &[QueryParameter] = &[
    NEWEST_FIRST_PAGING[0],
    NEWEST_FIRST_PAGING[1],
    NEWEST_FIRST_PAGING[2],
    ("client_id", "string", "Only the refusals of this client."),
];

pub fn operations() -> Vec<ApiOperation> {
    const STATUS: &str =
        "The served revision and its history, the replicas, the plugins, and secrets about to expire";
    const AUDIT: &str =
        "Who changed or revoked what, the newest first; `q` is a whole action, target, actor or request id";
    const REFUSALS: &str =
        "Recent refusals, the newest first; `q` is part of a request id, client, error, reason or address";
    const ACTIVITY: &str = "The tokens and refusals of all replicas, for each half hour of the last day";
    vec![
        ApiOperation::new(Method::GET, "/api/status", ApiAccess::Admin, STATUS, status)
            .with_response_schema::<StatusOverview>(),
        ApiOperation::new(
            Method::GET,
            "/api/keys",
            ApiAccess::Admin,
            "The signing keys, and when they sign",
            signing_keys,
        )
        .with_response_schema::<Vec<KeyRow>>(),
        ApiOperation::new(Method::GET, "/api/activity", ApiAccess::Admin, ACTIVITY, activity)
            .with_response_schema::<Vec<ActivityInterval>>(),
        ApiOperation::new(Method::GET, "/api/audit", ApiAccess::Admin, AUDIT, audit)
            .with_response_schema::<Vec<Numbered<AuditEvent>>>()
            .with_query(NEWEST_FIRST_PAGING),
        ApiOperation::new(Method::GET, "/api/refusals", ApiAccess::Admin, REFUSALS, refusals)
            .with_response_schema::<Vec<Numbered<RefusalReport>>>()
            .with_query(REFUSALS_QUERY),
    ]
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Numbered{T}")]
struct Numbered<T> {
    id: i64,
    #[serde(flatten)]
    item: T,
}

fn numbered<T: Serialize>(items: Vec<(i64, T)>) -> HandlerResult {
    Ok(reply::json(&items.into_iter().map(|(id, item)| Numbered { id, item }).collect::<Vec<_>>()))
}

async fn status(call: ApiCall) -> HandlerResult {
    Ok(reply::json(&overview(call.live()).await?))
}

async fn signing_keys(call: ApiCall) -> HandlerResult {
    let engine = call.engine();
    Ok(reply::json(&signing_keys::list(
        engine.keys.stored(),
        &engine.setup.supplied_keys,
        engine.services.clock.now(),
    )))
}

async fn activity(call: ApiCall) -> HandlerResult {
    let services = &call.engine().services;
    Ok(reply::json(&services.store.activity(services.clock.now()).await?))
}

async fn audit(call: ApiCall) -> HandlerResult {
    let page = call.newest_first_paging()?;
    numbered(call.engine().services.store.audit_trail(page.search.as_deref(), page.before, page.limit).await?)
}

async fn refusals(call: ApiCall) -> HandlerResult {
    let page = call.newest_first_paging()?;
    let query = call.request.query();
    let services = &call.engine().services;
    let found = services.store.refusals(
        page.search.as_deref(),
        query.get("client_id")?,
        page.before,
        page.limit,
        services.clock.now(),
    );
    numbered(found.await?)
}
