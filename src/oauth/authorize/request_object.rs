//! Request objects (JAR, RFC 9101). Only signed objects are accepted.

use serde_json::Value;

use crate::{
    crypto::{CLOCK_SKEW, Jws, audiences_of_claims, is_absent_or_past, parse_numeric_date},
    model::{JsonObject, Timestamp},
    oauth::{Caller, Engine, Parameters, Quota, Refusal, client_auth::client_keys, loggable_uri},
    registry::RegisteredClient,
};

pub const INVALID_REQUEST_URI: &str = "invalid_request_uri";
const TYPE: &str = "oauth-authz-req+jwt";

/// Fetches a request object by reference (section 5.2.3). Only a URI that the client registered is fetched (section
/// 10.4.1).
pub async fn fetch(
    engine: &Engine,
    caller: &Caller,
    client: &RegisteredClient,
    uri: &str,
) -> Result<String, Refusal> {
    // A fragment only distinguishes versions of the object (OpenID Connect Core section 6.2).
    let without_fragment = |uri: &str| uri.split('#').next().unwrap_or_default().to_owned();
    if !client.request_uris.iter().any(|registered| without_fragment(registered) == without_fragment(uri)) {
        let reason =
            format!("{} is not among the `request_uris` of client {:?}", loggable_uri(uri), client.client_id);
        let refusal =
            Refusal::extension(INVALID_REQUEST_URI, "this client has not registered this request_uri");
        return Err(refusal.because(reason).decided_by(client.at_key("request_uris")));
    }

    Quota::for_pending_requests(engine, caller, client).consume().await?;
    let (options, limits) = client_keys::outbound_policy(engine, client);
    let accept = format!("application/{TYPE}, application/jwt");
    let fetched = engine.services.fetcher.get(&without_fragment(uri), &accept, &options, limits).await;
    let fetched = fetched.map_err(|cause| {
        Refusal::extension(INVALID_REQUEST_URI, "the request_uri cannot be fetched").because(cause)
    })?;
    Ok(String::from_utf8_lossy(&fetched.body).trim().to_owned())
}

/// Verifies a request object and returns its parameters, which replace all others (section 6.3). `outside` holds the
/// parameters that were sent beside the object.
pub async fn verify(
    engine: &Engine,
    client: &RegisteredClient,
    object: &str,
    outside: &Parameters,
    now: Timestamp,
) -> Result<Parameters, Refusal> {
    let invalid =
        |cause: &str| Refusal::extension("invalid_request_object", format!("the request object {cause}"));
    let jws = Jws::parse(object)
        .map_err(|_| invalid("must be a JWT with a supported signature, and not encrypted"))?;
    client_keys::verify_signature(engine, client, &jws, client.request_object_signing_alg, now)
        .await?
        .map_err(|cause| {
            let refusal = invalid("is not signed as this client has registered");
            let key = client_keys::key_that_verifies(
                client,
                &jws,
                "request_object_signing_alg",
                client.request_object_signing_alg,
            );
            refusal.because(format!("client {:?} {cause}", client.client_id)).decided_by(client.at_key(key))
        })?;

    let claims = &jws.claims;
    let is_absent_or = |name: &str, value: &str| claims.get(name).is_none_or(|claim| claim == value);
    let is_issuer = |audience: &Value| audience == engine.issuer().as_str();
    let is_unexpired = |exp: &Value| parse_numeric_date(exp).is_some_and(|exp| now < exp + CLOCK_SKEW);
    let checks = [
        (jws.is_compatible_with_type(TYPE), "is another kind of JWT"),
        (
            ["iss", "client_id"].iter().all(|name| is_absent_or(name, &client.client_id)),
            "names another client",
        ),
        (
            !claims.contains_key("aud") || audiences_of_claims(claims).iter().any(is_issuer),
            "must have the issuer as its aud",
        ),
        (claims.get("exp").is_none_or(is_unexpired), "has expired"),
        (is_absent_or_past(claims, "nbf", now), "is not valid yet"),
        (
            !claims.contains_key("request") && !claims.contains_key("request_uri"),
            "must not contain request or request_uri",
        ),
        // OpenID Connect Core section 6.1.
        (
            outside.all("response_type").all(|sent| is_absent_or("response_type", sent)),
            "has another response_type than the request",
        ),
    ];
    match checks.into_iter().find(|(passes, _)| !passes) {
        Some((_, cause)) => Err(invalid(cause)),
        None => Ok(as_parameters(claims)),
    }
}

/// Converts an object's claims to parameters (section 4). A list in `resource` stands for a repeated parameter (RFC
/// 8707 section 2.1).
pub fn as_parameters(claims: &JsonObject) -> Parameters {
    let text = |value: &Value| match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    let mut pairs = Vec::new();
    for (name, value) in claims {
        match (name.as_str(), value) {
            ("iss" | "aud" | "exp" | "nbf" | "iat" | "jti", _) => {}
            ("resource", Value::Array(resources)) => {
                pairs.extend(resources.iter().map(|resource| (name, text(resource))))
            }
            _ => pairs.push((name, text(value))),
        }
    }
    Parameters::from_iter(pairs)
}
