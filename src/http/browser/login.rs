//! The login page. It serves an authorization, or stands alone.

use std::sync::Arc;

use http::{Method, StatusCode, header};
use warp::reply::Response;

use super::{
    authorize, console, csrf,
    error::BrowserError,
    logout,
    request::{BrowserRequest, BrowserResult},
    upstream,
};
use crate::{
    http::{reply::HttpError, request::Request, route::HandlerResult},
    identity::{
        Login, LoginError,
        upstream::{LOGIN, SELECT_ACCOUNT},
    },
    model::ProviderKind,
    oauth::{Parameters, Refusal, authorize::AuthorizationRequest},
    pages::{self, MessagePage, Page, PageLink},
    registry::RegisteredProvider,
    store::SessionDevice,
};

pub const ROUTE: &str = "/login";

pub async fn login(request: Request) -> HandlerResult {
    let mut visit = BrowserRequest::read_with_own_form(request).await?;
    if !visit.is_own_form() {
        // Only `/authorize` starts an authorization.
        visit.parameters = visit.parameters.only(&["idp", "language", "ui_locales", "next", "prompt"]);
    }
    let step = if visit.http.method == Method::POST { submit(&visit).await } else { show(&visit).await };
    Ok(visit.finish(step))
}

/// People do open the issuer's own address.
pub async fn redirect_from_root(request: Request) -> HandlerResult {
    let visit = BrowserRequest::read(request).await?;
    Ok(visit.redirect(&visit.link(ROUTE, &Parameters::default())))
}

/// The one that this login is for, if any.
pub async fn pending_authorization(
    visit: &BrowserRequest,
) -> Result<Option<AuthorizationRequest>, BrowserError> {
    if visit.parameters.all("client_id").next().is_none() {
        return Ok(None);
    }
    visit.authorization().await.map(Some)
}

/// Where this login began.
pub fn start_url(visit: &BrowserRequest, asked: &Parameters) -> String {
    visit.link(if asked.all("client_id").next().is_some() { authorize::ROUTE } else { ROUTE }, asked)
}

pub fn has_prompt(visit: &BrowserRequest, value: &str) -> bool {
    visit.parameters.all("prompt").flat_map(str::split_whitespace).any(|own| own == value)
}

async fn show(visit: &BrowserRequest) -> BrowserResult {
    let providers = allowed_providers(visit, None);
    let session = visit.session().await?;
    // The console goes by the session, and would send a proxy's user straight back here.
    if session.is_some() && (has_prompt(visit, LOGIN) || has_prompt(visit, SELECT_ACCOUNT)) {
        return offer_providers(visit, None).await;
    }
    let session =
        session.filter(|login| providers.iter().any(|provider| provider.id == login.user.provider.id));
    let sign_out = session.is_some().then(|| PageLink {
        url: visit.link(logout::ROUTE, &visit.parameters.with("idp", None)),
        label: "sign-out".into(),
    });
    let login = match session {
        None => authorize::login_by_header(&visit.http, &providers, visit.now).await?,
        session => session,
    };
    match login {
        Some(_) if let Some(next) = console::next_page(visit) => Ok(visit.redirect(&next)),
        Some(Login { user, .. }) => Ok(visit.page(&Page::Message(MessagePage {
            kind: "signed-in",
            username: user.username,
            link: sign_out,
            account_url: Some(visit.link(console::ACCOUNT, &Parameters::default())),
            ..MessagePage::default()
        }))),
        None => offer_providers(visit, None).await,
    }
}

fn allowed_providers(
    visit: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
) -> Vec<Arc<RegisteredProvider>> {
    authorization.map(|authorization| authorization.providers.clone()).unwrap_or_else(|| {
        let mut all = visit.engine().registry.providers();
        all.retain(|provider| visit.parameters.all("idp").all(|idp| idp == provider.id));
        all
    })
}

/// Those that a person can choose. A password form is no choice where there are no users to have one.
fn selectable_providers(
    visit: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
) -> Vec<Arc<RegisteredProvider>> {
    let mut choices = allowed_providers(visit, authorization);
    let is_local_of_use = choices.len() == 1 || visit.engine().registry.users().next().is_some();
    choices.retain(|provider| match provider.kind {
        ProviderKind::Local => is_local_of_use,
        ProviderKind::Oidc => true,
        ProviderKind::Header => false,
    });
    choices
}

