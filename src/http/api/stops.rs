//! Clients and users of any origin: their use, and the emergency stop.

use std::sync::Arc;

use http::{Method, StatusCode};

use super::{
    access::ApiAccess,
    call::ApiCall,
    operation::{ApiOperation, NEWEST_FIRST, QueryParameter},
};
use crate::{
    admin::{
        AdminError,
        emergency_stop::{self, EmergencyAction},
        inventory::{self, ClientUsage},
        users::{self, UserRow},
    },
    http::{
        compat::mitreid::resource::{AsConfig, as_config},
        reply,
        route::HandlerResult,
    },
    model::{ObjectKind, RecordId},
    registry::RegisteredClient,
    store::StopTarget,
};

const USERS_QUERY: &[QueryParameter] = &[
    NEWEST_FIRST[0],
    ("after", "string", "The last `sub` of the page before."),
    ("q", "string", "Only users whose names or claims hold this text, in any case."),
];

pub fn operations() -> Vec<ApiOperation> {
    const DISABLE: &str = "Stop it and its tokens, until it is enabled; no reload undoes this";
    const ENABLE: &str = "Undo `disable`; the tokens that have not expired work again";
    const REVOKE: &str = "End all its tokens and approvals for good, and a user's logins";
    let stops = [
        (ObjectKind::Client, EmergencyAction::Disable, "/api/clients/{id}/disable", DISABLE),
        (ObjectKind::Client, EmergencyAction::Enable, "/api/clients/{id}/enable", ENABLE),
        (ObjectKind::Client, EmergencyAction::RevokeTokens, "/api/clients/{id}/revoke-tokens", REVOKE),
        (ObjectKind::User, EmergencyAction::Disable, "/api/users/{sub}/disable", DISABLE),
        (ObjectKind::User, EmergencyAction::Enable, "/api/users/{sub}/enable", ENABLE),
        (ObjectKind::User, EmergencyAction::RevokeTokens, "/api/users/{sub}/revoke-tokens", REVOKE),
    ];
    let stops = stops.map(|(kind, what, path, summary)| {
        ApiOperation::new(Method::POST, path, ApiAccess::Admin, summary, move |call| stop(call, kind, what))
    });
    let reads = [
        ApiOperation::new(
            Method::GET,
            "/api/clients/{id}/usage",
            ApiAccess::Admin,
            "A client's state, last use and live tokens",
            usage,
        )
        .gives::<ClientUsage>(),
        ApiOperation::new(
            Method::GET,
            "/api/users",
            ApiAccess::Admin,
            "List the local users, and then those of providers and plugins",
            list_users,
        )
        .gives::<Vec<UserRow>>()
        .with_query(USERS_QUERY),
        ApiOperation::new(Method::GET, "/api/users/{sub}", ApiAccess::Admin, "Read a user", read_user)
            .gives::<UserRow>(),
        ApiOperation::new(
            Method::GET,
            "/api/users/{sub}/config",
            ApiAccess::Admin,
            "Read a local user as YAML",
            |call| async move {
                as_config(
                    call.engine().registry.records.named(ObjectKind::User, &call.path_parameter),
                    ObjectKind::User,
                )
            },
        )
        .gives::<AsConfig>(),
    ];
    reads.into_iter().chain(stops).collect()
}

fn client(call: &ApiCall) -> Result<&Arc<RegisteredClient>, AdminError> {
    call.engine().registry.client_by_id(RecordId(call.id()?)).ok_or(AdminError::not_found(ObjectKind::Client))
}

async fn usage(call: ApiCall) -> HandlerResult {
    Ok(reply::json(&inventory::client_usage(call.engine(), client(&call)?).await?))
}

async fn list_users(call: ApiCall) -> HandlerResult {
    let (page, query) = (call.newest_first_paging()?, call.request.query());
    let (text, after) =
        (page.search.unwrap_or_default().to_lowercase(), query.get("after")?.unwrap_or_default());
    Ok(reply::json(&users::list_page(call.engine(), &text, after, page.limit).await?))
}

async fn read_user(call: ApiCall) -> HandlerResult {
    Ok(reply::json(&users::find(call.engine(), &call.path_parameter).await?))
}

async fn stop(call: ApiCall, kind: ObjectKind, stop: EmergencyAction) -> HandlerResult {
    let holders = match kind {
        ObjectKind::Client => StopTarget::Client(client(&call)?.client_id.clone()),
        _ => StopTarget::User(users::find(call.engine(), &call.path_parameter).await?.sub),
    };
    emergency_stop::apply(&call.engine().services, stop, &holders, &call.actor()).await?;
    call.live().catch_up().await?;
    Ok(reply::empty(StatusCode::OK))
}
