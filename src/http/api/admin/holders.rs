//! Clients and users of any origin: their use, and the emergency stop.

use std::sync::Arc;

use http::{Method, StatusCode};

use super::registry::{AsConfig, as_config};
use crate::{
    admin::{
        AdminError,
        inventory::{self, ClientUsage},
        stops::{self, Stop},
        users::{self, UserRow},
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
    model::{Kind, RecordId},
    registry::RegisteredClient,
    store::Holders,
};

const OF_USERS: &[Query] = &[
    NEWEST_FIRST[0],
    ("after", "string", "The last `sub` of the page before."),
    ("q", "string", "Only users whose names or claims hold this text, in any case."),
];

pub fn operations() -> Vec<Operation> {
    const DISABLE: &str = "Stop it and its tokens, until it is enabled; no reload undoes this";
    const ENABLE: &str = "Undo `disable`; the tokens that have not expired work again";
    const REVOKE: &str = "End all its tokens and approvals for good, and a user's logins";
    let stops = [
        (Kind::Client, Stop::Disable, "/api/clients/{id}/disable", DISABLE),
        (Kind::Client, Stop::Enable, "/api/clients/{id}/enable", ENABLE),
        (Kind::Client, Stop::RevokeTokens, "/api/clients/{id}/revoke-tokens", REVOKE),
        (Kind::User, Stop::Disable, "/api/users/{sub}/disable", DISABLE),
        (Kind::User, Stop::Enable, "/api/users/{sub}/enable", ENABLE),
        (Kind::User, Stop::RevokeTokens, "/api/users/{sub}/revoke-tokens", REVOKE),
    ];
    let stops = stops.map(|(kind, what, path, summary)| {
        Operation::new(Method::POST, path, Access::Admin, summary, move |call| stop(call, kind, what))
    });
    let reads = [
        Operation::new(
            Method::GET,
            "/api/clients/{id}/usage",
            Access::Admin,
            "A client's state, last use and live tokens",
            usage,
        )
        .gives::<ClientUsage>(),
        Operation::new(
            Method::GET,
            "/api/users",
            Access::Admin,
            "List the local users, and then those of providers and plugins",
            list_users,
        )
        .gives::<Vec<UserRow>>()
        .with_query(OF_USERS),
        Operation::new(Method::GET, "/api/users/{sub}", Access::Admin, "Read a user", read_user)
            .gives::<UserRow>(),
        Operation::new(
            Method::GET,
            "/api/users/{sub}/config",
            Access::Admin,
            "Read a local user as YAML",
            |call| async move {
                as_config(call.engine().registry.records.named(Kind::User, &call.value), Kind::User)
            },
        )
        .gives::<AsConfig>(),
    ];
    reads.into_iter().chain(stops).collect()
}

fn client(call: &Call) -> Result<&Arc<RegisteredClient>, AdminError> {
    call.engine().registry.client_by_id(RecordId(call.id()?)).ok_or(AdminError::no_such(Kind::Client))
}

async fn usage(call: Call) -> Outcome {
    Ok(reply::json(&inventory::usage(call.engine(), client(&call)?).await?))
}

async fn list_users(call: Call) -> Outcome {
    let (page, query) = (call.recent()?, call.request.query());
    let (text, after) =
        (page.text.unwrap_or_default().to_lowercase(), query.get("after")?.unwrap_or_default());
    Ok(reply::json(&users::page(call.engine(), &text, after, page.limit).await?))
}

async fn read_user(call: Call) -> Outcome {
    Ok(reply::json(&users::one(call.engine(), &call.value).await?))
}

async fn stop(call: Call, kind: Kind, stop: Stop) -> Outcome {
    let holders = match kind {
        Kind::Client => Holders::Client(client(&call)?.client_id.clone()),
        _ => Holders::User(users::one(call.engine(), &call.value).await?.sub),
    };
    stops::apply(&call.engine().services, stop, &holders, &call.actor()).await?;
    call.live().catch_up().await?;
    Ok(reply::empty(StatusCode::OK))
}
