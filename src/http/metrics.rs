//! `/metrics`. The gauges that tell of the engine are worked out for each scrape.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use http::header;
use warp::reply::Response;

use super::{reply, request::Request, route::Outcome};
use crate::{
    admin::keys,
    keys::equal,
    model::{ConfigState, Credential, KeyState, Kind, Timestamp},
    oauth::{Code, Engine, Parameters, Refusal, bearer},
    telemetry::METRICS,
};

/// When secrets end, in order, under the engine of the last scrape. Its lock also keeps two scrapes from seeing
/// each other's gauges half set.
static SECRET_ENDS: Mutex<(Weak<Engine>, Vec<Timestamp>)> = Mutex::new((Weak::new(), Vec::new()));

pub async fn scrape(request: Request) -> Outcome {
    let engine = request.live().engine();
    if let Some(wanted) = engine.setup.metrics_token {
        let none = Parameters::default();
        let sent = engine
            .services
            .vault
            .fingerprint(bearer::presented(&request.of_client(&none)?)?.token.as_bytes());
        if !equal(&sent.0, &wanted.0) {
            return Err(Refusal::new(Code::InvalidToken, "this is not server.metrics.token").into());
        }
    }
    let mut cached = SECRET_ENDS.lock().unwrap_or_else(PoisonError::into_inner);
    if !cached.0.ptr_eq(&Arc::downgrade(&engine)) {
        *cached = (Arc::downgrade(&engine), secret_ends(&engine));
    }
    measure(&request, &engine, &cached.1);
    let text = METRICS.as_text().map_err(Refusal::server_error)?;
    let response = reply::private(Response::new(text.into()));
    Ok(reply::with_header(response, header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8"))
}

/// One that was replaced is meant to end.
fn secret_ends(engine: &Engine) -> Vec<Timestamp> {
    let holders = Kind::TOKEN_HOLDERS.into_iter().flat_map(|kind| engine.registry.records.all(kind));
    let secrets =
        holders.flat_map(|record| &record.declared.credentials).filter(|one| one.replaced_at.is_none());
    let mut ends: Vec<_> = secrets.filter_map(|one| one.expires).collect();
    ends.sort_unstable();
    ends
}

fn measure(request: &Request, engine: &Engine, secret_ends: &[Timestamp]) {
    let (status, now) = (request.live().status(), engine.services.clock.now());
    METRICS.set_all(|all| &all.build, [(env!("CARGO_PKG_VERSION"), 1)]);
    METRICS.set_all(|all| &all.revision, status.revision.map(|revision| (revision, 1)));
    let states = [("ok", ConfigState::Ok), ("waiting", ConfigState::Waiting), ("error", ConfigState::Error)];
    METRICS.set_all(|all| &all.config, states.map(|(name, state)| (name, i64::from(state == status.config))));
    METRICS.set(|all| &all.restart_pending, status.restart.len());
    METRICS.set(|all| &all.connections, request.load().connections.count());
    let workers = engine
        .setup
        .plugins
        .iter()
        .filter_map(|plugin| Some((&plugin.name, plugin.health().running_workers?.cast_signed())));
    METRICS.set_all(|all| &all.plugin_workers, workers);
    let coming = &secret_ends[secret_ends.partition_point(|end| *end <= now)..];
    METRICS.set(
        |all| &all.secrets_expiring,
        coming.partition_point(|end| *end <= now + Credential::EXPIRY_NOTICE),
    );
    match coming.first() {
        Some(next) => METRICS.set(|all| &all.next_secret_expiry, next.0),
        None => METRICS.next_secret_expiry.reset(),
    }
    let signing = keys::list(engine.keys.stored(), &engine.setup.supplied_keys, now)
        .into_iter()
        .filter(|key| key.state == KeyState::Signing);
    METRICS.set_all(
        |all| &all.key_age,
        signing.filter_map(|key| Some((key.algorithm.to_string(), now.0 - key.signs_from?.0))),
    );
}
