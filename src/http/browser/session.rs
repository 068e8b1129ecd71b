//! Finds who is signed in: by the session cookie, or else by the headers of a trusted proxy.

use std::sync::Arc;

use super::{cookies::Cookies, error::BrowserError, request::BrowserRequest};
use crate::{
    http::request::Request,
    identity::{Login, LoginError, User},
    model::{ProviderKind, Timestamp},
    oauth::{Refusal, authorize::AuthorizationRequest},
    registry::RegisteredProvider,
};

/// The value of the request's session cookie.
pub fn session_secret(request: &Request) -> Option<String> {
    Cookies::from_request(request).session_secret().map(str::to_owned)
}

/// The signed-in user of any provider, for the console and the APIs that a browser calls.
pub async fn signed_in_user(request: &Request, now: Timestamp) -> Result<Option<User>, Refusal> {
    let cookies = Cookies::from_request(request);
    if let Some(secret) = cookies.session_secret()
        && let Some(login) = request.engine().directory(now).resume_session(secret).await?
    {
        return Ok(Some(login.user));
    }
    match login_by_header(request, &request.engine().registry.enabled_providers(), now).await {
        Err(LoginError::NotAdmitted(..)) => Ok(None),
        result => Ok(result?.map(|login| login.user)),
    }
}

/// The current login, if it satisfies the authorization request.
pub async fn accepted_login(
    request: &BrowserRequest,
    authorization: &AuthorizationRequest,
) -> Result<Option<Login>, BrowserError> {
    let is_accepted = |login: &Login| authorization.accepts(login, request.now);
    if let Some(login) = request.session_login().await?.filter(is_accepted) {
        return Ok(Some(login));
    }
    let login = login_by_header(&request.http, &authorization.providers, request.now).await?;
    Ok(login.filter(is_accepted))
}

/// The login that a trusted proxy's headers assert, by the first header provider in `providers` that finds a user.
pub async fn login_by_header(
    request: &Request,
    providers: &[Arc<RegisteredProvider>],
    now: Timestamp,
) -> Result<Option<Login>, LoginError> {
    let Some(headers) = request.trusted_proxy_headers() else { return Ok(None) };
    let values =
        |name: &str| headers.get_all(name).iter().map(|value| header_text(value.as_bytes())).collect();
    for provider in providers.iter().filter(|provider| provider.kind == ProviderKind::Header) {
        if let Some(login) = request.engine().directory(now).login_by_header(provider, values).await? {
            return Ok(Some(login));
        }
    }
    Ok(None)
}

/// Escapes a value that is not UTF-8. A lossy conversion could turn two user names into one.
fn header_text(bytes: &[u8]) -> String {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => bytes.escape_ascii().to_string(),
    }
}
