//! Rewrites JWT-style claims as PASETO's registered claims.

use grantry_plugin::{Error, Object, Result, Value};
use jiff::Timestamp;

/// The claim that lists every audience when there are several.
const AUDIENCES: &str = "audiences";

/// Returns the token's payload, with times in RFC 3339 and a single `aud`.
pub(crate) fn payload(mut claims: Object) -> Result<String> {
    // Some verifiers refuse a token without `nbf`.
    if let Some(issued) = claims.get("iat").cloned() {
        claims.entry("nbf").or_insert(issued);
    }
    for name in ["exp", "iat", "nbf"] {
        let time = claims.get(name).and_then(rfc3339).ok_or_else(|| {
            Error::invalid_params(format!("the claim `{name}` must be a time in Unix seconds"))
        })?;
        claims.insert(name.into(), time.into());
    }
    split_audience(&mut claims)?;
    Ok(Value::Object(claims).to_string())
}

fn rfc3339(seconds: &Value) -> Option<String> {
    let seconds = seconds.as_i64().filter(|seconds| *seconds >= 0)?;
    Some(Timestamp::from_second(seconds).ok()?.to_string())
}

/// Puts the first audience in `aud`, and all of them in `audiences` if there are several. PASETO's `aud` is
/// one string, and a strict verifier refuses a list.
fn split_audience(claims: &mut Object) -> Result<()> {
    // Verifiers trust this name, so a grant's claim must not widen the audience through it.
    if claims.contains_key(AUDIENCES) {
        return Err(Error::invalid_params(format!("the claim `{AUDIENCES}` is reserved in PASETO tokens")));
    }
    let audiences = match claims.remove("aud") {
        None => Vec::new(),
        Some(Value::Array(several)) => several,
        Some(single) => vec![single],
    };
    if !audiences.iter().all(Value::is_string) {
        return Err(Error::invalid_params("the claim `aud` must be a string or a list of strings"));
    }
    if let Some(first) = audiences.first() {
        claims.insert("aud".into(), first.clone());
    }
    if audiences.len() > 1 {
        claims.insert(AUDIENCES.into(), audiences.into());
    }
    Ok(())
}
