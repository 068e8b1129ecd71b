//! What the console learns of a refusal: what the log has, and whose it was.

use http::{HeaderValue, Method};
use warp::reply::Response;

use super::observe::{loggable_path, truncate_for_log};
use crate::{
    http::{
        reply::{HttpError, LogNote},
        request::RequestContext,
    },
    identity::network_of,
    oauth::{Engine, Parameters, client_auth::basic},
    store::RefusalReport,
};

pub fn record(
    engine: &Engine,
    exchange: &RequestContext,
    method: &Method,
    path: &str,
    authorization: Option<&HeaderValue>,
    response: &Response,
) {
    let (error, reason, origin) = match (response.extensions().get(), response.extensions().get()) {
        (Some(HttpError { refusal, .. }), _) => (
            refusal.code.as_str(),
            refusal.reason.as_ref().unwrap_or(&refusal.description),
            refusal.origin.as_ref(),
        ),
        (None, Some(LogNote(reason))) => ("inactive", reason, None),
        (None, None) => return,
    };
    // A device that waits, and a browser that looks for an icon, are nobody's trouble.
    if error == "authorization_pending" || path == "/favicon.ico" {
        return;
    }
    let (store, now, caller) = (&engine.services.store, engine.services.clock.now(), &exchange.caller);
    let of_token =
        response.extensions().get::<HttpError>().and_then(|problem| problem.refusal.client_id.as_deref());
    let client_id = of_token.or_else(|| claimed_client(engine, exchange, authorization));
    store.count_refusal();
    store.buffer_refusal(client_id, network_of(caller.ip), now, || RefusalReport {
        at: now,
        request_id: caller.request_id.clone(),
        method: truncate_for_log(method.as_str()).to_owned(),
        path: loggable_path(path),
        status: response.status().as_u16(),
        error: truncate_for_log(error).to_owned(),
        reason: truncate_for_log(reason).to_owned(),
        source: origin.map(ToString::to_string),
        client_id: client_id.map(str::to_owned),
        ip: caller.ip.to_string(),
    });
}

/// Only one that exists: after a slip, an id may be a secret.
fn claimed_client<'e>(
    engine: &'e Engine,
    exchange: &RequestContext,
    authorization: Option<&HeaderValue>,
) -> Option<&'e str> {
    let by_basic = authorization
        .and_then(|header| basic::client_credentials(basic::strip_scheme("Basic", header.as_bytes())?).ok());
    let in_query = Parameters::parse(exchange.query.as_bytes()).all("client_id").next().map(str::to_owned);
    let mut named = by_basic
        .into_iter()
        .flatten()
        .map(|login| login.id)
        .chain(exchange.form_client_id.get().cloned())
        .chain(in_query);
    named.find_map(|id| engine.registry.client(&id)).map(|client| client.client_id.as_str())
}
