//! The steps that password logins and upstream logins share.
//!
//! A login is either part of an authorization request, or standalone, as for the console. Functions take the
//! authorization request as an `Option` for that reason.

use http::header;

use crate::{
    http::browser::{
        AUTHORIZE_PATH, LOGIN_PATH,
        answer::{self, FlowState},
        consent, console,
        error::BrowserError,
        request::{BrowserRequest, BrowserResult},
    },
    identity::Login,
    oauth::authorize::{AuthorizationRequest, ConsentStep},
    store::{SessionDevice, StoreError},
};

/// The most characters of a `User-Agent` that a session stores.
const MAX_USER_AGENT_LENGTH: usize = 300;

/// The state of the authorization request that this login is part of, if any.
pub async fn state(request: &BrowserRequest) -> Result<Option<FlowState>, BrowserError> {
    if !request.is_part_of_authorization() {
        return Ok(None);
    }
    answer::flow_state(request).await.map(Some)
}

/// The authorization request that waits for this login, if any.
pub fn open_authorization(state: Option<&FlowState>) -> Option<&AuthorizationRequest> {
    match state? {
        FlowState::Open(authorization) => Some(authorization),
        FlowState::Answered(_) => None,
    }
}

/// Opens a session for a user who has authenticated, sets its cookie, and returns its secret.
///
/// Every login gets a new session, which prevents session fixation.
pub async fn open_session(request: &BrowserRequest, login: &mut Login) -> Result<String, StoreError> {
    let caller = request.http.caller();
    let user_agent = request.http.headers.get(header::USER_AGENT).and_then(|value| value.to_str().ok());
    let device = SessionDevice {
        ip: Some(caller.ip.to_string()),
        user_agent: user_agent.map(|text| text.chars().take(MAX_USER_AGENT_LENGTH).collect()),
    };
    let secret = request.directory().open_session(login, request.cookies.session_secret(), device).await?;
    set_session_cookies(request, secret.clone());
    tracing::info!(request_id = caller.request_id, user = login.user.sub(), ip = %caller.ip, "signed in");
    Ok(secret)
}

/// Sets the cookie of the session that an earlier copy of this request opened, whose response the browser may have
/// dropped. Returns `None` if that session has ended.
pub async fn rejoin_session(request: &BrowserRequest, secret: String) -> Result<Option<Login>, StoreError> {
    let login = request.directory().resume_session(&secret).await?;
    if login.is_some() {
        set_session_cookies(request, secret);
    }
    Ok(login)
}

fn set_session_cookies(request: &BrowserRequest, secret: String) {
    request.cookies.set_session(secret);
    request.cookies.set_language(console::requested_language(request));
}

/// Continues with what the user signed in for.
pub async fn resume(request: &BrowserRequest, state: Option<FlowState>, login: &Login) -> BrowserResult {
    match state {
        Some(FlowState::Open(authorization)) => resume_authorization(request, &authorization, login).await,
        Some(FlowState::Answered(answer)) => answer.repeat_or_show(request, login.user.sub()).await,
        // The login page forwards a signed-in user to `next`. With `prompt`, it would ask for a login again.
        None => Ok(request.redirect(&request.link(LOGIN_PATH, &request.parameters.with("prompt", None)))),
    }
}

async fn resume_authorization(
    request: &BrowserRequest,
    authorization: &AuthorizationRequest,
    login: &Login,
) -> BrowserResult {
    if let Some(refusal) = authorization.login_mismatch(login) {
        let error = authorization.reject_before_consent(refusal);
        return consent::refuse(request, authorization, login, error).await;
    }
    match consent::next_step(request, authorization, login).await {
        // Redirect to the consent page, so that reloading it does not resend a password or an upstream code.
        Ok(ConsentStep::Ask(_)) => {
            let parameters = authorization.parameters_after_login(request.engine(), login)?;
            Ok(request.redirect(&request.link(AUTHORIZE_PATH, &parameters)))
        }
        Ok(ConsentStep::Skip(approved)) => consent::skip(request, authorization, login, approved).await,
        Err(error) => consent::refuse(request, authorization, login, error).await,
    }
}
