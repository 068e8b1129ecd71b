use http::Method;
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    http::{
        api::{
            access::Access,
            call::Call,
            operation::{NEWEST_FIRST, Operation},
        },
        reply,
        route::Outcome,
    },
    oauth::Refusal,
    telemetry::Event,
};

pub fn operations() -> Vec<Operation> {
    let summary =
        "Who changed or revoked what, the newest first; `q` is an action, target, actor or request id";
    vec![
        Operation::new(Method::GET, "/api/audit", Access::Admin, summary, list)
            .gives::<Vec<Entry>>()
            .with_query(NEWEST_FIRST),
    ]
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "AuditEntry")]
struct Entry {
    id: i64,
    #[serde(flatten)]
    event: Event,
}

async fn list(call: Call) -> Outcome {
    let page = call.recent()?;
    let events =
        call.engine().services.store.audit_trail(page.text.as_deref(), page.before, page.limit).await;
    let entries = events.map_err(Refusal::from)?.into_iter().map(|(id, event)| Entry { id, event });
    Ok(reply::json(&entries.collect::<Vec<_>>()))
}
