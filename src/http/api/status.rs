//! Read-only views for admins: the server's status, signing keys, activity, audit trail and recent refusals.

use http::Method;
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    access::ApiAccess,
    call::{ApiCall, NewestFirstPaging},
    operation::{ApiOperation, NEWEST_FIRST_PAGING, QueryParameter},
};
use crate::{
    admin::{
        signing_keys::{self, KeyRow},
        status::{StatusOverview, overview},
        users,
    },
    http::{reply, route::HandlerResult},
    store::{ActivityInterval, AuditFilter, CountedRefusal},
    telemetry::AuditEvent,
};

const REFUSALS_QUERY: &[QueryParameter] = &[
    NEWEST_FIRST_PAGING[0],
    NEWEST_FIRST_PAGING[1],
    NEWEST_FIRST_PAGING[2],
    ("client_id", "string", "Only the refusals of this client."),
];

const AUDIT_QUERY: &[QueryParameter] = &[
    NEWEST_FIRST_PAGING[0],
    NEWEST_FIRST_PAGING[1],
    NEWEST_FIRST_PAGING[2],
    ("user", "string", "Only what was done to, or by, the user with this `sub`."),
];

pub fn operations() -> Vec<ApiOperation> {
    const STATUS: &str =
        "The served revision and its history, the replicas, the plugins, and secrets about to expire";
    const AUDIT: &str = "Who changed or revoked what, the newest first; `q` has parts of an action, name, detail or request id";
    const REFUSALS: &str = "Recent refusals and their repeats, the newest first; `q` has parts of a request id, client, error, reason or address";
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
            .with_query(AUDIT_QUERY),
        ApiOperation::new(Method::GET, "/api/refusals", ApiAccess::Admin, REFUSALS, refusals)
            .with_response_schema::<Vec<Numbered<CountedRefusal>>>()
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

/// The text of a search. If it is a request id that was copied together with the name of its header or its log field,
/// this is only the id.
fn without_request_id_label(search: &str) -> &str {
    let lowercase = search.to_ascii_lowercase();
    for label in ["x-request-id", "request_id"] {
        if let Some(start) = lowercase.find(label) {
            let value = search[start + label.len()..].trim_start_matches(['"', '\'', ':', '=', ' ', '\t']);
            return value.split(['"', '\'', ',', ' ', '\r', '\n']).next().unwrap_or_default();
        }
    }
    search
}

/// What a log is searched for, unless that is nothing.
fn search_text(page: &NewestFirstPaging) -> Option<&str> {
    page.search.as_deref().map(without_request_id_label).filter(|text| !text.is_empty())
}

async fn audit(call: ApiCall) -> HandlerResult {
    let page = call.newest_first_paging()?;
    let query = call.request.query();
    let text = search_text(&page);
    let users_named_by_text = match text {
        Some(name) => users::subs_named(call.engine(), name).await?,
        None => Vec::new(),
    };
    let filter = AuditFilter { text, users_named_by_text, user: query.get("user")? };
    numbered(call.engine().services.store.audit_trail(&filter, page.before, page.limit).await?)
}

async fn refusals(call: ApiCall) -> HandlerResult {
    let page = call.newest_first_paging()?;
    let query = call.request.query();
    let services = &call.engine().services;
    let found = services.store.refusals(
        search_text(&page),
        query.get("client_id")?,
        page.before,
        page.limit,
        services.clock.now(),
    );
    numbered(found.await?)
}
