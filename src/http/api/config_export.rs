//! Shows a stored object as the YAML that would declare it in a config file.

use http::Method;
use schemars::JsonSchema;
use serde::Serialize;

use super::{access::ApiAccess, call::ApiCall, operation::ApiOperation};
use crate::{
    admin::{AdminError, config_export::record_as_yaml},
    http::{reply, route::HandlerResult},
    model::{ObjectKind, RecordId},
};

pub fn operations() -> Vec<ApiOperation> {
    const SUMMARY: &str = "Read the object as config YAML";
    let operation = |path, summary, kind| {
        ApiOperation::new(Method::GET, path, ApiAccess::Admin, summary, move |call| export(call, kind))
            .with_response_schema::<AsConfig>()
    };
    vec![
        operation("/api/clients/{id}/config", SUMMARY, ObjectKind::Client),
        operation("/api/whitelist/{id}/config", SUMMARY, ObjectKind::Whitelist),
        operation("/api/blacklist/{id}/config", SUMMARY, ObjectKind::Blacklist),
        operation("/api/scopes/{id}/config", SUMMARY, ObjectKind::Scope),
        operation("/api/users/{sub}/config", "Read a local user as YAML", ObjectKind::User),
    ]
}

#[derive(Serialize, JsonSchema)]
struct AsConfig {
    /// A config file with the object, and with the objects of the APIs that it refers to. It contains no secret.
    yaml: String,
}

async fn export(call: ApiCall, kind: ObjectKind) -> HandlerResult {
    let records = &call.engine().registry.records;
    let record = match kind {
        ObjectKind::User => records.named(kind, &call.path_parameter),
        _ => records.get(kind, RecordId(call.id_in_path()?)),
    };
    let yaml = record_as_yaml(&call.engine().registry, record.ok_or(AdminError::not_found(kind))?)?;
    Ok(reply::json(&AsConfig { yaml }))
}
