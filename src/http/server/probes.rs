//! The liveness and readiness probes, and the route of `/metrics`.

use serde::Serialize;
use serde_json::json;

use super::metrics;
use crate::{
    http::{
        reply,
        request::Request,
        route::{GET_OR_HEAD, HandlerResult, Route},
    },
    reconcile::ConfigStatus,
};

pub fn routes() -> Vec<Route> {
    vec![
        Route::new("/healthz", GET_OR_HEAD, health).into_probe(),
        Route::new("/readyz", GET_OR_HEAD, readiness).into_probe(),
        Route::new("/metrics", GET_OR_HEAD, metrics::scrape).into_probe(),
    ]
}

async fn health(_: Request) -> HandlerResult {
    Ok(reply::json(&json!({"alive": true})))
}

#[derive(Serialize)]
struct Readiness {
    ready: bool,
    #[serde(flatten)]
    status: ConfigStatus,
}

/// Stays ready with broken config files or an unreachable database. Those affect every replica at once, and each can
/// still serve many requests.
async fn readiness(request: Request) -> HandlerResult {
    let status = request.live().status();
    let ready = status.revision.is_some() && !request.server_load().is_draining();
    let mut response = reply::json(&Readiness { ready, status });
    // The server is not ready during shutdown, or in manual mode before the first `grantry apply`.
    if !ready {
        *response.status_mut() = http::StatusCode::SERVICE_UNAVAILABLE;
    }
    Ok(response)
}
