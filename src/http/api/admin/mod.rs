//! `/api`, in the shape of MITREid Connect's admin API.

mod account;
mod approvals;
mod client_body;
mod client_settings;
mod clients;
mod data;
mod holders;
mod insight;
mod inspector;
mod registry;
mod scopes;
mod settings_patch;
mod sites;
mod tokens;

use http::Method;

use super::{access::ApiAccess, openapi, operation::ApiOperation};
use crate::model::{JsonObject, Timestamp};

pub fn operations() -> Vec<ApiOperation> {
    let openapi =
        ApiOperation::new(Method::GET, "/api/openapi.json", ApiAccess::Open, "This document", openapi::serve)
            .gives::<JsonObject>();
    let groups = [
        registry::operations::<clients::ClientResource>([
            "/api/clients",
            "/api/clients/{id}",
            "/api/clients/{id}/config",
        ]),
        registry::operations::<sites::WhitelistResource>([
            "/api/whitelist",
            "/api/whitelist/{id}",
            "/api/whitelist/{id}/config",
        ]),
        registry::operations::<sites::BlacklistResource>([
            "/api/blacklist",
            "/api/blacklist/{id}",
            "/api/blacklist/{id}/config",
        ]),
        registry::operations::<scopes::ScopeResource>([
            "/api/scopes",
            "/api/scopes/{id}",
            "/api/scopes/{id}/config",
        ]),
        registry::item_operations::<scopes::ScopeResource>("/api/scope/{id}"),
        approvals::operations(),
        tokens::operations(),
        data::operations(),
        insight::operations(),
        account::operations(),
        holders::operations(),
        inspector::operations(),
        vec![openapi],
    ];
    groups.into_iter().flatten().collect()
}

fn format_date(time: Timestamp) -> String {
    time.format("%Y-%m-%dT%H:%M:%S+0000")
}