/// Shows the ways to sign in, or takes the only one.
pub async fn offer_providers(
    visit: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
) -> BrowserResult {
    match selectable_providers(visit, authorization).as_slice() {
        [] => Err(BrowserError::no_provider(Refusal::no_provider(
            "no provider with a login is open to this request, and no trusted proxy named a user",
        ))),
        [only] if only.kind == ProviderKind::Oidc => upstream::begin(visit, only, authorization).await,
        _ => Ok(page(visit, authorization, None)),
    }
}

fn page(
    visit: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
    notice: Option<&'static str>,
) -> Response {
    let (local, others): (Vec<_>, Vec<_>) = selectable_providers(visit, authorization)
        .into_iter()
        .partition(|provider| provider.kind == ProviderKind::Local);
    let providers = others.iter().map(|provider| PageLink {
        url: start_url(visit, &visit.parameters.with("idp", Some(&provider.id))),
        label: provider.name.clone().unwrap_or_else(|| provider.id.clone()),
    });
    let typed = visit.received.all("username").next().filter(|_| visit.is_own_form());
    visit.page(&Page::Login(pages::LoginPage {
        client: authorization.map(|authorization| authorization.client.display_name().to_owned()),
        form: local.first().map(|_| visit.form(ROUTE, "")),
        username: typed.or_else(|| authorization?.upstream_hints().login_hint).unwrap_or_default().to_owned(),
        providers: providers.collect(),
        notice,
    }))
}

async fn submit(visit: &BrowserRequest) -> BrowserResult {
    let authorization = pending_authorization(visit).await?;
    let authorization = authorization.as_ref();
    let again = |notice, problem: HttpError| Ok(problem.attach_to(page(visit, authorization, Some(notice))));
    if let Err(problem) = csrf::verify(visit, ROUTE, "") {
        return again("notice-expired", problem);
    }
    if allowed_providers(visit, authorization).iter().all(|provider| provider.kind != ProviderKind::Local) {
        return Err(BrowserError::no_provider(Refusal::no_provider(
            "the provider `local` is not open to this request",
        )));
    }
    let field = |name| visit.received.get(name).map(Option::unwrap_or_default);
    let (username, password) = (field("username")?, field("password")?);
    let known_browser = visit.cookies.known_browser();
    let directory = visit.directory();
    match directory.login_in_browser(username, password, visit.http.caller().ip, known_browser).await {
        Ok(login) => {
            if let Some(cookie) = directory.remember_browser(known_browser, username) {
                visit.cookies.set_known_browser(cookie);
            }
            complete(visit, authorization, login).await
        }
        // The page is as good as the one before it, so its status is too.
        Err(error @ LoginError::WrongPassword(..)) => {
            again("notice-wrong-password", HttpError { status: StatusCode::OK, refusal: error.into() })
        }
        Err(error @ LoginError::Throttled { .. }) => again("notice-throttled", Refusal::from(error).into()),
        Err(error) => Err(error.into()),
    }
}

/// Every login gets a new session, so a cookie that was planted or seen before it is worth nothing.
pub async fn complete(
    visit: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
    mut login: Login,
) -> BrowserResult {
    const LONGEST_AGENT: usize = 300;
    let caller = visit.http.caller();
    let agent = visit.http.headers.get(header::USER_AGENT).and_then(|value| value.to_str().ok());
    let device = SessionDevice {
        ip: Some(caller.ip.to_string()),
        user_agent: agent.map(|text| text.chars().take(LONGEST_AGENT).collect()),
    };
    visit
        .cookies
        .set_session(visit.directory().open_session(&mut login, visit.cookies.session(), device).await?);
    tracing::info!(request_id = caller.request_id, user = login.user.sub(), ip = %caller.ip, "signed in");
    match authorization {
        Some(authorization) => authorize::resume(visit, authorization, &login).await,
        None => Ok(visit.redirect(&visit.link(ROUTE, &visit.parameters.with("prompt", None)))),
    }
}
