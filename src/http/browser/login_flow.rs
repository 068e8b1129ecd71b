//! The steps that password logins and upstream logins share.
//!
//! A login is either part of an authorization request, or standalone, as for the console. Functions take the
//! authorization request as an `Option` for that reason.

use http::header;

use super::{
    AUTHORIZE_PATH, LOGIN_PATH,
    error::BrowserError,
    request::{BrowserRequest, BrowserResult},
};
use crate::{
    identity::Login,
    oauth::{
        Parameters,
        authorize::{AuthorizationRequest, ConsentStep},
    },
    store::SessionDevice,
};

/// The most characters of a `User-Agent` that a session stores.
const MAX_USER_AGENT_LENGTH: usize = 300;

/// Whether a login with these parameters is part of an authorization request.
pub fn is_part_of_authorization(parameters: &Parameters) -> bool {
    parameters.all("client_id").next().is_some()
}

/// The authorization request that this login is part of, if any.
pub async fn pending_authorization(
    request: &BrowserRequest,
) -> Result<Option<AuthorizationRequest>, BrowserError> {
    if !is_part_of_authorization(&request.parameters) {
        return Ok(None);
    }
    request.parse_authorization_request().await.map(Some)
}

/// The URL that starts this login again with the given parameters.
pub fn start_url(request: &BrowserRequest, parameters: &Parameters) -> String {
    let path = if is_part_of_authorization(parameters) { AUTHORIZE_PATH } else { LOGIN_PATH };
    request.link(path, parameters)
}

pub fn has_prompt(request: &BrowserRequest, wanted: &str) -> bool {
    request.parameters.all("prompt").flat_map(str::split_whitespace).any(|prompt| prompt == wanted)
}

/// Opens a session for a user who has authenticated, and continues the authorization request if there is one.
///
/// Every login gets a new session, which prevents session fixation.
pub async fn complete(
    request: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
    mut login: Login,
) -> BrowserResult {
    let caller = request.http.caller();
    let user_agent = request.http.headers.get(header::USER_AGENT).and_then(|value| value.to_str().ok());
    let device = SessionDevice {
        ip: Some(caller.ip.to_string()),
        user_agent: user_agent.map(|text| text.chars().take(MAX_USER_AGENT_LENGTH).collect()),
    };
    let secret =
        request.directory().open_session(&mut login, request.cookies.session_secret(), device).await?;
    request.cookies.set_session(secret);
    request.cookies.set_language(super::console::requested_language(request));
    tracing::info!(request_id = caller.request_id, user = login.user.sub(), ip = %caller.ip, "signed in");

    match authorization {
        Some(authorization) => resume_authorization(request, authorization, &login).await,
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
        return Err(authorization.reject_before_consent(refusal).into());
    }
    match authorization
        .respond_or_ask_consent(request.engine(), login, request.http.caller(), request.now)
        .await?
    {
        // Redirect to the consent page, so that reloading it does not resend a password or an upstream code.
        ConsentStep::Ask(_) => {
            let parameters = authorization.parameters_after_login(request.engine(), login)?;
            Ok(request.redirect(&request.link(AUTHORIZE_PATH, &parameters)))
        }
        ConsentStep::Done(delivery) => Ok(request.deliver_to_client(delivery)),
    }
}
