//! The admin API of MITREid Connect, under `/api`.
//!
//! `resource` has the operations that clients, scopes, whitelists and blacklists share. Grantry's own routes under
//! `/api` are in `http::api`, which also defines the error format of all of `/api`.

mod approvals;
mod client_body;
mod client_settings;
mod clients;
mod data;
mod resource;
mod scopes;
mod settings_patch;
mod sites;
mod tokens;

use self::{
    clients::ClientResource,
    scopes::ScopeResource,
    sites::{BlacklistResource, WhitelistResource},
};
use crate::{
    http::{api, route::Route},
    model::Timestamp,
};

pub fn routes() -> Vec<Route> {
    let groups = [
        resource::operations::<ClientResource>("/api/clients", "/api/clients/{id}"),
        resource::operations::<WhitelistResource>("/api/whitelist", "/api/whitelist/{id}"),
        resource::operations::<BlacklistResource>("/api/blacklist", "/api/blacklist/{id}"),
        resource::operations::<ScopeResource>("/api/scopes", "/api/scopes/{id}"),
        // The API also accepts the singular path for one scope.
        resource::item_operations::<ScopeResource>("/api/scope/{id}"),
        approvals::operations(),
        tokens::operations(),
        data::operations(),
    ];
    groups.into_iter().flatten().map(|operation| operation.into_route(api::ERROR_FORMAT)).collect()
}

/// The path of Grantry's route, if `path` is MITREid Connect's name for a standard endpoint.
pub fn resolve_alias(path: &str) -> Option<&'static str> {
    match path {
        "/endsession" => Some("/logout"),
        "/devicecode" => Some("/device_authorization"),
        _ => None,
    }
}

fn format_date(time: Timestamp) -> String {
    time.format("%Y-%m-%dT%H:%M:%S+0000")
}
