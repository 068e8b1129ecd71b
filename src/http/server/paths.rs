//! From the path that was asked for to the route that serves it: the issuer's path, the management API's
//! own paths, aliases, and the APIs that are switched off.

use http::Uri;

use super::observe::PROBES;
use crate::{
    config::{Compat, ServerSettings},
    http::protocol::DISCOVERY_PATHS,
    oauth::Engine,
};

const MANAGEMENT: &str = "/management";
const MANAGEMENT_TOKEN: &str = "/management/token";

/// MITREid Connect's name for an endpoint, and its route here.
const ALIASES: [(&str, &str); 2] = [("/endsession", "/logout"), ("/devicecode", "/device_authorization")];

/// Which listener a request came to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ListenerRole {
    /// It also serves the management API.
    Combined,
    Main,
    Management,
}

pub fn route_of(uri: &Uri, engine: &Engine, door: ListenerRole) -> Option<Uri> {
    let (base, asked) = (engine.issuer().path(), uri.path());
    // RFC 8414 sections 3.1 and 5 put the issuer's path after the well-known part.
    let document =
        asked.trim_end_matches('/').strip_suffix(base).filter(|document| DISCOVERY_PATHS.contains(document));
    let under_issuer = document.or_else(|| asked.strip_prefix(base)).filter(|path| path.starts_with('/'));
    let path = under_issuer.or(Some(asked).filter(|_| door == ListenerRole::Management))?;
    let alias = ALIASES.iter().find(|(name, _)| *name == path).map(|(_, route)| *route);
    let route = match management_route(engine.settings(), path, door) {
        Some(route) => route.parse().ok()?,
        None if door == ListenerRole::Management && !PROBES.contains(&path) => return None,
        None if path.split('/').nth(1) == Some("management") => return None,
        None if alias.is_none() && path.len() == asked.len() => uri.clone(),
        None => alias.unwrap_or(path).parse::<Uri>().ok()?,
    };
    is_served(engine.settings(), route.path()).then_some(route)
}

fn management_route(settings: &ServerSettings, path: &str, door: ListenerRole) -> Option<String> {
    // The files may already be written for a listener that awaits a restart.
    if door != ListenerRole::Management && crate::config::is_reserved_path(path) {
        return None;
    }
    if path == settings.management.token_path {
        return Some(MANAGEMENT_TOKEN.into());
    }
    let rest = path.strip_prefix(settings.management.path_prefix()).filter(|_| door != ListenerRole::Main)?;
    matches!(rest.strip_prefix('/')?.split('/').next(), Some("scope" | "clients"))
        .then(|| format!("{MANAGEMENT}{rest}"))
}

fn is_served(settings: &ServerSettings, route: &str) -> bool {
    let api = match route.split('/').nth(1) {
        Some("management") => Compat::Management,
        Some("oauth2") => Compat::Oauth2,
        Some("oauth") => Compat::Oauth,
        Some("mga") => Compat::Grants,
        _ => return true,
    };
    settings.compat.contains(&api)
}

/// Where the main listener serves a route, if it does.
pub fn published_path(settings: &ServerSettings, route: &str) -> Option<String> {
    let management = &settings.management;
    match route.strip_prefix(MANAGEMENT) {
        _ if !is_served(settings, route) => None,
        None => Some(route.to_owned()),
        Some(_) if route == MANAGEMENT_TOKEN => {
            Some(management.token_path.clone()).filter(|path| !crate::config::is_reserved_path(path))
        }
        Some(rest) => management.listen.is_none().then(|| format!("{}{rest}", management.path_prefix())),
    }
}
