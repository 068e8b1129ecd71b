//! Records refusals in the store for the console. A report has the fields of the log line, and the client's id.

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

/// Records the response if it is a refusal, or an introspection that found the token inactive.
pub fn record(
    engine: &Engine,
    context: &RequestContext,
    method: &Method,
    path: &str,
    authorization: Option<&HeaderValue>,
    response: &Response,
) {
    let refusal = response.extensions().get::<HttpError>().map(|error| &error.refusal);
    let (error, reason, decider) = match (refusal, response.extensions().get()) {
        (Some(refusal), _) => (
            refusal.code.as_str(),
            refusal.reason.as_ref().unwrap_or(&refusal.description),
            refusal.decider.as_ref(),
        ),
        (None, Some(LogNote(cause))) => ("inactive", &cause.reason, cause.decider.as_ref()),
        (None, None) => return,
    };
    // A polling device and a browser that requests an icon are normal, and would crowd out real errors.
    if error == "authorization_pending" || path == "/favicon.ico" {
        return;
    }

    let store = &engine.services.store;
    let now = engine.services.clock.now();
    let caller = &context.caller;
    let token_client_id = refusal.and_then(|refusal| refusal.client_id.as_deref());
    let client_id = token_client_id.or_else(|| claimed_client(engine, context, authorization));
    store.buffer_refusal_count();
    let report = RefusalReport {
        at: now,
        request_id: caller.request_id.clone(),
        method: truncate_for_log(method.as_str()).to_owned(),
        path: loggable_path(path),
        status: response.status().as_u16(),
        error: truncate_for_log(error).to_owned(),
        reason: truncate_for_log(reason).to_owned(),
        source: decider.map(|decider| engine.locate(decider)),
        client_id: client_id.map(str::to_owned),
        ip: caller.ip.to_string(),
    };
    store.buffer_refusal(report, network_of(caller.ip));
}

/// The client that the request claims to be, if it is registered. An unknown id is not stored, because it may be a
/// secret that was sent in the wrong field.
fn claimed_client<'e>(
    engine: &'e Engine,
    context: &RequestContext,
    authorization: Option<&HeaderValue>,
) -> Option<&'e str> {
    let by_basic = authorization.and_then(|header| {
        basic::client_credential_candidates(basic::strip_scheme("Basic", header.as_bytes())?).ok()
    });
    let in_query = Parameters::parse(context.query.as_bytes()).all("client_id").next().map(str::to_owned);
    let in_basic = by_basic.into_iter().flatten().map(|credentials| credentials.id);
    let mut claimed_ids = in_basic.chain(context.form_client_id.get().cloned()).chain(in_query);
    claimed_ids.find_map(|id| engine.registry.client(&id)).map(|client| client.client_id.as_str())
}
