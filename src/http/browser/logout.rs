//! The logout endpoint (OpenID Connect RP-Initiated Logout).
//!
//! Logout ends the session and its grants, and clients can be notified of that. It does not end a grant with
//! `offline_access`, or the user's session at an upstream provider.

use http::StatusCode;
use serde_json::Value;

use super::{
    LOGIN_PATH, LOGOUT_PATH,
    csrf::{self, CsrfError, FormBinding},
    request::{BrowserRequest, BrowserResult},
    session,
};
use crate::{
    http::{reply::HttpError, request::Request, route::HandlerResult},
    oauth::{Refusal, endpoints::logout::LogoutRequest},
    pages::{LogoutPage, MessagePage, Page, PageLink},
};

pub async fn logout(request: Request) -> HandlerResult {
    let request = BrowserRequest::read_with_own_form(request).await?;
    let result = sign_out(&request).await;
    Ok(request.finish(result))
}

async fn sign_out(request: &BrowserRequest) -> BrowserResult {
    // A cross-site POST arrives without the session cookie. The browser sends the cookie with the GET.
    if request.should_repeat_by_get() {
        return Ok(request.redirect(&request.link(LOGOUT_PATH, &request.parameters)));
    }

    let logout = match LogoutRequest::parse(request.engine(), &request.parameters) {
        Ok(logout) => logout,
        Err(refusal) => return faulty_request_page(request, refusal).await,
    };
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
        let binding = FormBinding { path: LOGOUT_PATH, sub, shown: Value::Null };
        let question = |notice| {
            let form = csrf::protected_form(request, &binding);
            request.page(&Page::Logout(LogoutPage { username: username.into(), form, notice }))
        };
        if !request.has_own_form_fields() {
            return Ok(question(None));
        }
        match csrf::verify(request, &binding) {
            // An old form was still shown to this user in this browser, and signing out gives nobody any access.
            Ok(()) | Err(CsrfError::Expired) => {}
            Err(error) => return Ok(HttpError::from(error).attach_to(question(Some(error.notice())))),
        }
    }

    if let Some(secret) = request.cookies.session_secret() {
        request.directory().end_session(secret).await?;
        request.cookies.remove_session();
    }
    if let Some(url) = logout.destination(hint_matches_user) {
        return Ok(request.redirect(url));
    }
    // Unlike the result of a form, the page of a GET can be reloaded.
    if request.has_own_form_fields() {
        return Ok(request.redirect(&request.link_in_language(LOGOUT_PATH)));
    }

    // A user whom a proxy authenticates is still signed in, and the page says so.
    let providers = request.engine().registry.enabled_providers();
    if let Ok(Some(_)) = session::login_by_header(&request.http, &providers, request.now).await {
        return Ok(request.message_page("proxy-login"));
    }
    let link = PageLink { url: request.link_in_language(LOGIN_PATH), label: "login-submit".into() };
    Ok(request.page(&Page::Message(MessagePage {
        kind: "signed-out",
        link: Some(link),
        ..MessagePage::default()
    })))
}

/// The page for an invalid request. It says whether the user is still signed in.
async fn faulty_request_page(request: &BrowserRequest, refusal: Refusal) -> BrowserResult {
    let user = session::signed_in_user(&request.http, request.now).await?;
    // The link drops the request. After a signing key is revoked every `id_token_hint` is invalid, and users must
    // still be able to sign out.
    let link = PageLink { url: request.link_in_language(LOGOUT_PATH), label: "sign-out".into() };
    let page = request.page(&Page::Message(MessagePage {
        kind: if user.is_some() { "logout-failed" } else { "logout-faulty" },
        username: user.map(|user| user.username).unwrap_or_default(),
        link: Some(link),
        detail: Some(refusal.description.clone()),
        request_id: Some(request.http.caller().request_id.clone()),
        ..MessagePage::default()
    }));
    Ok(HttpError { status: StatusCode::BAD_REQUEST, refusal }.attach_to(page))
}
