//! `/api`, in the shape of MITREid Connect's admin API.

mod approvals;
mod audit;
mod client_body;
mod client_settings;
mod clients;
mod data;
mod registry;
mod scopes;
mod sites;
mod tokens;

use http::Method;

use super::{access::Access, openapi, operation::Operation};
use crate::{
    admin::status::{Overview, overview},
    http::reply,
    model::{JsonObject, Timestamp},
};

pub fn operations() -> Vec<Operation> {
    let openapi =
        Operation::new(Method::GET, "/api/openapi.json", Access::Open, "This document", openapi::serve)
            .gives::<JsonObject>();
    let summary =
        "The served revision and its history, the replicas, the plugins, and secrets about to expire";
    let status = Operation::new(Method::GET, "/api/status", Access::Admin, summary, |call| async move {
        Ok(reply::json(&overview(call.live()).await?))
    })
    .gives::<Overview>();
    let groups = [
        registry::operations::<clients::Clients>("/api/clients", "/api/clients/{id}"),
        registry::operations::<sites::Whitelists>("/api/whitelist", "/api/whitelist/{id}"),
        registry::operations::<sites::Blacklists>("/api/blacklist", "/api/blacklist/{id}"),
        registry::operations::<scopes::Scopes>("/api/scopes", "/api/scopes/{id}"),
        registry::item_operations::<scopes::Scopes>("/api/scope/{id}"),
        approvals::operations(),
        tokens::operations(),
        data::operations(),
        audit::operations(),
        vec![status, openapi],
    ];
    groups.into_iter().flatten().collect()
}

fn date(time: Timestamp) -> String {
    time.format("%Y-%m-%dT%H:%M:%S+0000")
}
