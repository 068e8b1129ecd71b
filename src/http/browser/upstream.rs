//! To an upstream provider, and back.

use std::sync::Arc;

use http::StatusCode;

use super::{
    error::BrowserError,
    login,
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
        authorize::{AuthorizationRequest, for_another_user},
        loggable,
    },
    registry::RegisteredProvider,
};

fn upstream<'v>(visit: &'v BrowserRequest, provider: &'v Arc<RegisteredProvider>) -> UpstreamClient<'v> {
    UpstreamClient { directory: visit.directory(), provider, own_issuer: visit.engine().issuer() }
}

fn quota(visit: &BrowserRequest) -> Quota<'_> {
    Quota::for_upstream_logins(visit.engine(), visit.http.caller())
}

pub async fn begin(
    visit: &BrowserRequest,
    provider: &Arc<RegisteredProvider>,
    authorization: Option<&AuthorizationRequest>,
) -> BrowserResult {
    send_to_provider(visit, provider, &upstream_hints(visit, authorization)).await
}

fn upstream_hints<'a>(
    visit: &BrowserRequest,
    authorization: Option<&'a AuthorizationRequest>,
) -> UpstreamHints<'a> {
    match authorization {
        Some(authorization) => authorization.upstream_hints(),
        // Not `login`: with that the console asks only for the provider's word anew, which takes no password.
        None if login::has_prompt(visit, SELECT_ACCOUNT) => {
            UpstreamHints { prompt: Some(SELECT_ACCOUNT), ..UpstreamHints::default() }
        }
        None => UpstreamHints::default(),
    }
}

async fn send_to_provider(
    visit: &BrowserRequest,
    provider: &Arc<RegisteredProvider>,
    wishes: &UpstreamHints<'_>,
) -> BrowserResult {
    // Anybody can have this stored.
    const LARGEST_REQUEST: ByteSize = ByteSize(8 << 10);
    let resume = visit.parameters.encode();
    if resume.len() > LARGEST_REQUEST.0 {
        return Err(Refusal::invalid_request(format!(
            "a request that goes to an identity provider is at most {LARGEST_REQUEST}"
        ))
        .into());
    }
    // Another site's images and frames, or the calls of a page whose login has lapsed, must not use up an office's quota.
    if is_subresource_request(&visit.http.headers) {
        return Err(Refusal::invalid_request(
            "signing in takes a page of its own, not a frame or a call in one",
        )
        .into());
    }
    let retry = |refusal| BrowserError::from(refusal).with_retry(login::start_url(visit, &visit.parameters));
    quota(visit).consume().await.map_err(retry)?;
    match upstream(visit, provider).begin(wishes, resume, visit.cookies.browser_key()).await {
        Ok(url) => Ok(visit.redirect(&url)),
        Err(error) => {
            // Nothing was stored, and people try again while a provider is down.
            quota(visit).refund().await?;
            Err(error_with_retry(visit, error))
        }
    }
}

fn error_with_retry(visit: &BrowserRequest, error: LoginError) -> BrowserError {
    let is_wrong_account = matches!(error, LoginError::NotAdmitted(..) | LoginError::Denied(..));
    let is_forced = visit.parameters.all("client_id").next().is_some() && login::has_prompt(visit, LOGIN);
    // Without a `prompt` the provider would give the same account again. An application's `login` must stay.
    let again = match (is_wrong_account, is_forced) {
        (true, true) => visit.parameters.with("login_hint", None),
        (true, false) => for_another_user(&visit.parameters),
        (false, _) => visit.parameters.clone(),
    };
    BrowserError::from(error).with_retry(login::start_url(visit, &again))
}

pub async fn callback(request: Request, provider: String) -> HandlerResult {
    let mut visit = BrowserRequest::read(request).await?;
    let step = match take_pending(&visit, &provider).await {
        Ok((provider, pending)) => {
            visit.parameters = Parameters::parse(pending.resume.as_bytes());
            visit.http.record_claimed_client(&visit.parameters);
            finish(&visit, &provider, &pending).await
        }
        Err(halt) => Err(halt),
    };
    Ok(visit.finish(step))
}

async fn take_pending(
    visit: &BrowserRequest,
    id: &str,
) -> Result<(Arc<RegisteredProvider>, PendingLogin), BrowserError> {
    let Some(provider) =
        visit.engine().registry.provider(id).filter(|provider| provider.kind == ProviderKind::Oidc)
    else {
        return Err(BrowserError::no_provider(Refusal::no_provider(format!(
            "there is no enabled oidc provider {}",
            loggable(id)
        ))));
    };
    let state = visit.received.require("state")?;
    for key in visit.cookies.sent_browser_keys() {
        if let Some(pending) = upstream(visit, provider).take_pending(state, key).await? {
            return Ok((provider.clone(), pending));
        }
    }
    Err(BrowserError::page(
        "stale",
        StatusCode::BAD_REQUEST,
        Refusal::invalid_request("this browser has no login in progress with that state"),
    ))
}

async fn finish(
    visit: &BrowserRequest,
    provider: &Arc<RegisteredProvider>,
    pending: &PendingLogin,
) -> BrowserResult {
    let authorization = login::pending_authorization(visit).await?;
    let callback = CallbackParams {
        code: visit.received.get("code")?,
        error: visit.received.get("error")?,
        iss: visit.received.get("iss")?,
    };
    let finished = upstream(visit, provider)
        .finish(pending, &callback)
        .await
        .map_err(|error| error_with_retry(visit, error))?;
    // An office behind one address may sign in as often as it likes.
    quota(visit).refund().await?;
    match finished {
        UpstreamOutcome::SignedIn(login) => login::complete(visit, authorization.as_ref(), *login).await,
        UpstreamOutcome::TooOld => {
            let wishes =
                UpstreamHints { prompt: Some(LOGIN), ..upstream_hints(visit, authorization.as_ref()) };
            send_to_provider(visit, provider, &wishes).await
        }
    }
}

/// Node's `fetch` names no destination, and a navigation through a service worker names `empty`.
fn is_subresource_request(headers: &http::HeaderMap) -> bool {
    headers.get("sec-fetch-dest").is_some_and(|destination| {
        (destination != "document" && destination != "empty")
            || headers.get("sec-fetch-mode").is_some_and(|mode| mode != "navigate")
    })
}
