//! The replay cache, which lets an assertion be used only once (RFC 7523, section 3, item 7).

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use grantry_plugin::{Host, Object, Result, json};
use sha2::{Digest, Sha256};

use crate::assertion::{Assertion, SKEW};

/// Extra seconds to keep an entry, for clock differences between replicas and for the time between verifying
/// and consuming.
const MARGIN: u64 = 60;
/// How long an assertion with a distant `exp` is remembered. It covers GitLab's longest job, of a month.
const MAX_RETENTION: u64 = 31 * 24 * 3600;

/// Marks the assertion as used. Returns `false` if any client has already used it, on any replica.
pub(crate) fn consume(assertion: &Assertion, host: &Host) -> Result<bool> {
    // Keep the entry until `exp`. Another entry of `trust`, or a later config, may accept an assertion that
    // is too old for this entry.
    let retention = assertion.until_expiry.min(MAX_RETENTION).max(assertion.usable_for);
    host.kv_put_if_absent(&key(&assertion.claims), true, retention + SKEW + MARGIN)
}

/// The assertion's key in the cache. It depends only on verified claims, because anyone can change a token's
/// text without the signing key: an ECDSA signature has two valid forms.
fn key(claims: &Object) -> String {
    let mut identity = match claims.get("jti").filter(|jti| !jti.is_null() && *jti != "") {
        Some(jti) => json!([claims.get("iss"), jti]),
        None => json!(claims),
    };
    identity.sort_all_objects();
    format!("spent:{}", URL_SAFE_NO_PAD.encode(Sha256::digest(identity.to_string())))
}
