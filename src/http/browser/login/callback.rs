//! The redirect URI to which an upstream provider returns the user.
//!
//! The first callback of a login redeems the provider's code, and stores what came of it. A callback that is reloaded
//! or sent twice gets that same outcome. A callback with the same `state` and another response starts the login again.

use std::sync::Arc;

use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{flow, upstream};
use crate::{
    crypto::Purpose,
    http::{
        browser::{
            answer::{self, FlowState},
            error::BrowserError,
            once::{OnceStep, REPEAT_WINDOW},
            request::{BrowserRequest, BrowserResult},
        },
        request::Request,
        route::HandlerResult,
    },
    identity::{
        Login, LoginError,
        upstream::{CallbackParams, LOGIN_TIMEOUT, PendingLogin, UpstreamOutcome},
    },
    model::{Decider, Digest, ProviderKind, RefusalCause, Timestamp},
    oauth::{Parameters, Refusal, loggable},
    registry::RegisteredProvider,
};

/// The most characters that are stored of why a provider failed. The reason can quote the callback's parameters.
const MAX_REASON_LENGTH: usize = 1000;

/// The first callback of a login. It is stored sealed, until the pending login has expired.
#[derive(Serialize, Deserialize)]
struct FirstCallback {
    /// The digest of the provider's `code` and `error`.
    response: Digest,
    outcome: CallbackOutcome,
}

/// What came of the first callback of a login.
#[derive(Serialize, Deserialize)]
enum CallbackOutcome {
    SignedIn {
        session_secret: String,
        at: Timestamp,
    },
    /// The user authenticated at the provider too long ago.
    TooOld,
    NotAdmitted {
        account: String,
        reason: String,
        /// It is not stored, so only the log line of the first callback has it.
        #[serde(skip)]
        decider: Option<Decider>,
    },
    Denied(String),
    ProviderFailed(String),
}

pub async fn callback(request: Request) -> HandlerResult {
    let mut request = BrowserRequest::read(request).await?;
    let result = match find_pending(&request, request.http.path_parameter("provider")).await {
        Ok((provider, pending)) => {
            request.parameters = Parameters::parse(pending.resume.as_bytes());
            request.http.record_claimed_client(&request.parameters);
            continue_login(&request, &provider, &pending).await
        }
        Err(error) => Err(error),
    };
    Ok(request.finish(result))
}

/// Finds the pending login that has the callback's `state` and that this browser started.
async fn find_pending(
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
        if let Some(pending) = upstream::client(request, provider).find_pending(state, key).await? {
            return Ok((provider.clone(), pending));
        }
    }
    Err(BrowserError::page(
        "stale",
        StatusCode::BAD_REQUEST,
        Refusal::invalid_request("this browser has no login in progress with that state"),
    ))
}

/// Completes the login with the provider's response, and continues the request that began it.
async fn continue_login(
    request: &BrowserRequest,
    provider: &Arc<RegisteredProvider>,
    pending: &PendingLogin,
) -> BrowserResult {
    let state = flow::state(request).await?;
    if let Some(FlowState::Answered(answer)) = &state
        && !answer.is_repeated_by(request)
    {
        return Ok(answer::redirect_to_answer(request));
    }

    let step = OnceStep::new(request.engine(), json!(["callback", request.received.require("state")?]));
    let response = response_digest(request);
    let (outcome, login) = match step.result_or_claim::<FirstCallback>().await? {
        Some(first) if first.response != response => return restart(request, &first.outcome).await,
        Some(FirstCallback { outcome: CallbackOutcome::TooOld, .. }) => {
            return Ok(request.redirect(&request.start_url(&request.parameters)));
        }
        Some(first) => {
            let login = rejoin_session(request, &first.outcome).await?;
            (first.outcome, login)
        }
        None => match redeem(request, provider, pending).await {
            Ok((outcome, login)) => {
                let first = FirstCallback { response, outcome };
                step.finish(&first, LOGIN_TIMEOUT).await?;
                (first.outcome, login)
            }
            Err(error) => {
                step.abandon().await;
                return Err(error);
            }
        },
    };

    let origin = provider.origin.clone();
    match outcome {
        CallbackOutcome::SignedIn { .. } => match login {
            Some(login) => flow::resume(request, state, &login).await,
            // The start of the login goes on with whatever session the browser has.
            None => Ok(request.redirect(&request.start_url(&request.parameters))),
        },
        CallbackOutcome::TooOld => {
            upstream::force_new_login(request, provider, flow::open_authorization(state.as_ref())).await
        }
        CallbackOutcome::NotAdmitted { account, reason, decider } => {
            let error = LoginError::NotAdmitted(RefusalCause { reason, decider });
            Err(upstream::error_page(request, provider, error).await.about_user(&account))
        }
        CallbackOutcome::Denied(error) => {
            Err(upstream::error_page(request, provider, LoginError::Denied(error, origin)).await)
        }
        CallbackOutcome::ProviderFailed(reason) => {
            Err(upstream::error_page(request, provider, LoginError::ProviderFailed(reason, origin)).await)
        }
    }
}

