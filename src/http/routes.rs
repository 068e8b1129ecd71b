//! The route table, and the lookup of a request's route in it.
//!
//! Routing, the `Allow` header, CORS, metric labels and the OpenAPI document all follow from this table. This is the
//! only file outside `compat` that knows the vendors' APIs.

use std::sync::LazyLock;

use http::{HeaderValue, Method, StatusCode, Uri, header};
use warp::reply::Response;

use super::{
    api::{self, ApiAccess, ApiCall, ApiOperation},
    browser,
    compat::{coldfusion, ibm, mediationzone, mitreid, onegini},
    cors::CorsHeaders,
    openapi::OpenApiDocument,
    path_pattern, protocol,
    reply::{self, HttpError},
    request::Request,
    route::{HandlerResult, Route},
    server::{ListenerRole, probes},
    webhook,
};
use crate::{config::is_reserved_path, model::JsonObject, oauth::Engine};

/// Every route. The first path that matches wins, so the busiest endpoints come first.
static ROUTES: LazyLock<Vec<Route>> = LazyLock::new(|| {
    let groups = [
        protocol::routes(),
        probes::routes(),
        browser::routes(),
        coldfusion::routes(),
        onegini::routes(),
        mediationzone::routes(),
        ibm::routes(),
        mitreid::routes(),
        api::routes(),
        vec![openapi_route(), webhook::route()],
    ];
    groups.into_iter().flatten().collect()
});

/// The result of looking a request up in the table.
pub enum RouteMatch {
    /// The path is a route's, though the method may not be. `uri` has the path as the table writes it.
    Found { route: &'static Route, uri: Uri },
    /// No route has the path. If the path is under a route's label, as `/api/nothing` is, that route is `nearest`.
    /// It supplies the metric label and the error format of the 404.
    NotFound { nearest: Option<&'static Route> },
}

impl RouteMatch {
    /// The route that was found, or else the nearest one.
    pub fn route(&self) -> Option<&'static Route> {
        match self {
            Self::Found { route, .. } => Some(route),
            Self::NotFound { nearest } => *nearest,
        }
    }
}

/// Panics in a debug build if `config` does not reserve the path of some route. Every test that starts a server
/// runs this check.
///
/// `config` must refuse a `server.management` path that collides with a route. It is in a lower layer and cannot
/// read this table, so it keeps its own list of first segments.
pub fn assert_paths_are_reserved() {
    for route in ROUTES.iter() {
        debug_assert!(
            is_reserved_path(route.path) || mediationzone::paths::is_management_route(route.path),
            "the route {} has a new first segment: add it to the list in config::is_reserved_path",
            route.path
        );
    }
}

/// Finds the route of a request that arrived at the given listener.
pub fn find(method: &Method, uri: &Uri, engine: &Engine, listener: ListenerRole) -> RouteMatch {
    let Some(uri) = to_route_uri(uri, engine, listener) else {
        return RouteMatch::NotFound { nearest: None };
    };
    let path = uri.path();
    let mut enabled = ROUTES.iter().filter(|route| route.is_enabled(engine.settings()));

    let Some(first) = enabled.clone().find(|route| path_pattern::matches(route.path, path)) else {
        let above = enabled.filter(|route| path_pattern::is_under(path, route.label));
        return RouteMatch::NotFound { nearest: above.max_by_key(|route| route.label.len()) };
    };
    // Several routes may share the path. If none accepts the method, `respond` answers 405 or `OPTIONS` for the first.
    let route =
        enabled.find(|route| route.path == first.path && route.accepts_method(method)).unwrap_or(first);
    RouteMatch::Found { route, uri }
}

/// Translates a requested path to the path in the table: removes the issuer's path, and applies the configured paths of
/// MediationZone's management API and MITREid's aliases. Returns `None` if this listener does not serve the path.
fn to_route_uri(uri: &Uri, engine: &Engine, listener: ListenerRole) -> Option<Uri> {
    let is_management_listener = listener == ListenerRole::Management;
    let path = match strip_issuer_path(uri.path(), engine.issuer().path()) {
        Some(path) => path,
        None if is_management_listener => uri.path(),
        None => return None,
    };

    if let Some(route_path) = mediationzone::paths::to_route_path(engine.settings(), path, listener) {
        return route_path.parse().ok();
    }
    // The management API is reachable only at its configured paths.
    if mediationzone::paths::is_management_route(path) {
        return None;
    }
    if is_management_listener && !ROUTES.iter().any(|route| route.is_probe && route.path == path) {
        return None;
    }

    let path = mitreid::resolve_alias(path).unwrap_or(path);
    // Cloning the URI does not allocate, and parsing does.
    if path == uri.path() { Some(uri.clone()) } else { path.parse().ok() }
}

fn strip_issuer_path<'p>(path: &'p str, issuer_path: &str) -> Option<&'p str> {
    // RFC 8414 sections 3.1 and 5 put the issuer's path after the well-known part.
    if let Some(well_known) = path.trim_end_matches('/').strip_suffix(issuer_path)
        && protocol::DISCOVERY_PATHS.contains(&well_known)
    {
        return Some(well_known);
    }
    path.strip_prefix(issuer_path).filter(|rest| rest.starts_with('/'))
}

/// Runs the route's handler if it accepts the request's method, and adds the CORS headers.
pub async fn respond(route: &'static Route, request: Request) -> Response {
    let cors = route.cors.map(|policy| CorsHeaders::for_request(&request, policy));
    let mut response = if route.accepts_method(&request.method) {
        (route.handler)(request).await.unwrap_or_else(route.error_format.into_response)
    } else {
        respond_to_other_method(route, &request.method)
    };
    if let Some(cors) = cors {
        cors.add_to(&mut response);
    }
    response
}

/// Answers `OPTIONS` with 204 and other methods with 405. No handler runs, so a preflight needs no credentials.
fn respond_to_other_method(route: &Route, method: &Method) -> Response {
    let same_path = ROUTES.iter().filter(|other| other.path == route.path);
    let methods = same_path.flat_map(|other| other.methods.iter().flatten());
    let allowed = methods.map(Method::as_str).collect::<Vec<_>>().join(", ");

    let mut response = if method == Method::OPTIONS {
        reply::empty(StatusCode::NO_CONTENT)
    } else {
        let error = HttpError::invalid_request(StatusCode::METHOD_NOT_ALLOWED, format!("use {allowed} here"));
        (route.error_format.into_response)(error)
    };
    if let Ok(value) = HeaderValue::try_from(format!("{allowed}, OPTIONS")) {
        response.headers_mut().insert(header::ALLOW, value);
    }
    response
}

fn openapi_route() -> Route {
    ApiOperation::new(Method::GET, "/api/openapi.json", ApiAccess::Open, "This document", serve_openapi)
        .with_response_schema::<JsonObject>()
        .into_route(api::ERROR_FORMAT)
}

/// Describes the routes that the main listener serves under the current settings.
async fn serve_openapi(call: ApiCall) -> HandlerResult {
    let settings = call.engine().settings();
    let mut document = OpenApiDocument::new();
    for route in ROUTES.iter() {
        let Some(describe) = &route.describe else { continue };
        // This runs for a disabled route too, so `components` also has the types of disabled routes.
        let operation = describe(&mut document.schemas);
        let path = path_pattern::without_wildcard(route.path);
        if route.is_enabled(settings)
            && let Some(path) = mediationzone::paths::to_public_path(settings, path)
        {
            document.add_operation(&path, &route.documented_method(), operation);
        }
    }
    Ok(reply::public_json(&document.finish(&call.engine().issuer().url(""))))
}
