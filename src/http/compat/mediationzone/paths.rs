//! Maps between the management API's configured paths (`server.management`) and its paths in the route table,
//! which always begin with `/management`.

use crate::{
    config::{ServerSettings, is_reserved_path},
    http::{path_pattern, server::ListenerRole},
};

const PREFIX: &str = "/management";
/// The token endpoint's path in the route table.
pub const TOKEN_PATH: &str = "/management/token";

/// Whether a path of the route table belongs to the management API.
pub fn is_management_route(route_path: &str) -> bool {
    path_pattern::is_under(route_path, PREFIX)
}

/// The path in the route table for a requested path, if this listener serves the management API there.
pub fn to_route_path(settings: &ServerSettings, path: &str, listener: ListenerRole) -> Option<String> {
    // A reload may add `server.management.listen` together with paths that collide with other routes. Only a restart
    // opens that listener, and until then those paths must not hide the main listener's routes.
    if listener != ListenerRole::Management && is_reserved_path(path) {
        return None;
    }
    // Every listener serves the token endpoint.
    if path == settings.management.token_path {
        return Some(TOKEN_PATH.into());
    }
    if listener == ListenerRole::Main {
        return None;
    }

    let rest = path.strip_prefix(settings.management.path_prefix())?;
    let is_operation = path_pattern::is_under(rest, "/scope") || path_pattern::is_under(rest, "/clients");
    is_operation.then(|| format!("{PREFIX}{rest}"))
}

/// The path at which the main listener serves a route, or `None` if it does not. Routes of other APIs keep their path.
pub fn to_public_path(settings: &ServerSettings, route_path: &str) -> Option<String> {
    let management = &settings.management;
    if route_path == TOKEN_PATH {
        return Some(management.token_path.clone()).filter(|path| !is_reserved_path(path));
    }
    match route_path.strip_prefix(PREFIX) {
        None => Some(route_path.to_owned()),
        Some(_) if management.listen.is_some() => None,
        Some(rest) => Some(format!("{}{rest}", management.path_prefix())),
    }
}
