//! Judging the JWTs that another party signed.

use serde_json::Value;

use super::JwtError;
use crate::{
    crypto::Jws,
    model::{JsonObject, Period, Timestamp},
};

pub const CLOCK_SKEW: Period = Period::from_secs(60);

/// The claims, if one of the keys in `jwks` signed them. Checking the claims is up to the caller.
pub fn verify_jwt_signature(token: &str, jwks: &Value) -> Result<JsonObject, JwtError> {
    match Jws::parse(token)? {
        // RFC 8725 section 2.1.
        jws if jws.algorithm.is_hmac() => Err(JwtError::Unsupported),
        jws if jws.is_signed_by_key_in(jwks) => Ok(jws.claims),
        _ => Err(JwtError::InvalidSignature),
    }
}

/// Its `aud`, whether that is one or a list.
pub fn audiences_of_claims(claims: &JsonObject) -> &[Value] {
    claims.get("aud").map_or(&[], |aud| aud.as_array().map_or(std::slice::from_ref(aud), Vec::as_slice))
}

/// A time may have a fraction (RFC 7519 section 2).
pub fn parse_numeric_date(value: &Value) -> Option<Timestamp> {
    value.as_f64().map(|seconds| Timestamp(seconds.max(0.0) as i64))
}

pub fn is_absent_or_past(claims: &JsonObject, name: &str, now: Timestamp) -> bool {
    claims.get(name).is_none_or(|time| parse_numeric_date(time).is_some_and(|time| time <= now + CLOCK_SKEW))
}

/// The claim by which it is not from `issuer`, not for one of `audiences`, or not current (RFC 7519 section 4.1).
pub fn find_invalid_claim(
    claims: &JsonObject,
    issuer: &str,
    audiences: &[String],
    now: Timestamp,
) -> Option<&'static str> {
    let checks = [
        ("iss", claims.get("iss").is_some_and(|own| own == issuer)),
        ("aud", audiences_of_claims(claims).iter().any(|own| audiences.iter().any(|wanted| own == wanted))),
        ("exp", claims.get("exp").and_then(parse_numeric_date).is_some_and(|exp| now < exp + CLOCK_SKEW)),
        ("nbf", is_absent_or_past(claims, "nbf", now)),
    ];
    checks.into_iter().find(|(_, holds)| !holds).map(|(claim, _)| claim)
}
