//! Sends the user to an upstream OpenID provider, and builds the error page of a login that fails there.

use std::sync::Arc;

use super::providers;
use crate::{
    http::browser::{
        error::BrowserError,
        request::{BrowserRequest, BrowserResult},
    },
    identity::{
        LoginError,
        upstream::{LOGIN, SELECT_ACCOUNT, UpstreamClient, UpstreamHints},
    },
    model::ByteSize,
    oauth::{
        Parameters, Quota, Refusal,
        authorize::{AuthorizationRequest, with_account_switch},
    },
    registry::RegisteredProvider,
};

/// The size limit of the request that a pending login stores. Unauthenticated callers can start such logins.
const MAX_STORED_REQUEST: ByteSize = ByteSize(8 << 10);

pub fn client<'v>(request: &'v BrowserRequest, provider: &'v Arc<RegisteredProvider>) -> UpstreamClient<'v> {
    UpstreamClient { directory: request.directory(), provider, own_issuer: request.engine().issuer() }
}

/// Limits how many unfinished upstream logins one address can start.
pub fn pending_login_quota(request: &BrowserRequest) -> Quota<'_> {
    Quota::for_upstream_logins(request.engine(), request.http.caller())
}

/// Stores a pending login, and redirects to the provider.
pub async fn begin(
    request: &BrowserRequest,
    provider: &Arc<RegisteredProvider>,
    authorization: Option<&AuthorizationRequest>,
) -> BrowserResult {
    send_to_provider(request, provider, &upstream_hints(request, authorization)).await
}

/// Sends the user to the provider again, because they authenticated there too long ago.
pub async fn force_new_login(
    request: &BrowserRequest,
    provider: &Arc<RegisteredProvider>,
    authorization: Option<&AuthorizationRequest>,
) -> BrowserResult {
    let hints = UpstreamHints { prompt: Some(LOGIN), ..upstream_hints(request, authorization) };
    send_to_provider(request, provider, &hints).await
}

fn upstream_hints<'a>(
    request: &BrowserRequest,
    authorization: Option<&'a AuthorizationRequest>,
) -> UpstreamHints<'a> {
    match authorization {
        Some(authorization) => authorization.upstream_hints(),
        // A standalone `prompt=login` is not forwarded. The console sends it only to have the provider confirm the
        // user's roles again, which needs no password.
        None if request.has_prompt(SELECT_ACCOUNT) => {
            UpstreamHints { prompt: Some(SELECT_ACCOUNT), ..UpstreamHints::default() }
        }
        None => UpstreamHints::default(),
    }
}

async fn send_to_provider(
    request: &BrowserRequest,
    provider: &Arc<RegisteredProvider>,
    hints: &UpstreamHints<'_>,
) -> BrowserResult {
    let resume = request.parameters.encode();
    if resume.len() > MAX_STORED_REQUEST.0 {
        let description =
            format!("a request that goes to an identity provider is at most {MAX_STORED_REQUEST}");
        return Err(Refusal::invalid_request(description).into());
    }
    // Many users may share one address. Another site's images and frames, or the API calls of a page whose session
    // has expired, must not use up that address's quota.
    if is_subresource_request(&request.http.headers) {
        return Err(Refusal::invalid_request(
            "a login at an identity provider must start in a top-level page, not in a frame or a script's request",
        )
        .into());
    }

    if let Err(refusal) = pending_login_quota(request).consume().await {
        let error =
            BrowserError::from(refusal).with_link("try-again", request.start_url(&request.parameters));
        return Err(with_other_providers(request, provider, error).await);
    }
    match client(request, provider).begin(hints, resume, request.cookies.sent_or_new_browser_key()).await {
        Ok(url) => Ok(request.redirect(&url)),
        Err(error) => {
            // No pending login was stored, so the attempt does not count. Users retry often while a provider is down.
            pending_login_quota(request).refund().await?;
            Err(error_page(request, provider, error).await)
        }
    }
}

/// The error page of a failed upstream login. It links to a new login at the same provider, and to the other ways of
/// signing in.
pub async fn error_page(
    request: &BrowserRequest,
    provider: &RegisteredProvider,
    error: LoginError,
) -> BrowserError {
    let is_wrong_account = matches!(error, LoginError::NotAdmitted(..) | LoginError::Denied(..));
    let parameters =
        if is_wrong_account { parameters_for_another_account(request) } else { request.parameters.clone() };
    let label =
        if matches!(error, LoginError::NotAdmitted(..)) { "use-another-account" } else { "try-again" };
    let error = BrowserError::from(error).with_link(label, request.start_url(&parameters));
    with_other_providers(request, provider, error).await
}

/// The request's parameters, changed so that the provider lets the user pick an account.
pub fn parameters_for_another_account(request: &BrowserRequest) -> Parameters {
    if request.is_part_of_authorization() && request.has_prompt(LOGIN) {
        // The client's `prompt=login` must stay, and it lets the user pick another account too.
        return request.parameters.with("login_hint", None);
    }
    // Without a `prompt`, the provider would return the same account again.
    with_account_switch(&request.parameters)
}

/// Adds a link to the login page, if that page has more to offer than the provider that failed.
async fn with_other_providers(
    request: &BrowserRequest,
    failed: &RegisteredProvider,
    error: BrowserError,
) -> BrowserError {
    if providers::selectable_without_idp(request).await.iter().all(|provider| provider.id == failed.id) {
        return error;
    }
    error.with_link("sign-in-another-way", request.start_url(&request.parameters.with("idp", None)))
}

/// Whether the Fetch Metadata headers show a request for a frame, an image or a script's call, rather than a page.
///
/// Node's `fetch` sends no destination. A navigation through a service worker has the destination `empty`.
fn is_subresource_request(headers: &http::HeaderMap) -> bool {
    headers.get("sec-fetch-dest").is_some_and(|destination| {
        (destination != "document" && destination != "empty")
            || headers.get("sec-fetch-mode").is_some_and(|mode| mode != "navigate")
    })
}
