//! The admin console (`/admin`) and the account page (`/account`). Each is an empty HTML shell that a script fills
//! from the public APIs.

use http::{StatusCode, header};
use warp::reply::Response;

use super::{
    ACCOUNT_PATH, ADMIN_PATH, LOGIN_PATH,
    error::BrowserError,
    login::providers,
    request::{BrowserRequest, BrowserResult},
    session::signed_in_user,
};
use crate::{
    config::RegistrationMode,
    http::{
        reply::{HttpError, with_header},
        request::Request,
        route::HandlerResult,
    },
    identity::upstream::{LOGIN, SELECT_ACCOUNT},
    model::ADMIN_ROLE,
    oauth::{ErrorCode, Parameters, Refusal},
    pages::{ConsolePage, Page, assets},
};

/// Serves the shell for any path under `/admin` or `/account`, or redirects to the login page.
pub async fn shell(request: Request) -> HandlerResult {
    let mut request = BrowserRequest::read(request).await?;
    keep_language(&mut request);
    let result = show(&request).await;
    Ok(request.finish(result))
}

/// The language of the request's pages, if one of its parameters asks for a language.
pub fn requested_language(request: &BrowserRequest) -> Option<String> {
    let is_named =
        ["language", "ui_locales"].iter().any(|name| request.parameters.all(name).next().is_some());
    is_named.then(|| request.language())
}

/// Stores the language that the request asks for in a cookie, or else uses the language in that cookie. The links
/// between the pages then need not carry it.
fn keep_language(request: &mut BrowserRequest) {
    match requested_language(request) {
        Some(language) => request.cookies.set_language(Some(language)),
        None => request.parameters = request.parameters.with("ui_locales", request.cookies.language()),
    }
}

/// The URL of a login that returns to the requested page. Empty parameters are left out.
fn login_url(request: &BrowserRequest, prompt: &str) -> String {
    let path = request.http.path();
    let query = request.received.encode();
    let next = if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") };
    let language = requested_language(request).unwrap_or_default();
    let parameters = [("next", next.as_str()), ("prompt", prompt), ("ui_locales", language.as_str())];
    request.link(LOGIN_PATH, &parameters.into_iter().collect())
}

async fn show(request: &BrowserRequest) -> BrowserResult {
    let Some(user) = signed_in_user(&request.http, request.now).await? else {
        return Ok(request.redirect(&login_url(request, "")));
    };

    let is_console = request.http.path().starts_with(ADMIN_PATH);
    let has_role = user.roles.contains(ADMIN_ROLE);
    if is_console && !has_role {
        let refusal = Refusal::new(ErrorCode::AccessDenied, "the console needs the role admin")
            .because(format!("user {user} lacks the role admin"));
        let error =
            BrowserError::page("not-admin", StatusCode::FORBIDDEN, refusal).about_user(&user.username);
        // If only a proxy signs users in, another login is useless: the proxy would send the same user again.
        if providers::selectable(request, None).is_empty() {
            return Err(error);
        }
        return Err(error.with_link("use-another-account", login_url(request, SELECT_ACCOUNT)));
    }
    // The user has the role, but the upstream provider asserted it too long ago. A new login asserts it again.
    if is_console && !user.is_admin(request.now) {
        return Ok(request.redirect(&login_url(request, LOGIN)));
    }

    // A registration can be changed and deleted even after the mode has been closed.
    let offers_registration = request.engine().settings().registration.mode != RegistrationMode::Closed
        || request.engine().registry.self_registered_client_count() > 0;
    Ok(request.page(&Page::Console(ConsolePage {
        script: if is_console { "admin" } else { "account" },
        base: request.engine().issuer().path().to_owned(),
        assets: request.link(&format!("/assets/{}", *assets::VERSION), &Parameters::default()),
        issuer: request.engine().issuer().url(""),
        sub: user.sub().to_owned(),
        username: user.username,
        is_admin: has_role,
        offers_registration,
    })))
}

/// The URL in the `next` parameter of a standalone login. Only pages of the console and the account page are
/// accepted, so the parameter is not an open redirect.
pub fn return_url_after_login(request: &BrowserRequest) -> Option<String> {
    let next = request.parameters.all("next").next()?;
    let (path, query) = next.split_once('?').unwrap_or((next, ""));
    let rest = [ADMIN_PATH, ACCOUNT_PATH].into_iter().find_map(|page| path.strip_prefix(page))?;
    let is_plain =
        |segment: &str| segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let is_own = rest.is_empty() || rest.strip_prefix('/').is_some_and(|rest| rest.split('/').all(is_plain));
    is_own.then(|| request.link(path, &Parameters::parse(query.as_bytes())))
}

/// Serves a script or stylesheet.
pub async fn asset(request: Request) -> HandlerResult {
    let name = request.path_parameter("name");
    let path = match request.path_parameter("folder") {
        "" => name.to_owned(),
        folder => format!("{folder}/{name}"),
    };
    let (contents, media_type) = assets::file(&path).ok_or_else(HttpError::not_found)?;

    // During an upgrade, a page may request another version's file. The browser gets this version's file instead, and
    // must not cache it under that URL.
    let is_own_version = request.path_parameter("version") == *assets::VERSION;
    let caching = if is_own_version { "public, max-age=31536000, immutable" } else { "no-store" };
    let response = with_header(Response::new(contents.into()), header::CONTENT_TYPE, media_type);
    Ok(with_header(response, header::CACHE_CONTROL, caching))
}
