//! Client authentication by JWT (RFC 7521 section 4.2, RFC 7523 section 3, OpenID Connect Core section 9).

use std::sync::Arc;

use serde_json::json;

use super::{authentication_failed, authentication_failed_by, client_keys};
use crate::{
    crypto::{CLOCK_SKEW, Jws, audiences_of_claims, is_absent_or_past, parse_numeric_date},
    model::{AuthMethod, Period, Timestamp},
    oauth::{ClientRequest, Engine, ErrorCode, Refusal, tokens::replay_cache},
    registry::RegisteredClient,
};

/// The only supported `client_assertion_type`.
pub const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const TYPE: &str = "client-authentication+jwt";
/// The longest lifetime of an assertion. Several libraries use exactly one hour.
const MAX_LIFETIME: Period = Period::from_secs(3600);

/// Verifies an assertion's signature and claims, and returns its client. Each assertion is accepted only once.
pub async fn verify(
    engine: &Engine,
    request: &ClientRequest<'_>,
    assertion: &str,
    now: Timestamp,
) -> Result<Arc<RegisteredClient>, Refusal> {
    let jws = Jws::parse(assertion)
        .map_err(|_| authentication_failed("the assertion is not a JWT with a supported signature"))?;
    let id = jws.string_claim("sub").ok_or_else(|| authentication_failed("the assertion has no `sub`"))?;
    if request.parameters.get("client_id")?.is_some_and(|named| named != id) {
        return Err(authentication_failed("client_id differs from the assertion's `sub`"));
    }
    let client = engine.registry.client(id).ok_or_else(|| authentication_failed(engine.why_no_client(id)))?;

    let method =
        if jws.algorithm.is_hmac() { AuthMethod::ClientSecretJwt } else { AuthMethod::PrivateKeyJwt };
    if let Some(cause) = engine.disabled_cause(client, now) {
        return Err(authentication_failed_by(cause));
    }
    if client.token_endpoint_auth_method != Some(method) {
        let reason = format!("client {id:?} used {method}, which is not its `token_endpoint_auth_method`");
        return Err(authentication_failed(reason).decided_by(client.at_key("token_endpoint_auth_method")));
    }
    let algorithm = client.token_endpoint_auth_signing_alg;
    let credential =
        client_keys::verify_signature(engine, client, &jws, algorithm, now).await?.map_err(|cause| {
            let key =
                client_keys::key_that_verifies(client, &jws, "token_endpoint_auth_signing_alg", algorithm);
            authentication_failed(format!("client {id:?} {cause}")).decided_by(client.at_key(key))
        })?;

    // The signature is valid, so the caller is the client and may learn what is wrong with the claims.
    let refuse = |cause: &str| {
        let description = format!("the assertion {cause}");
        Refusal::new(ErrorCode::InvalidClient, &description).because(format!("client {id:?}: {description}"))
    };
    let (jti, exp) = check_claims(engine, request, &jws, now).map_err(|cause| refuse(&cause))?;
    // RFC 7523 section 3, item 7. The entry outlasts the assertion, also on a replica whose clock is behind.
    let identity = json!(["assertion", client.binding.id.0, jti]);
    if !replay_cache::record_first_use(engine, identity, exp + CLOCK_SKEW + CLOCK_SKEW, now).await? {
        return Err(refuse("has a jti that was used before"));
    }
    client.record_use(credential, &engine.services.store, now);
    Ok(client.clone())
}

/// Checks the claims of RFC 7523 section 3, and returns `jti` and `exp`.
fn check_claims<'j>(
    engine: &Engine,
    request: &ClientRequest<'_>,
    jws: &'j Jws<'_>,
    now: Timestamp,
) -> Result<(&'j str, Timestamp), String> {
    let claims = &jws.claims;
    let issuer = engine.issuer();
    // RFC 9126 section 2 allows an endpoint's URL as the audience. A client that sets `typ` follows RFC 10070, which
    // allows only the issuer.
    let is_this_server = |audience: &str| {
        audience == issuer.as_str()
            || (!jws.has_type(TYPE) && (audience == request.url || audience == issuer.url("/token")))
    };
    let audiences = audiences_of_claims(claims);
    let exp = claims.get("exp").and_then(parse_numeric_date).ok_or("has no exp")?;
    let jti = jws.string_claim("jti").filter(|jti| !jti.is_empty()).ok_or("has no jti")?;

    // A request object passes through a browser, so it must not work as an assertion (RFC 9101 section 10.8).
    if !jws.is_compatible_with_type(TYPE) || claims.contains_key("response_type") {
        Err("is another kind of JWT".into())
    } else if jws.string_claim("iss") != jws.string_claim("sub") {
        Err("must have the client's id as iss and as sub".into())
    } else if audiences.is_empty()
        || !audiences.iter().all(|audience| audience.as_str().is_some_and(is_this_server))
    {
        Err(format!("must have {} as its only aud", issuer.as_str()))
    } else if exp + CLOCK_SKEW <= now {
        Err("has expired".into())
    } else if exp > now + MAX_LIFETIME + CLOCK_SKEW {
        Err(format!("must expire within {MAX_LIFETIME}"))
    } else if !is_absent_or_past(claims, "nbf", now) || !is_absent_or_past(claims, "iat", now) {
        Err("has an nbf or iat in the future".into())
    } else {
        Ok((jti, exp))
    }
}
