//! Refuses to issue a token that is too large to be sent back to this server.

use serde::Serialize;
use serde_json::json;

use crate::{
    config::Limits,
    oauth::{ErrorCode, Refusal},
};

/// An ID token comes back in a URL, and the HTTP library refuses a URL of 64 KiB or more regardless of the limits.
const MAX_SIZE_IN_URL: usize = 60 << 10;

/// The largest size of a token, in bytes.
struct TokenSizeLimit {
    size: usize,
    /// The key under `server.limits` that sets it.
    limit: Option<&'static str>,
}

impl TokenSizeLimit {
    /// A token comes back in a header, a URL or a form, and must leave room for cookies, proofs and other parameters.
    /// A form must leave more, because the logout page carries its request in base64.
    fn from_limits(limits: &Limits) -> Self {
        let in_headers = limits.request_headers.0 / 4 * 3;
        let in_body = limits.request_body.0 / 3 * 2;
        if in_headers <= in_body {
            Self { size: in_headers, limit: Some("request_headers") }
        } else {
            Self { size: in_body, limit: Some("request_body") }
        }
    }

    fn check(&self, kind: &str, token: &str, claims: &impl Serialize) -> Result<(), Refusal> {
        // A plugin's format may have characters that a form escapes.
        let size: usize = form_urlencoded::byte_serialize(token.as_bytes()).map(str::len).sum();
        if size <= self.size {
            return Ok(());
        }

        let claim = largest_claim(claims);
        let mut description = format!(
            "the {kind} would have {size} bytes, and this server accepts at most {}; shorten its claim '{claim}'",
            self.size
        );
        if let Some(limit) = self.limit {
            description += &format!(", or raise server.limits.{limit}");
        }
        let code = if claim == "scope" { ErrorCode::InvalidScope } else { ErrorCode::InvalidRequest };
        Err(Refusal::new(code, description))
    }
}

pub fn check_access_token_size(limits: &Limits, token: &str, claims: &impl Serialize) -> Result<(), Refusal> {
    TokenSizeLimit::from_limits(limits).check("access token", token, claims)
}

/// `token` is the signed token before encryption, because a client sends it back decrypted.
pub fn check_id_token_size(limits: &Limits, token: &str, claims: &impl Serialize) -> Result<(), Refusal> {
    let mut allowed = TokenSizeLimit::from_limits(limits);
    if allowed.size > MAX_SIZE_IN_URL {
        allowed = TokenSizeLimit { size: MAX_SIZE_IN_URL, limit: None };
    }
    allowed.check("ID token", token, claims)
}

fn largest_claim(claims: &impl Serialize) -> String {
    let claims = json!(claims);
    let largest = claims.as_object().into_iter().flatten().max_by_key(|(_, value)| value.to_string().len());
    largest.map(|(name, _)| name.clone()).unwrap_or_default()
}