/// Starts the login again for a user who went back to the provider and answered differently there. A `state` is valid
/// for only one response, so the new response is not used.
///
/// Only the first such callback is redirected, and later ones get a page with a link. A provider that keeps returning
/// an old `state` therefore cannot cause a redirect loop.
async fn restart(request: &BrowserRequest, first: &CallbackOutcome) -> BrowserResult {
    let url = match first {
        // The browser has the first account's session, with which the login would go on.
        CallbackOutcome::SignedIn { .. } => {
            request.start_url(&upstream::parameters_for_another_account(request))
        }
        _ => request.start_url(&request.parameters),
    };
    let step = OnceStep::new(request.engine(), json!(["restart", request.received.require("state")?]));
    if step.result_or_claim::<()>().await?.is_some() {
        let refusal = Refusal::invalid_request("the provider has answered the login with that state already");
        return Err(BrowserError::page("stale", StatusCode::BAD_REQUEST, refusal).with_link("try-again", url));
    }
    step.finish(&(), LOGIN_TIMEOUT).await?;
    Ok(request.redirect(&url))
}

/// Redeems the provider's code, and opens a session if the user is admitted.
async fn redeem(
    request: &BrowserRequest,
    provider: &Arc<RegisteredProvider>,
    pending: &PendingLogin,
) -> Result<(CallbackOutcome, Option<Login>), BrowserError> {
    let callback = CallbackParams {
        code: request.received.get("code")?,
        error: request.received.get("error")?,
        iss: request.received.get("iss")?,
    };
    // A successful login does not count towards the quota, because many users may share one address.
    let quota = upstream::pending_login_quota(request);
    let outcome = match upstream::client(request, provider).finish(pending, &callback).await {
        Ok(UpstreamOutcome::SignedIn(mut login)) => {
            quota.refund().await?;
            let session_secret = flow::open_session(request, &mut login).await?;
            let outcome = CallbackOutcome::SignedIn { session_secret, at: request.now };
            return Ok((outcome, Some(*login)));
        }
        Ok(UpstreamOutcome::TooOld) => {
            quota.refund().await?;
            CallbackOutcome::TooOld
        }
        Ok(UpstreamOutcome::NotAdmitted { account, cause }) => {
            CallbackOutcome::NotAdmitted { account, reason: cause.reason, decider: cause.decider }
        }
        Err(LoginError::Denied(error, _)) => CallbackOutcome::Denied(error),
        Err(LoginError::ProviderFailed(reason, _)) => {
            CallbackOutcome::ProviderFailed(reason.chars().take(MAX_REASON_LENGTH).collect())
        }
        Err(error) => return Err(error.into()),
    };
    Ok((outcome, None))
}

/// Gives a repeated callback the session that the first one opened. The caller must have checked that both have the
/// same code, because the `state` alone does not prove who signed in.
async fn rejoin_session(
    request: &BrowserRequest,
    earlier: &CallbackOutcome,
) -> Result<Option<Login>, BrowserError> {
    let CallbackOutcome::SignedIn { session_secret, at } = earlier else { return Ok(None) };
    if request.now >= *at + REPEAT_WINDOW {
        return Ok(None);
    }
    Ok(flow::rejoin_session(request, session_secret.clone()).await?)
}

fn response_digest(request: &BrowserRequest) -> Digest {
    let response = request.received.only(&["code", "error"]).encode();
    request.engine().services.vault.digest_json(Purpose::BrowserStep, json!(["upstream response", response]))
}
