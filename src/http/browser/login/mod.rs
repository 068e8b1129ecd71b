//! The login page, with the password form and the links to upstream providers.
//!
//! - `providers` says which providers the page offers.
//! - `wrong_password` brings the user back to the page.
//! - `upstream` sends the user to one of them, and `callback` receives the user back.
//! - `flow` opens the session, and continues with what the user signed in for.

pub mod callback;
mod flow;
pub mod providers;
mod upstream;
pub mod wrong_password;

use http::Method;
use serde_json::{Value, json};
use warp::reply::Response;

use super::{
    ACCOUNT_PATH, LOGIN_PATH, LOGOUT_PATH,
    answer::{self, FlowState},
    consent, console,
    csrf::{self, FormBinding},
    error::{BrowserError, wait_minutes},
    once::{OnceStep, REPEAT_WINDOW},
    request::{BrowserRequest, BrowserResult},
    session,
};
use crate::{
    http::{reply::HttpError, request::Request, route::HandlerResult},
    identity::{
        Login, LoginError, LoginStep,
        upstream::{LOGIN, SELECT_ACCOUNT},
    },
    model::ProviderKind,
    oauth::{Refusal, authorize::AuthorizationRequest},
    pages::{LoginPage, MessagePage, Page, PageLink},
};

const PASSWORD_FORM: FormBinding<'static> = FormBinding { path: LOGIN_PATH, sub: "", shown: Value::Null };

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
    Ok(request.redirect(&request.link_in_language(LOGIN_PATH)))
}

/// Answers a GET, which is always a standalone login. A user who is signed in goes on to the `next` page, or else
/// sees who they are signed in as.
async fn show(request: &BrowserRequest) -> BrowserResult {
    let providers = providers::allowed(request, None);
    let session_login = request.session_login().await?;
    // `prompt=login` or `select_account` asks to replace the session, so skip the login by header below, which opens no
    // session. The console would still see the old session, and redirect back here.
    if session_login.is_some() && (request.has_prompt(LOGIN) || request.has_prompt(SELECT_ACCOUNT)) {
        return offer_providers(request, None).await;
    }
    // A user whom a proxy names can switch accounts too, if there is another way to sign in.
    if request.has_prompt(SELECT_ACCOUNT) && !providers::selectable(request, None).is_empty() {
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
        account_url: Some(request.link_in_language(ACCOUNT_PATH)),
        ..MessagePage::default()
    })))
}

/// Shows the login page. If the only choice is an upstream provider, it redirects there instead.
pub async fn offer_providers(
    request: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
) -> BrowserResult {
    match providers::selectable(request, authorization).as_slice() {
        [] => Err(BrowserError::no_provider(Refusal::no_provider(
            "this request allows no identity provider with a login page, and no trusted proxy sent a user",
        ))),
        [only] if only.kind == ProviderKind::Oidc => upstream::begin(request, only, authorization).await,
        _ if wrong_password::typed_username(request).is_some() => {
            Ok(page(request, authorization, Some("notice-wrong-password"), None))
        }
        _ if consent::carries_choices(request) => {
            Ok(page(request, authorization, Some("notice-sign-in-again"), None))
        }
        _ => Ok(page(request, authorization, None, None)),
    }
}

fn page(
    request: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
    notice: Option<&'static str>,
    wait_minutes: Option<u64>,
) -> Response {
    let (local, others): (Vec<_>, Vec<_>) = providers::selectable(request, authorization)
        .into_iter()
        .partition(|provider| provider.kind == ProviderKind::Local);
    let providers = others.iter().map(|provider| PageLink {
        url: request.start_url(&request.parameters.with("idp", Some(&provider.id))),
        label: provider.name.clone().unwrap_or_else(|| provider.id.clone()),
    });
    let typed_username = if request.has_own_form_fields() {
        request.received.all("username").next().map(str::to_owned)
    } else {
        wrong_password::typed_username(request)
    };
    let username = typed_username.as_deref().or_else(|| authorization?.upstream_hints().login_hint);
    let form = if local.is_empty() { None } else { Some(csrf::protected_form(request, &PASSWORD_FORM)) };
    request.page(&Page::Login(LoginPage {
        client: authorization.map(|authorization| authorization.client.display_name().to_owned()),
        form,
        username: username.unwrap_or_default().to_owned(),
        providers: providers.collect(),
        notice,
        wait_minutes,
    }))
}

/// Handles the password form.
async fn submit(request: &BrowserRequest) -> BrowserResult {
    let state = flow::state(request).await?;
    if let Some(FlowState::Answered(answer)) = &state
        && !answer.is_repeated_by(request)
    {
        return Ok(answer::redirect_to_answer(request));
    }
    let authorization = flow::open_authorization(state.as_ref());
    let show_again = |notice, error: HttpError| {
        let page = page(request, authorization, Some(notice), wait_minutes(&error.refusal));
        Ok(error.attach_to(page))
    };

    if let Err(error) = csrf::verify(request, &PASSWORD_FORM) {
        return show_again(error.notice(), error.into());
    }
    if providers::allowed(request, authorization).iter().all(|provider| provider.kind != ProviderKind::Local)
    {
        let error = BrowserError::no_provider(Refusal::no_provider(
            "this request does not allow the provider `local`, so a password cannot be used",
        ));
        return Err(
            error.with_link("sign-in-another-way", request.start_url(&request.parameters.with("idp", None)))
        );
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
            let login = open_session_once(request, login).await?;
            flow::resume(request, state, &login).await
        }
        Err(error @ LoginError::WrongPassword(..)) => {
            let response = match wrong_password::redirect(request, username).await? {
                Some(redirect) => redirect,
                None => page(request, authorization, Some("notice-wrong-password"), None),
            };
            // The user gets a working login page again, so the status is no error. The refusal is only for the log.
            Ok(HttpError { status: response.status(), refusal: error.into() }.attach_to(response))
        }
        Err(error @ LoginError::Throttled { .. }) => {
            show_again("notice-throttled", Refusal::from(error).into())
        }
        Err(error) => Err(error.into()),
    }
}

/// Opens a session for a user who gave the right password. Both requests of a double click get the same session, so
/// that signing out ends the grant of either.
async fn open_session_once(request: &BrowserRequest, mut login: Login) -> Result<Login, BrowserError> {
    let identity = json!(["session", answer::submission_digest(request), login.user.sub()]);
    let step = OnceStep::new(request.engine(), identity);
    if let Some(secret) = step.result_or_claim().await?
        && let Some(earlier) = flow::rejoin_session(request, secret).await?
    {
        return Ok(earlier);
    }
    match flow::open_session(request, &mut login).await {
        Ok(secret) => {
            step.finish(&secret, REPEAT_WINDOW).await?;
            Ok(login)
        }
        Err(error) => {
            step.abandon().await;
            Err(error.into())
        }
    }
}
