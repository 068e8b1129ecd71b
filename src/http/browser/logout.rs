//! The logout endpoint (OpenID Connect RP-Initiated Logout).
//!
//! Logout ends the session and its grants, and clients can be notified of that. It does not end a grant with
//! `offline_access`, or the user's session at an upstream provider.

use super::{
    LOGOUT_PATH, csrf,
    error::BrowserError,
    request::{BrowserRequest, BrowserResult},
    session,
};
use crate::{
    http::{request::Request, route::HandlerResult},
    oauth::{Parameters, endpoints::logout::LogoutRequest},
    pages::{LogoutPage, Page},
};

pub async fn logout(request: Request) -> HandlerResult {
    let request = BrowserRequest::read_with_own_form(request).await?;
    let result = sign_out(&request).await;
    Ok(request.finish(result))
}

async fn sign_out(request: &BrowserRequest) -> BrowserResult {
    // The retry link has no parameters. After a signing key is revoked every `id_token_hint` is invalid, and users
    // must still be able to sign out.
    let logout = LogoutRequest::parse(request.engine(), &request.parameters).map_err(|error| {
        BrowserError::from(error).with_retry_link(request.link(LOGOUT_PATH, &Parameters::default()))
    })?;
    // A cross-site POST arrives without the session cookie. The browser sends the cookie with the GET.
    if request.should_repeat_by_get() {
        return Ok(request.redirect(&request.link(LOGOUT_PATH, &request.parameters)));
    }

    let login = request.session_login().await?;
    let hint_matches_user = match &login {
        Some(login) => logout.hint_matches_user(request.engine(), &login.user).await?,
        None => false,
    };
    // Grants outlive their session's expiry, so there may be grants to end even if nobody is signed in.
    let grants = match request.cookies.session_secret() {
        Some(secret) => {
            let session = request.directory().session_key(secret);
            request.engine().services.store.grants_of_session(session, request.now).await?
        }
        None => Vec::new(),
    };

    // Any site can link here, so the user must confirm, unless the `id_token_hint` shows that one of their own clients
    // sent them.
    let may_end_grants =
        grants.is_empty() || logout.hint_matches_browser(request.engine(), login.as_ref(), &grants);
    let needs_confirmation = !may_end_grants || (login.is_some() && !hint_matches_user);
    if needs_confirmation {
        // If the session has expired, only its grants still say who the user is.
        let grant_sub = grants.iter().find_map(|grant| grant.user.as_ref()).map_or("", |user| &user.sub);
        let (sub, username) = match &login {
            Some(login) => (login.user.sub(), login.user.username.as_str()),
            None => (grant_sub, grant_sub),
        };
        let question = || {
            request.page(&Page::Logout(LogoutPage {
                username: username.into(),
                form: csrf::protected_form(request, LOGOUT_PATH, sub),
            }))
        };
        if !request.has_own_form_fields() {
            return Ok(question());
        }
        if let Err(error) = csrf::verify(request, LOGOUT_PATH, sub) {
            return Ok(error.attach_to(question()));
        }
    }

    if let Some(secret) = request.cookies.session_secret() {
        request.directory().end_session(secret).await?;
        request.cookies.remove_session();
    }
    if let Some(url) = logout.destination(hint_matches_user) {
        return Ok(request.redirect(url));
    }

    // A user whom a proxy authenticates is still signed in, and the page says so.
    let providers = request.engine().registry.enabled_providers();
    let proxy_login = session::login_by_header(&request.http, &providers, request.now).await;
    let kind = if matches!(proxy_login, Ok(Some(_))) { "proxy-login" } else { "signed-out" };
    Ok(request.message_page(kind))
}
