//! Validating the signature and the registered claims of a JWT that another party signed.

use serde_json::Value;

use super::JwtError;
use crate::{
    crypto::Jws,
    model::{JsonObject, Period, Timestamp},
};

/// How far another party's clock may differ from this server's.
pub const CLOCK_SKEW: Period = Period::from_secs(60);

/// Returns the claims if one of the public keys in `jwks` signed the token. The caller must check the claims.
pub fn verify_jwt_signature(token: &str, jwks: &Value) -> Result<JsonObject, JwtError> {
    let jws = Jws::parse(token)?;
    // A public key must never be used as an HMAC secret (RFC 8725 section 2.1).
    if jws.algorithm.is_hmac() {
        return Err(JwtError::Unsupported);
    }
    if !jws.is_signed_by_key_in(jwks) {
        return Err(JwtError::InvalidSignature);
    }
    Ok(jws.claims)
}

/// The values of the `aud` claim, which may be a single value or a list.
pub fn audiences_of_claims(claims: &JsonObject) -> &[Value] {
    match claims.get("aud") {
        Some(Value::Array(audiences)) => audiences,
        Some(audience) => std::slice::from_ref(audience),
        None => &[],
    }
}

/// Parses a NumericDate, which may have a fraction (RFC 7519 section 2).
pub fn parse_numeric_date(value: &Value) -> Option<Timestamp> {
    value.as_f64().map(|seconds| Timestamp(seconds.max(0.0) as i64))
}

/// Whether the time claim `name` is absent or not in the future, allowing for clock skew.
pub fn is_absent_or_past(claims: &JsonObject, name: &str, now: Timestamp) -> bool {
    claims.get(name).is_none_or(|time| parse_numeric_date(time).is_some_and(|time| time <= now + CLOCK_SKEW))
}

/// Checks `iss`, `aud`, `exp` and `nbf` (RFC 7519 section 4.1), and returns the name of the first that is invalid.
pub fn find_invalid_claim(
    claims: &JsonObject,
    issuer: &str,
    audiences: &[String],
    now: Timestamp,
) -> Option<&'static str> {
    if claims.get("iss").is_none_or(|iss| iss != issuer) {
        return Some("iss");
    }
    if !audiences_of_claims(claims).iter().any(|aud| audiences.iter().any(|wanted| aud == wanted)) {
        return Some("aud");
    }
    if claims.get("exp").and_then(parse_numeric_date).is_none_or(|exp| now >= exp + CLOCK_SKEW) {
        return Some("exp");
    }
    if !is_absent_or_past(claims, "nbf", now) {
        return Some("nbf");
    }
    None
}
