//! `/api`, in the shape of MITREid Connect's admin API.

mod approvals;
mod client_body;
mod client_settings;
mod clients;
mod data;
pub(in crate::http) mod resource;
mod scopes;
mod settings_patch;
mod sites;
mod tokens;

use http::Method;

use crate::{
    http::api::{access::ApiAccess, openapi, operation::ApiOperation},
    model::{JsonObject, Timestamp},
};

pub fn operations() -> Vec<ApiOperation> {
    let openapi =
        ApiOperation::new(Method::GET, "/api/openapi.json", ApiAccess::Open, "This document", openapi::serve)
            .gives::<JsonObject>();
    let groups = [
        resource::operations::<clients::ClientResource>([
            "/api/clients",
            "/api/clients/{id}",
            "/api/clients/{id}/config",
        ]),
        resource::operations::<sites::WhitelistResource>([
            "/api/whitelist",
            "/api/whitelist/{id}",
            "/api/whitelist/{id}/config",
        ]),
        resource::operations::<sites::BlacklistResource>([
            "/api/blacklist",
            "/api/blacklist/{id}",
            "/api/blacklist/{id}/config",
        ]),
        resource::operations::<scopes::ScopeResource>([
            "/api/scopes",
            "/api/scopes/{id}",
            "/api/scopes/{id}/config",
        ]),
        resource::item_operations::<scopes::ScopeResource>("/api/scope/{id}"),
        approvals::operations(),
        tokens::operations(),
        data::operations(),
        crate::http::api::status::operations(),
        crate::http::api::account::operations(),
        crate::http::api::stops::operations(),
        crate::http::api::inspector::operations(),
        vec![openapi],
    ];
    groups.into_iter().flatten().collect()
}

fn format_date(time: Timestamp) -> String {
    time.format("%Y-%m-%dT%H:%M:%S+0000")
}
