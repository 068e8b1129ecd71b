//! Request objects (RFC 9101). Only signed ones are taken.

use serde_json::Value;

use crate::{
    crypto::{CLOCK_SKEW, Jws, audiences_of_claims, is_absent_or_past, parse_numeric_date},
    model::{JsonObject, Timestamp},
    oauth::{Caller, Engine, Parameters, Quota, Refusal, client_auth::client_keys, loggable_uri},
    registry::RegisteredClient,
};

pub const INVALID_REQUEST_URI: &str = "invalid_request_uri";
const TYPE: &str = "oauth-authz-req+jwt";

/// Section 5.2.3. Nothing is fetched but what the client registered (section 10.4.1).
pub async fn fetch(
    engine: &Engine,
    caller: &Caller,
    client: &RegisteredClient,
    uri: &str,
) -> Result<String, Refusal> {
    // A fragment only tells versions apart (OpenID Connect Core section 6.2).
    let bare = |uri: &str| uri.split('#').next().unwrap_or_default().to_owned();
    if client.request_uris.iter().all(|own| bare(own) != bare(uri)) {
        let reason =
            format!("{} is not among the `request_uris` of client {:?}", loggable_uri(uri), client.client_id);
        let refusal =
            Refusal::extension(INVALID_REQUEST_URI, "this client has not registered this request_uri");
        return Err(refusal.because(reason).decided_by(&client.origin));
    }
    Quota::for_pending_requests(engine, caller, client).consume().await?;
    let (access, bounds) = client_keys::outbound_policy(engine, client);
    let accept = format!("application/{TYPE}, application/jwt");
    let fetched = engine.services.fetcher.get(&bare(uri), &accept, &access, bounds).await;
    let fetched = fetched.map_err(|cause| {
        Refusal::extension(INVALID_REQUEST_URI, "the request_uri cannot be fetched").because(cause)
    })?;
    Ok(String::from_utf8_lossy(&fetched.body).trim().to_owned())
}

/// Its parameters, which alone count (section 6.3). `outside` are those that came with it.
pub async fn verify(
    engine: &Engine,
    client: &RegisteredClient,
    object: &str,
    outside: &Parameters,
    now: Timestamp,
) -> Result<Parameters, Refusal> {
    let invalid =
        |fault: &str| Refusal::extension("invalid_request_object", format!("the request object {fault}"));
    let jws = Jws::parse(object)
        .map_err(|_| invalid("must be a JWT with a supported signature, and not encrypted"))?;
    client_keys::verify_signature(engine, client, &jws, client.request_object_signing_alg, now)
        .await?
        .map_err(|fault| {
            let refusal = invalid("is not signed as this client has registered");
            refusal.because(format!("client {:?} {fault}", client.client_id)).decided_by(&client.origin)
        })?;
    let claims = &jws.claims;
    let is_absent_or = |name: &str, value: &str| claims.get(name).is_none_or(|own| own == value);
    let is_ours = |audience: &Value| audience == engine.issuer().as_str();
    let is_ahead = |exp: &Value| parse_numeric_date(exp).is_some_and(|exp| now < exp + CLOCK_SKEW);
    let checks = [
        (jws.is_compatible_with_type(TYPE), "is another kind of JWT"),
        (
            ["iss", "client_id"].iter().all(|name| is_absent_or(name, &client.client_id)),
            "names another client",
        ),
        (
            !claims.contains_key("aud") || audiences_of_claims(claims).iter().any(is_ours),
            "must have the issuer as its aud",
        ),
        (claims.get("exp").is_none_or(is_ahead), "has expired"),
        (is_absent_or_past(claims, "nbf", now), "is not valid yet"),
        (
            !claims.contains_key("request") && !claims.contains_key("request_uri"),
            "holds request or request_uri",
        ),
        // OpenID Connect Core section 6.1.
        (
            outside.all("response_type").all(|sent| is_absent_or("response_type", sent)),
            "has another response_type than the request",
        ),
    ];
    match checks.into_iter().find(|(holds, _)| !holds) {
        Some((_, fault)) => Err(invalid(fault)),
        None => Ok(as_parameters(claims)),
    }
}

/// Section 4. A list stands for a repeated parameter, as RFC 8707 has it for `resource`.
pub fn as_parameters(claims: &JsonObject) -> Parameters {
    let text = |value: &Value| match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    let own = claims
        .iter()
        .filter(|(name, _)| !["iss", "aud", "exp", "nbf", "iat", "jti"].contains(&name.as_str()));
    own.flat_map(|(name, value)| {
        let values = value
            .as_array()
            .filter(|_| name == "resource")
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        values.iter().map(move |one| (name, text(one)))
    })
    .collect()
}
