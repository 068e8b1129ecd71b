//! The webhook by which a Git host announces a push. It only triggers a fetch, so its body is never parsed, and a
//! replayed request does no harm.

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderMap, StatusCode};
use secrecy::ExposeSecret;

use super::{
    reply::{self, HttpError},
    request::{BodyLimit, Request},
    route::{HandlerResult, POST, Route},
};
use crate::crypto::{HmacKey, constant_time_eq, sha256};

/// The headers with the body's HMAC-SHA256 in hex. GitHub puts `sha256=` before it.
const HMAC_HEADERS: [&str; 3] = ["x-hub-signature-256", "x-gitea-signature", "x-forgejo-signature"];
/// The header with the secret itself, which GitLab calls the secret token.
const TOKEN_HEADER: &str = "x-gitlab-token";
/// The header of the Standard Webhooks specification, which GitLab sends if it has a signing token.
const STANDARD_HEADER: &str = "webhook-signature";

pub fn route() -> Route {
    Route::new("/webhooks/git", POST, receive)
}

async fn receive(mut request: Request) -> HandlerResult {
    let secret = request.engine().setup.git_webhook_secret.clone();
    let Some((secret, fetcher)) = secret.zip(request.live().git_fetcher.get().cloned()) else {
        return Err(HttpError::not_found());
    };
    let secret = secret.expose_secret();

    let mut is_authentic = has_token(&request.headers, secret);
    let is_signed =
        HMAC_HEADERS.iter().chain([&STANDARD_HEADER]).any(|name| request.headers.contains_key(*name));
    if is_signed && !is_authentic {
        // The description of a push is often larger than an OAuth request may be.
        let body = request.body(BodyLimit::Admin).await?;
        is_authentic = has_hmac(&request.headers, &body, secret)
            || has_standard_signature(&request.headers, &body, secret);
    }
    if !is_authentic {
        let description = "the request is not signed with server.secrets.git_webhook";
        return Err(HttpError::invalid_request(StatusCode::FORBIDDEN, description));
    }
    fetcher.request_fetch();
    Ok(reply::empty(StatusCode::ACCEPTED))
}

fn header<'h>(headers: &'h HeaderMap, name: &str) -> &'h str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// Compares digests, so that the time does not reveal the secret's length.
fn has_token(headers: &HeaderMap, secret: &str) -> bool {
    let is_secret = |sent: &[u8]| constant_time_eq(&sha256(sent), &sha256(secret.as_bytes()));
    headers.get(TOKEN_HEADER).is_some_and(|sent| is_secret(sent.as_bytes()))
}

fn has_hmac(headers: &HeaderMap, body: &[u8], secret: &str) -> bool {
    let expected = HmacKey::new(secret.as_bytes()).sign(body);
    let signatures = HMAC_HEADERS.iter().map(|name| header(headers, name).trim_start_matches("sha256="));
    signatures
        .filter_map(|signature| hex::decode(signature).ok())
        .any(|sent| constant_time_eq(&sent, &expected))
}

/// The secret is `whsec_` and a key in base64. The header lists signatures of `<id>.<timestamp>.<body>`.
fn has_standard_signature(headers: &HeaderMap, body: &[u8], secret: &str) -> bool {
    let key = secret.strip_prefix("whsec_").and_then(|key| BASE64_STANDARD.decode(key).ok());
    let Some(key) = key.filter(|key| !key.is_empty()) else { return false };
    let prefix = format!("{}.{}.", header(headers, "webhook-id"), header(headers, "webhook-timestamp"));
    let expected = HmacKey::new(&key).sign_parts([prefix.as_bytes(), body].into_iter());
    let signatures = header(headers, STANDARD_HEADER).split(' ').filter_map(|item| item.strip_prefix("v1,"));
    signatures
        .filter_map(|signature| BASE64_STANDARD.decode(signature).ok())
        .any(|sent| constant_time_eq(&sent, &expected))
}
