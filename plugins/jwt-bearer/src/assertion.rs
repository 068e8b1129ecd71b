//! The checks of an assertion that `verify_jwt` does not make (RFC 7523, section 3), and the token that is
//! issued for it.

use std::num::NonZeroU64;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use grantry_plugin::{Allow, Object, Value};

use crate::trust::{SEPARATOR, Trust};

/// How long after `exp` the server still accepts a JWT, in seconds.
pub(crate) const SKEW: u64 = 60;
const MAX_TOKEN_BYTES: usize = 16 * 1024;
const MAX_SUBJECT_BYTES: usize = 255;

/// Decodes a JWT's claims without verifying them. Use them only to choose the entries to verify against.
pub(crate) fn unverified_claims(token: &str) -> Option<Object> {
    if token.len() > MAX_TOKEN_BYTES {
        return None;
    }
    let [_, payload, signature] = token.split('.').collect::<Vec<_>>()[..] else { return None };
    if signature.is_empty() {
        return None;
    }
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(payload).ok()?).ok()
}

/// A verified assertion that has passed the checks of its entry in `trust`.
pub(crate) struct Assertion {
    pub claims: Object,
    /// The assertion's `sub` with its issuer's prefix, which makes it unique across issuers.
    pub subject: String,
    /// Seconds until `exp`, or 0.
    pub until_expiry: u64,
    /// Seconds until the assertion expires or is too old for its entry, or 0.
    pub usable_for: u64,
}

impl Assertion {
    /// Checks the verified `claims`. An error is the rest of a sentence that starts with "the assertion".
    pub fn accept(trust: &Trust, claims: Object, now: i64) -> Result<Self, String> {
        let sub = claims.get("sub").and_then(Value::as_str).filter(|sub| !sub.is_empty());
        let subject = format!("{}{SEPARATOR}{}", trust.prefix, sub.ok_or("has no sub")?);
        if subject.len() > MAX_SUBJECT_BYTES {
            return Err(format!("has a sub that, with its issuer's name, is over {MAX_SUBJECT_BYTES} bytes"));
        }
        if subject.trim() != subject || subject.contains(char::is_control) {
            return Err("has a sub with a control character, or white space at its end".into());
        }
        if claims.contains_key("cnf") {
            return Err("is bound to a key, of which there is no proof".into());
        }

        // A NumericDate may have a fraction (RFC 7519, section 2).
        let time = |name| claims.get(name).and_then(Value::as_f64);
        let exp = time("exp").ok_or("has no exp")?;
        let now = now as f64;
        let end = usable_until(trust.max_assertion_lifetime, time("iat"), exp, now)?;
        let seconds_until = |moment: f64| (moment - now).ceil() as u64;
        Ok(Self { claims, subject, until_expiry: seconds_until(exp), usable_for: seconds_until(end) })
    }

    /// Builds the token to issue for this assertion.
    pub fn allow(self, trust: &Trust) -> Allow {
        // By default the token does not outlive the assertion by much (RFC 7521, section 4.1).
        let lifetime = trust.lifetime.map_or(self.usable_for.max(SKEW), NonZeroU64::get);
        let mut allow = Allow::new().subject(self.subject).lifetime(lifetime);
        for (name, value) in self.claims {
            if trust.copy_claims.contains(&name) {
                allow = allow.claim(name, value);
            }
        }
        allow
    }
}

/// Returns the time until which an assertion is accepted, or the reason why it is not accepted now.
///
/// The limit applies to the assertion's age and not to its `exp`, because GitLab sets `exp` to the job's
/// timeout (RFC 7523, section 3, item 6).
fn usable_until(max_lifetime: u32, iat: Option<f64>, exp: f64, now: f64) -> Result<f64, String> {
    let latest_start = now + SKEW as f64;
    let Some(iat) = iat else {
        if exp - latest_start > f64::from(max_lifetime) {
            return Err(format!("has no iat, and is valid for over {max_lifetime} seconds"));
        }
        return Ok(exp);
    };
    let too_old_at = iat.min(latest_start) + f64::from(max_lifetime);
    if now > too_old_at + SKEW as f64 {
        return Err(format!(
            "was issued over {max_lifetime} seconds ago; send a newer one, or raise max_assertion_lifetime"
        ));
    }
    Ok(exp.min(too_old_at))
}
