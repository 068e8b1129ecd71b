//! The check that nginx, Traefik and Envoy make before they pass a call on.

use http::{HeaderName, HeaderValue, StatusCode, header};
use warp::reply::Response;

use crate::{
    http::{
        dpop,
        reply::{self, HttpError},
        request::Request,
        route::HandlerResult,
        server::dispatch::not_found,
    },
    model::{ApiAuth, NO_VALUE},
    oauth::{ClientRequest, ErrorCode, Parameters, endpoints::gateway},
};

/// For any method, also `OPTIONS`: a proxy asks with the method of the call itself.
pub async fn check(name: String, request: Request) -> Response {
    let mut response = decide(&name, &request).await.unwrap_or_else(Response::from);
    let takes = |way| request.engine().registry.api(&name).is_some_and(|api| api.auth.contains(&way));
    let has_none = response
        .extensions()
        .get::<HttpError>()
        .is_some_and(|problem| problem.refusal.code == ErrorCode::NoToken);
    if response.status() == StatusCode::UNAUTHORIZED {
        let basic = takes(ApiAuth::Basic).then_some(reply::UTF8_BASIC_CHALLENGE);
        let bound = dpop::challenge(reply::REALM).filter(|_| has_none && takes(ApiAuth::Dpop));
        if has_none && !takes(ApiAuth::Bearer) && (basic.is_some() || bound.is_some()) {
            response.headers_mut().remove(header::WWW_AUTHENTICATE);
        }
        for challenge in bound.into_iter().chain(basic) {
            response.headers_mut().append(header::WWW_AUTHENTICATE, challenge);
        }
    }
    response
}

async fn decide(name: &str, request: &Request) -> HandlerResult {
    let api = request.engine().registry.api(name).ok_or_else(not_found)?;
    let api_key = request.headers.get("clientid").map(HeaderValue::as_bytes);
    let forwarded = |part: &str| {
        let value = request.headers.get(format!("x-forwarded-{part}"));
        value.and_then(|value| value.to_str().ok()).unwrap_or_default()
    };
    // A proof is for the call itself, and not for this check.
    let (method, url) = match request.headers.contains_key(dpop::PROOF_HEADER) {
        true => (
            forwarded("method"),
            format!("{}://{}{}", forwarded("proto"), forwarded("host"), forwarded("uri")),
        ),
        false => ("", String::new()),
    };
    let none = Parameters::default();
    let call = ClientRequest { method, url: &url, ..request.client_request(&none)? };
    let pass = gateway::check(request.engine(), api, &call, api_key).await?;
    let mut response = reply::with_header(reply::empty(StatusCode::OK), header::CACHE_CONTROL, "no-store");
    // Always all three, so that the proxy overwrites what the caller sent. None is empty, since Caddy then keeps
    // the caller's own.
    for (name, value) in
        [("x-auth-client", pass.client_id), ("x-auth-user", pass.sub), ("x-auth-scope", pass.scope)]
    {
        let value = if value.is_empty() { NO_VALUE } else { &value };
        let value = HeaderValue::from_bytes(value.as_bytes()).map_err(crate::oauth::Refusal::server_error)?;
        response.headers_mut().insert(HeaderName::from_static(name), value);
    }
    Ok(response)
}
