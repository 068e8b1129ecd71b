//! The check that nginx, Traefik and Envoy make before they pass a call on.

use http::{HeaderName, HeaderValue, StatusCode, header};
use warp::reply::Response;

use crate::{
    http::{dispatch::not_found, reply, request::Request, route::Outcome},
    model::ApiAuth,
    oauth::{Parameters, gateway},
};

/// For any method, also `OPTIONS`: a proxy asks with the method of the call itself.
pub async fn check(name: String, request: Request) -> Response {
    let mut response = decide(&name, &request).await.unwrap_or_else(Response::from);
    let takes = |way| request.engine().registry.api(&name).is_some_and(|api| api.auth.contains(&way));
    if response.status() == StatusCode::UNAUTHORIZED && takes(ApiAuth::Basic) {
        let (headers, basic) =
            (response.headers_mut(), HeaderValue::from_static("Basic realm=\"grantry\", charset=\"UTF-8\""));
        if !takes(ApiAuth::Bearer) {
            headers.remove(header::WWW_AUTHENTICATE);
        }
        headers.append(header::WWW_AUTHENTICATE, basic);
    }
    response
}

async fn decide(name: &str, request: &Request) -> Outcome {
    let api = request.engine().registry.api(name).ok_or_else(not_found)?;
    let api_key = request.headers.get("clientid").map(HeaderValue::as_bytes);
    let pass =
        gateway::check(request.engine(), api, &request.of_client(&Parameters::default())?, api_key).await?;
    let mut response = reply::with_header(reply::empty(StatusCode::OK), header::CACHE_CONTROL, "no-store");
    // Always all three, so that the proxy overwrites what the caller sent.
    for (name, value) in
        [("x-auth-client", pass.client_id), ("x-auth-user", pass.sub), ("x-auth-scope", pass.scope)]
    {
        let value = HeaderValue::from_bytes(value.as_bytes()).map_err(crate::oauth::Refusal::server_error)?;
        response.headers_mut().insert(HeaderName::from_static(name), value);
    }
    Ok(response)
}
