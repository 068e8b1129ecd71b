//! The login page, with the password form and the links to upstream providers.

use std::sync::Arc;

use http::{Method, StatusCode};
use warp::reply::Response;

use super::{
    ACCOUNT_PATH, LOGIN_PATH, LOGOUT_PATH, console, csrf,
    error::BrowserError,
    login_flow::{self, has_prompt, start_url},
    request::{BrowserRequest, BrowserResult},
    session, upstream,
};
use crate::{
    http::{reply::HttpError, request::Request, route::HandlerResult},
    identity::{
        Login, LoginError, LoginStep,
        upstream::{LOGIN, SELECT_ACCOUNT},
    },
    model::ProviderKind,
    oauth::{Parameters, Refusal, authorize::AuthorizationRequest},
    pages::{LoginPage, MessagePage, Page, PageLink},
    registry::RegisteredProvider,
};

pub async fn login(request: Request) -> HandlerResult {
    let mut request = BrowserRequest::read_with_own_form(request).await?;
    if !request.has_own_form_fields() {
        // Drop the parameters of an authorization request: only the authorization endpoint may start one.
        request.parameters = request.parameters.only(&["idp", "language", "ui_locales", "next", "prompt"]);
    }
    let result =
        if request.http.method == Method::POST { submit(&request).await } else { show(&request).await };
    Ok(request.finish(result))
}

/// Redirects the issuer's own URL, which users do open, to the login page.
pub async fn redirect_from_root(request: Request) -> HandlerResult {
    let request = BrowserRequest::read(request).await?;
    Ok(request.redirect(&request.link(LOGIN_PATH, &Parameters::default())))
}

/// Answers a GET, which is always a standalone login. A user who is signed in goes on to the `next` page, or else
/// sees who they are signed in as.
async fn show(request: &BrowserRequest) -> BrowserResult {
    let providers = allowed_providers(request, None);
    let session_login = request.session_login().await?;
    // `prompt=login` or `select_account` asks to replace the session, so skip the login by header below, which opens no
    // session. The console would still see the old session, and redirect back here.
    if session_login.is_some() && (has_prompt(request, LOGIN) || has_prompt(request, SELECT_ACCOUNT)) {
        return offer_providers(request, None).await;
    }

    let has_allowed_provider =
        |login: &Login| providers.iter().any(|provider| provider.id == login.user.provider.id);
    let (login, sign_out_link) = match session_login.filter(has_allowed_provider) {
        Some(login) => {
            let url = request.link(LOGOUT_PATH, &request.parameters.with("idp", None));
            (Some(login), Some(PageLink { url, label: "sign-out".into() }))
        }
        // Grantry cannot end a proxy's login.
        None => (session::login_by_header(&request.http, &providers, request.now).await?, None),
    };
    let Some(login) = login else { return offer_providers(request, None).await };

    if let Some(next) = console::return_url_after_login(request) {
        return Ok(request.redirect(&next));
    }
    Ok(request.page(&Page::Message(MessagePage {
        kind: "signed-in",
        username: login.user.username,
        link: sign_out_link,
        account_url: Some(request.link(ACCOUNT_PATH, &Parameters::default())),
        ..MessagePage::default()
    })))
}

/// The providers that the authorization request allows. A standalone login allows all, unless `idp` names one.
fn allowed_providers(
    request: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
) -> Vec<Arc<RegisteredProvider>> {
    if let Some(authorization) = authorization {
        return authorization.providers.clone();
    }
    let mut providers = request.engine().registry.enabled_providers();
    providers.retain(|provider| request.parameters.all("idp").all(|idp| idp == provider.id));
    providers
}

/// The providers that the login page offers. Without local users it omits the password form, unless `local` is the
/// only allowed provider.
fn selectable_providers(
    request: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
) -> Vec<Arc<RegisteredProvider>> {
    let mut providers = allowed_providers(request, authorization);
    let offers_password = providers.len() == 1 || request.engine().registry.users().next().is_some();
    providers.retain(|provider| match provider.kind {
        ProviderKind::Local => offers_password,
        ProviderKind::Oidc => true,
        // A proxy authenticates these users, so the page has nothing to offer for this kind.
        ProviderKind::Header => false,
    });
    providers
}

/// Shows the login page. If the only choice is an upstream provider, it redirects there instead.
pub async fn offer_providers(
    request: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
) -> BrowserResult {
    match selectable_providers(request, authorization).as_slice() {
        [] => Err(BrowserError::no_provider(Refusal::no_provider(
            "this request allows no identity provider with a login page, and no trusted proxy sent a user",
        ))),
        [only] if only.kind == ProviderKind::Oidc => upstream::begin(request, only, authorization).await,
        _ => Ok(page(request, authorization, None)),
    }
}

fn page(
    request: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
    notice: Option<&'static str>,
) -> Response {
    let (local, others): (Vec<_>, Vec<_>) = selectable_providers(request, authorization)
        .into_iter()
        .partition(|provider| provider.kind == ProviderKind::Local);
    let providers = others.iter().map(|provider| PageLink {
        url: start_url(request, &request.parameters.with("idp", Some(&provider.id))),
        label: provider.name.clone().unwrap_or_else(|| provider.id.clone()),
    });
    let typed_username =
        if request.has_own_form_fields() { request.received.all("username").next() } else { None };
    let username = typed_username.or_else(|| authorization?.upstream_hints().login_hint);
    let form = if local.is_empty() { None } else { Some(csrf::protected_form(request, LOGIN_PATH, "")) };
    request.page(&Page::Login(LoginPage {
        client: authorization.map(|authorization| authorization.client.display_name().to_owned()),
        form,
        username: username.unwrap_or_default().to_owned(),
        providers: providers.collect(),
        notice,
    }))
}

/// Handles the password form.
async fn submit(request: &BrowserRequest) -> BrowserResult {
    let authorization = login_flow::pending_authorization(request).await?;
    let authorization = authorization.as_ref();
    let show_again =
        |notice, error: HttpError| Ok(error.attach_to(page(request, authorization, Some(notice))));

    if let Err(error) = csrf::verify(request, LOGIN_PATH, "") {
        return show_again("notice-expired", error);
    }
    if allowed_providers(request, authorization).iter().all(|provider| provider.kind != ProviderKind::Local) {
        return Err(BrowserError::no_provider(Refusal::no_provider(
            "this request does not allow the provider `local`, so a password cannot be used",
        )));
    }

    let username = request.received.get("username")?.unwrap_or_default();
    let password = request.received.get("password")?.unwrap_or_default();
    let known_browser = request.cookies.known_browser();
    let directory = request.directory();
    match directory.login_in_browser(username, password, request.http.caller().ip, known_browser).await {
        Ok(LoginStep::NeedsFactor(partial)) => Err(partial.into_factor_required_error().into()),
        Ok(LoginStep::Complete(login)) => {
            if let Some(cookie) = directory.known_browser_cookie(known_browser, username) {
                request.cookies.set_known_browser(cookie);
            }
            login_flow::complete(request, authorization, login).await
        }
        // The user gets a working login page again, so the status is 200.
        Err(error @ LoginError::WrongPassword(..)) => {
            show_again("notice-wrong-password", HttpError { status: StatusCode::OK, refusal: error.into() })
        }
        Err(error @ LoginError::Throttled { .. }) => {
            show_again("notice-throttled", Refusal::from(error).into())
        }
        Err(error) => Err(error.into()),
    }
}
