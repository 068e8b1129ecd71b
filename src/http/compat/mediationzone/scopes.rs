//! `/management/scope`: lists, adds and removes scopes.

use http::Method;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    admin::{self, AdminError},
    http::{
        api::{ApiAccess, ApiCall, ApiOperation},
        reply::{self, HttpError},
        route::HandlerResult,
    },
    model::ObjectKind,
    oauth::split_scopes,
};

pub fn operations() -> Vec<ApiOperation> {
    const PATH: &str = "/management/scope";
    const ACCESS: ApiAccess = ApiAccess::AdminWithBasic;
    vec![
        ApiOperation::new(Method::GET, PATH, ACCESS, "List all scopes", list)
            .with_response_schema::<ScopeList>(),
        ApiOperation::new(Method::POST, PATH, ACCESS, "Add scopes, and list those that were new", add)
            .with_request_schema::<ScopeList>()
            .with_response_schema::<ScopeList>(),
        ApiOperation::new(Method::PATCH, PATH, ACCESS, "Remove scopes, and list those that existed", remove)
            .with_request_schema::<ScopeList>()
            .with_response_schema::<ScopeList>(),
    ]
}

/// A list of scopes.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(super) struct ScopeList {
    /// Scope names, separated by spaces.
    pub scope: String,
}

async fn list(call: ApiCall) -> HandlerResult {
    let records = call.engine().registry.records.all(ObjectKind::Scope);
    let names: Vec<_> = records.map(|record| record.declared.declaration.key().1).collect();
    Ok(reply::json(&ScopeList { scope: names.join(" ") }))
}

async fn add(mut call: ApiCall) -> HandlerResult {
    let names = scopes_in_body(&mut call).await?;
    let added = admin::scopes::add(call.live(), &call.actor(), &names).await?;
    Ok(reply::json(&ScopeList { scope: added.join(" ") }))
}

async fn remove(mut call: ApiCall) -> HandlerResult {
    let names = scopes_in_body(&mut call).await?;
    let removed = admin::scopes::remove(call.live(), &call.actor(), &names).await?;
    Ok(reply::json(&ScopeList { scope: removed.join(" ") }))
}

async fn scopes_in_body(call: &mut ApiCall) -> Result<Vec<String>, HttpError> {
    let names = split_scopes(&call.read_json_body::<ScopeList>().await?.scope);
    if names.is_empty() {
        return Err(AdminError::Invalid("`scope` names no scope".into()).into());
    }
    Ok(names)
}
