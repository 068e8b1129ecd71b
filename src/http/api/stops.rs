//! The emergency stop of a client or user of any origin, and the usage of a client that a stop would affect.

use std::sync::Arc;

use http::{Method, StatusCode};

use super::{access::ApiAccess, call::ApiCall, operation::ApiOperation};
use crate::{
    admin::{
        AdminError,
        emergency_stop::{self, EmergencyAction},
        inventory::{self, ClientUsage},
        users,
    },
    http::{reply, route::HandlerResult},
    model::{ObjectKind, RecordId},
    registry::RegisteredClient,
    store::StopTarget,
};

pub fn operations() -> Vec<ApiOperation> {
    const DISABLE: &str =
        "Disable the client or user and its tokens until it is enabled again; a reload does not undo this";
    const ENABLE: &str = "Undo `disable`; the tokens that have not expired work again";
    const REVOKE: &str =
        "Permanently revoke all tokens and approvals of the client or user, and end a user's sessions";
    const USAGE: &str = "A client's state, last use and live tokens";
    let on_client = |path, summary, action| {
        ApiOperation::new(Method::POST, path, ApiAccess::Admin, summary, move |call| {
            apply_to_client(call, action)
        })
    };
    let on_user = |path, summary, action| {
        ApiOperation::new(Method::POST, path, ApiAccess::Admin, summary, move |call| {
            apply_to_user(call, action)
        })
    };
    vec![
        ApiOperation::new(Method::GET, "/api/clients/{id}/usage", ApiAccess::Admin, USAGE, usage)
            .with_response_schema::<ClientUsage>(),
        on_client("/api/clients/{id}/disable", DISABLE, EmergencyAction::Disable),
        on_client("/api/clients/{id}/enable", ENABLE, EmergencyAction::Enable),
        on_client("/api/clients/{id}/revoke-tokens", REVOKE, EmergencyAction::RevokeTokens),
        on_user("/api/users/{sub}/disable", DISABLE, EmergencyAction::Disable),
        on_user("/api/users/{sub}/enable", ENABLE, EmergencyAction::Enable),
        on_user("/api/users/{sub}/revoke-tokens", REVOKE, EmergencyAction::RevokeTokens),
    ]
}

fn client_in_path(call: &ApiCall) -> Result<&Arc<RegisteredClient>, AdminError> {
    call.engine()
        .registry
        .client_by_record_id(RecordId(call.id_in_path()?))
        .ok_or(AdminError::not_found(ObjectKind::Client))
}

async fn usage(call: ApiCall) -> HandlerResult {
    Ok(reply::json(&inventory::client_usage(call.engine(), client_in_path(&call)?).await?))
}

async fn apply_to_client(call: ApiCall, action: EmergencyAction) -> HandlerResult {
    let client_id = client_in_path(&call)?.client_id.clone();
    apply(&call, action, StopTarget::Client(client_id)).await
}

async fn apply_to_user(call: ApiCall, action: EmergencyAction) -> HandlerResult {
    let user = users::find(call.engine(), &call.path_parameter).await?;
    apply(&call, action, StopTarget::User(user.sub)).await
}

async fn apply(call: &ApiCall, action: EmergencyAction, target: StopTarget) -> HandlerResult {
    let engine = call.engine();
    emergency_stop::apply(&engine.services, &engine.registry, action, &target, &call.actor()).await?;
    // Load the change now, so that this replica already enforces the stop when the caller gets the response.
    call.live().catch_up().await?;
    Ok(reply::empty(StatusCode::OK))
}
