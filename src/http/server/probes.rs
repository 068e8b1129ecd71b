//! What an orchestrator asks.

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

/// Broken files or a lost database would take every replica out at once, though each still has much to serve.
async fn readiness(request: Request) -> HandlerResult {
    let status = request.live().status();
    let ready = status.revision.is_some() && !request.load().is_draining();
    let mut response = reply::json(&Readiness { ready, status });
    // While it stops, and in manual mode before the first `grantry apply`.
    if !ready {
        *response.status_mut() = http::StatusCode::SERVICE_UNAVAILABLE;
    }
    Ok(response)
}
