//! What an admin reads to learn how the server fares.

use http::Method;
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    admin::{
        keys::{self, KeyRow},
        status::{Overview, overview},
    },
    http::{
        api::{
            access::Access,
            call::Call,
            operation::{NEWEST_FIRST, Operation, Query},
        },
        reply,
        route::Outcome,
    },
    store::{Activity, RefusalReport},
    telemetry::Event,
};

const OF_REFUSALS: &[Query] =
    &[NEWEST_FIRST[0], NEWEST_FIRST[1], NEWEST_FIRST[2], ("client_id", "string", "Only this client's.")];

pub fn operations() -> Vec<Operation> {
    const STATUS: &str =
        "The served revision and its history, the replicas, the plugins, and secrets about to expire";
    const AUDIT: &str =
        "Who changed or revoked what, the newest first; `q` is a whole action, target, actor or request id";
    const REFUSALS: &str =
        "Recent refusals, the newest first; `q` is part of a request id, client, error, reason or address";
    const ACTIVITY: &str = "The tokens and refusals of all replicas, for each half hour of the last day";
    vec![
        Operation::new(Method::GET, "/api/status", Access::Admin, STATUS, status).gives::<Overview>(),
        Operation::new(
            Method::GET,
            "/api/keys",
            Access::Admin,
            "The signing keys, and when they sign",
            signing_keys,
        )
        .gives::<Vec<KeyRow>>(),
        Operation::new(Method::GET, "/api/activity", Access::Admin, ACTIVITY, activity)
            .gives::<Vec<Activity>>(),
        Operation::new(Method::GET, "/api/audit", Access::Admin, AUDIT, audit)
            .gives::<Vec<Numbered<Event>>>()
            .with_query(NEWEST_FIRST),
        Operation::new(Method::GET, "/api/refusals", Access::Admin, REFUSALS, refusals)
            .gives::<Vec<Numbered<RefusalReport>>>()
            .with_query(OF_REFUSALS),
    ]
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Numbered{T}")]
struct Numbered<T> {
    id: i64,
    #[serde(flatten)]
    item: T,
}

fn numbered<T: Serialize>(items: Vec<(i64, T)>) -> Outcome {
    Ok(reply::json(&items.into_iter().map(|(id, item)| Numbered { id, item }).collect::<Vec<_>>()))
}

async fn status(call: Call) -> Outcome {
    Ok(reply::json(&overview(call.live()).await?))
}

async fn signing_keys(call: Call) -> Outcome {
    let engine = call.engine();
    Ok(reply::json(&keys::list(
        engine.keys.stored(),
        &engine.setup.supplied_keys,
        engine.services.clock.now(),
    )))
}

async fn activity(call: Call) -> Outcome {
    let services = &call.engine().services;
    Ok(reply::json(&services.store.activity(services.clock.now()).await?))
}

async fn audit(call: Call) -> Outcome {
    let page = call.recent()?;
    numbered(call.engine().services.store.audit_trail(page.text.as_deref(), page.before, page.limit).await?)
}

async fn refusals(call: Call) -> Outcome {
    let (page, query, services) = (call.recent()?, call.request.query(), &call.engine().services);
    let found = services.store.refusals(
        page.text.as_deref(),
        query.get("client_id")?,
        page.before,
        page.limit,
        services.clock.now(),
    );
    numbered(found.await?)
}
