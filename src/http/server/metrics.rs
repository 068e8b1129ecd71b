//! The `/metrics` endpoint. The gauges that describe the engine are computed on each scrape.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use http::{StatusCode, header};
use warp::reply::Response;

use crate::{
    admin::signing_keys,
    crypto::constant_time_eq,
    http::{
        reply::{self, HttpError},
        request::Request,
        route::HandlerResult,
    },
    model::{
        ConfigState, Credential, Digest, GitState, GitStatus, KeyState, ObjectKind, Replica, Timestamp,
        is_public_address,
    },
    oauth::{Engine, ErrorCode, Parameters, Refusal, tokens::bearer},
    telemetry::METRICS,
};

/// Caches the sorted expiry times of secrets for the engine of the last scrape. The lock also keeps one scrape from
/// seeing the gauges that another has half set.
static SECRET_EXPIRIES: Mutex<(Weak<Engine>, Vec<Timestamp>)> = Mutex::new((Weak::new(), Vec::new()));

/// Headers that show that a proxy forwarded the request.
const PROXY_HEADERS: [&str; 6] =
    ["forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip"];

pub async fn scrape(request: Request) -> HandlerResult {
    let engine = request.live().engine();
    match engine.setup.metrics_token {
        Some(wanted) => require_token(&request, &engine, wanted)?,
        None => require_private_caller(&request)?,
    }
    let mut cached = SECRET_EXPIRIES.lock().unwrap_or_else(PoisonError::into_inner);
    if !cached.0.ptr_eq(&Arc::downgrade(&engine)) {
        *cached = (Arc::downgrade(&engine), secret_expiries(&engine));
    }
    update_gauges(&request, &engine, &cached.1);
    let text = METRICS.as_text().map_err(Refusal::server_error)?;
    let response = reply::no_store(Response::new(text.into()));
    Ok(reply::with_header(response, header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8"))
}

fn require_token(request: &Request, engine: &Engine, wanted: Digest) -> Result<(), HttpError> {
    let none = Parameters::default();
    let sent = engine
        .services
        .vault
        .fingerprint(bearer::presented_token(&request.client_request(&none)?)?.token.as_bytes());
    if !constant_time_eq(&sent.0, &wanted.0) {
        return Err(Refusal::new(ErrorCode::InvalidToken, "this is not server.metrics.token").into());
    }
    Ok(())
}

/// Accepts only a direct caller with a private address. A proxy has a private address too, but forwards anybody's
/// requests.
fn require_private_caller(request: &Request) -> Result<(), HttpError> {
    let has_proxy_header = PROXY_HEADERS.iter().any(|name| request.headers.contains_key(*name));
    let is_from_trusted_proxy = request.trusted_proxy_headers().is_some();
    if has_proxy_header || is_from_trusted_proxy || is_public_address(request.caller().ip) {
        let description = "without server.metrics.token, the metrics are served only to a private or loopback \
            address that is not in server.trusted_proxies, and never through a proxy; set that token";
        return Err(HttpError::invalid_request(StatusCode::FORBIDDEN, description));
    }
    Ok(())
}

/// The sorted expiry times of the secrets of clients and users. A replaced secret is meant to expire, and is left
/// out.
fn secret_expiries(engine: &Engine) -> Vec<Timestamp> {
    let owners = ObjectKind::TOKEN_OWNERS.into_iter().flat_map(|kind| engine.registry.records.all(kind));
    let secrets = owners.flat_map(|record| &record.declared.credentials);
    let mut expiries: Vec<_> =
        secrets.filter(|secret| secret.replaced_at.is_none()).filter_map(|secret| secret.expires).collect();
    expiries.sort_unstable();
    expiries
}

fn update_gauges(request: &Request, engine: &Engine, secret_expiries: &[Timestamp]) {
    let status = request.live().status();
    let now = engine.services.clock.now();
    METRICS.replace_gauge_values(|all| &all.build, [(env!("CARGO_PKG_VERSION"), 1)]);
    update_config_gauges(request.live().heartbeat.report(), status.revision.as_deref());
    METRICS.replace_gauge_values(|all| &all.revision, status.revision.map(|revision| (revision, 1)));
    if let Some(git) = request.live().heartbeat.report().git {
        update_git_gauges(&git);
    }
    METRICS.set(|all| &all.restart_pending, status.restart.len());
    METRICS.set(|all| &all.connections, request.server_load().connections.count());

    let workers = engine
        .setup
        .plugins
        .iter()
        .filter_map(|plugin| Some((&plugin.name, plugin.health().running_workers?.cast_signed())));
    METRICS.replace_gauge_values(|all| &all.plugin_workers, workers);

    let coming = &secret_expiries[secret_expiries.partition_point(|end| *end <= now)..];
    METRICS.set(
        |all| &all.secrets_expiring,
        coming.partition_point(|end| *end <= now + Credential::EXPIRY_WARNING_PERIOD),
    );
    match coming.first() {
        Some(next) => METRICS.set(|all| &all.next_secret_expiry, next.0),
        None => METRICS.next_secret_expiry.reset(),
    }

    let signing = signing_keys::list(engine.keys.stored(), &engine.setup.supplied_keys, now)
        .into_iter()
        .filter(|key| key.state == KeyState::Signing);
    METRICS.replace_gauge_values(
        |all| &all.key_age,
        signing.filter_map(|key| Some((key.algorithm.to_string(), now.0 - key.signs_from?.0))),
    );
}

/// Sets the gauges about the config files. A held-back team makes the state `error` whatever else is true, so the state
/// of the other files has its own gauge.
fn update_config_gauges(mut report: Replica, served: Option<&str>) {
    METRICS.replace_gauge_values(|all| &all.config_state, state_series(report.config_state(served)));

    let held_back = std::mem::take(&mut report.held_back);
    METRICS.replace_gauge_values(|all| &all.platform_config_state, state_series(report.config_state(served)));
    METRICS.replace_gauge_values(
        |all| &all.held_back_team_errors,
        held_back.iter().map(|held| (&held.team, i64::try_from(held.error_count).unwrap_or(i64::MAX))),
    );
}

/// The name of each state, with 1 for `current` and 0 for the others.
fn state_series(current: ConfigState) -> [(&'static str, i64); 3] {
    let states = [("ok", ConfigState::Ok), ("waiting", ConfigState::Waiting), ("error", ConfigState::Error)];
    states.map(|(name, state)| (name, i64::from(state == current)))
}

fn update_git_gauges(git: &GitStatus) {
    let states =
        [("ok", GitState::Ok), ("fetch_failed", GitState::FetchFailed), ("refused", GitState::Refused)];
    METRICS.replace_gauge_values(
        |all| &all.git_state,
        states.map(|(name, state)| (name, i64::from(state == git.state))),
    );
    if let Some(time) = git.fetched_at {
        METRICS.set(|all| &all.git_last_fetch, time.0);
    }
}
