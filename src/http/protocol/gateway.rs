//! The gateway check: nginx, Traefik or Envoy asks whether it may forward a call to a protected API.

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use warp::reply::Response;

use crate::{
    http::{
        dpop,
        reply::{self, HttpError},
        request::Request,
        route::HandlerResult,
    },
    model::{Api, ApiAuth, GATEWAY_NO_VALUE},
    oauth::{ClientRequest, ErrorCode, Parameters, Refusal, endpoints::gateway},
};

pub async fn check(request: Request) -> HandlerResult {
    let api =
        request.engine().registry.api(request.path_parameter("api")).ok_or_else(HttpError::not_found)?;
    Ok(authorize_call(api, &request).await.unwrap_or_else(|error| error_with_challenges(api, error)))
}

async fn authorize_call(api: &Api, request: &Request) -> HandlerResult {
    // Despite its name, this header contains a client's API key, not its client id.
    let api_key = request.headers.get("clientid").map(HeaderValue::as_bytes);
    // A DPoP proof is for the original call, not for this check.
    let (method, url) = if request.headers.contains_key(dpop::PROOF_HEADER) {
        forwarded_method_and_url(&request.headers)
    } else {
        ("", String::new())
    };
    let no_parameters = Parameters::default();
    let call = ClientRequest { method, url: &url, ..request.client_request(&no_parameters)? };
    let pass = gateway::check(request.engine(), api, &call, api_key).await?;

    let mut response = reply::with_header(reply::empty(StatusCode::OK), header::CACHE_CONTROL, "no-store");
    // All three headers are always sent, so that the proxy overwrites any that the caller sent. None is empty,
    // because Caddy would then keep the caller's value.
    let identity =
        [("x-auth-client", pass.client_id), ("x-auth-user", pass.sub), ("x-auth-scope", pass.scope)];
    for (name, value) in identity {
        let value = if value.is_empty() { GATEWAY_NO_VALUE } else { &value };
        let value = HeaderValue::from_bytes(value.as_bytes()).map_err(Refusal::server_error)?;
        response.headers_mut().insert(HeaderName::from_static(name), value);
    }
    Ok(response)
}

/// The method and URL of the original call, from the proxy's `X-Forwarded-*` headers.
fn forwarded_method_and_url(headers: &HeaderMap) -> (&str, String) {
    let forwarded = |part: &str| {
        let value = headers.get(format!("x-forwarded-{part}"));
        value.and_then(|value| value.to_str().ok()).unwrap_or_default()
    };
    let url = format!("{}://{}{}", forwarded("proto"), forwarded("host"), forwarded("uri"));
    (forwarded("method"), url)
}

/// Builds the error response. A 401 gets a challenge for each scheme that the API accepts.
fn error_with_challenges(api: &Api, error: HttpError) -> Response {
    let lacks_credentials = error.refusal.code == ErrorCode::NoCredentials;
    let mut response = Response::from(error);
    if response.status() != StatusCode::UNAUTHORIZED {
        return response;
    }

    let mut challenges = Vec::new();
    if lacks_credentials && api.auth.contains(&ApiAuth::Dpop) {
        challenges.extend(dpop::challenge(reply::REALM));
    }
    if api.auth.contains(&ApiAuth::Basic) {
        challenges.push(reply::UTF8_BASIC_CHALLENGE);
    }

    // The response has a Bearer challenge already. A 401 needs at least one challenge, so the Bearer challenge stays if
    // there is no other, even if the API does not accept that scheme.
    if lacks_credentials && !api.auth.contains(&ApiAuth::Bearer) && !challenges.is_empty() {
        response.headers_mut().remove(header::WWW_AUTHENTICATE);
    }
    for challenge in challenges {
        response.headers_mut().append(header::WWW_AUTHENTICATE, challenge);
    }
    response
}
