//! Login at an upstream OpenID provider: the redirect to it, and the callback from it.

use std::sync::Arc;

use http::StatusCode;

use super::{
    error::BrowserError,
    login_flow,
    request::{BrowserRequest, BrowserResult},
};
use crate::{
    http::{request::Request, route::HandlerResult},
    identity::{
        LoginError,
        upstream::{
            CallbackParams, LOGIN, PendingLogin, SELECT_ACCOUNT, UpstreamClient, UpstreamHints,
            UpstreamOutcome,
        },
    },
    model::{ByteSize, ProviderKind},
    oauth::{
        Parameters, Quota, Refusal,
        authorize::{AuthorizationRequest, with_account_switch},
        loggable,
    },
    registry::RegisteredProvider,
};

/// The size limit of the request that a pending login stores. Unauthenticated callers can start such logins.
const MAX_STORED_REQUEST: ByteSize = ByteSize(8 << 10);

fn upstream<'v>(request: &'v BrowserRequest, provider: &'v Arc<RegisteredProvider>) -> UpstreamClient<'v> {
    UpstreamClient { directory: request.directory(), provider, own_issuer: request.engine().issuer() }
}

/// Limits how many unfinished upstream logins one address can start.
fn pending_login_quota(request: &BrowserRequest) -> Quota<'_> {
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

fn upstream_hints<'a>(
    request: &BrowserRequest,
    authorization: Option<&'a AuthorizationRequest>,
) -> UpstreamHints<'a> {
    match authorization {
        Some(authorization) => authorization.upstream_hints(),
        // A standalone `prompt=login` is not forwarded. The console sends it only to have the provider confirm the
        // user's roles again, which needs no password.
        None if login_flow::has_prompt(request, SELECT_ACCOUNT) => {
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

    let retry = |refusal| {
        BrowserError::from(refusal).with_retry_link(login_flow::start_url(request, &request.parameters))
    };
    pending_login_quota(request).consume().await.map_err(retry)?;
    match upstream(request, provider).begin(hints, resume, request.cookies.sent_or_new_browser_key()).await {
        Ok(url) => Ok(request.redirect(&url)),
        Err(error) => {
            // No pending login was stored, so the attempt does not count. Users retry often while a provider is down.
            pending_login_quota(request).refund().await?;
            Err(error_with_retry(request, error))
        }
    }
}

/// The error page of a failed upstream login, with a link that starts the login again.
fn error_with_retry(request: &BrowserRequest, error: LoginError) -> BrowserError {
    let is_wrong_account = matches!(error, LoginError::NotAdmitted(..) | LoginError::Denied(..));
    let client_forces_login =
        login_flow::is_part_of_authorization(&request.parameters) && login_flow::has_prompt(request, LOGIN);
    let parameters = if !is_wrong_account {
        request.parameters.clone()
    } else if client_forces_login {
        // The client's `prompt=login` must stay, and it lets the user pick another account too.
        request.parameters.with("login_hint", None)
    } else {
        // Without a `prompt`, the provider would return the same account again.
        with_account_switch(&request.parameters)
    };
    BrowserError::from(error).with_retry_link(login_flow::start_url(request, &parameters))
}

/// The redirect URI to which the provider returns the user.
pub async fn callback(request: Request) -> HandlerResult {
    let mut request = BrowserRequest::read(request).await?;
    let result = match take_pending(&request, request.http.path_parameter("provider")).await {
        Ok((provider, pending)) => {
            request.parameters = Parameters::parse(pending.resume.as_bytes());
            request.http.record_claimed_client(&request.parameters);
            complete_login(&request, &provider, &pending).await
        }
        Err(error) => Err(error),
    };
    Ok(request.finish(result))
}

/// Consumes the pending login that has the callback's `state` and that this browser started.
async fn take_pending(
    request: &BrowserRequest,
    id: &str,
) -> Result<(Arc<RegisteredProvider>, PendingLogin), BrowserError> {
    let Some(provider) =
        request.engine().registry.enabled_provider(id).filter(|provider| provider.kind == ProviderKind::Oidc)
    else {
        return Err(BrowserError::no_provider(Refusal::no_provider(format!(
            "there is no enabled oidc provider {}",
            loggable(id)
        ))));
    };

    let state = request.received.require("state")?;
    for key in request.cookies.sent_browser_keys() {
        if let Some(pending) = upstream(request, provider).take_pending(state, key).await? {
            return Ok((provider.clone(), pending));
        }
    }
    Err(BrowserError::page(
        "stale",
        StatusCode::BAD_REQUEST,
        Refusal::invalid_request("this browser has no login in progress with that state"),
    ))
}

/// Completes the login with the provider's response in the callback, and continues the request that began it.
async fn complete_login(
    request: &BrowserRequest,
    provider: &Arc<RegisteredProvider>,
    pending: &PendingLogin,
) -> BrowserResult {
    let authorization = login_flow::pending_authorization(request).await?;
    let callback = CallbackParams {
        code: request.received.get("code")?,
        error: request.received.get("error")?,
        iss: request.received.get("iss")?,
    };
    let outcome = upstream(request, provider)
        .finish(pending, &callback)
        .await
        .map_err(|error| error_with_retry(request, error))?;

    // A successful login does not count towards the quota, because many users may share one address.
    pending_login_quota(request).refund().await?;
    match outcome {
        UpstreamOutcome::SignedIn(login) => {
            login_flow::complete(request, authorization.as_ref(), *login).await
        }
        // The user authenticated at the provider too long ago, so force a new login there.
        UpstreamOutcome::TooOld => {
            let hints =
                UpstreamHints { prompt: Some(LOGIN), ..upstream_hints(request, authorization.as_ref()) };
            send_to_provider(request, provider, &hints).await
        }
    }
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
