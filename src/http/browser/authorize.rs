//! The way through an authorization: who is the user, must they be asked, and back to the client.

use std::sync::Arc;

use super::{
    consent,
    cookies::Cookies,
    error::BrowserError,
    login,
    request::{BrowserRequest, BrowserResult},
};
use crate::{
    http::{request::Request, route::HandlerResult},
    identity::{Login, LoginError, User},
    model::{ProviderKind, Timestamp},
    oauth::{
        Dialect, ErrorCode, Refusal,
        authorize::{self, AuthorizationRequest},
    },
    registry::RegisteredProvider,
};

pub const ROUTE: &str = "/authorize";

pub async fn authorize(request: Request, dialect: Dialect) -> HandlerResult {
    let mut visit = BrowserRequest::read(request).await?;
    visit.parameters = dialect.mark(&visit.parameters);
    let step = begin(&mut visit).await;
    Ok(visit.finish(step))
}

async fn begin(visit: &mut BrowserRequest) -> BrowserResult {
    visit.http.refresh_client_document(&visit.parameters).await?;
    let authorization = visit.authorization().await?;
    visit.parameters = authorization.carried.clone();
    let visit = &*visit;
    if visit.should_repeat_by_get() {
        return Ok(visit.redirect(&visit.link(ROUTE, &visit.parameters)));
    }
    let login = accepted_session(visit, &authorization).await.map_err(|halt| match halt {
        BrowserError::Page { problem, .. } if authorization.is_silent() => {
            authorization.reject_before_consent(problem.refusal).into()
        }
        halt => halt,
    })?;
    match login {
        Some(login) => {
            match authorization.next_step(visit.engine(), &login, visit.http.caller(), visit.now).await? {
                authorize::ConsentStep::Ask(scopes) => {
                    Ok(consent::page(visit, &authorization, &login, &scopes, None))
                }
                authorize::ConsentStep::Done(delivery) => Ok(visit.deliver(delivery)),
            }
        }
        None if authorization.is_silent() => Err(authorization
            .reject_before_consent(Refusal::new(ErrorCode::LoginRequired, "the user must sign in"))
            .into()),
        None => login::offer_providers(visit, Some(&authorization)).await,
    }
}

/// Goes on with a user who has just signed in.
pub async fn resume(
    visit: &BrowserRequest,
    authorization: &AuthorizationRequest,
    login: &Login,
) -> BrowserResult {
    if let Some(refusal) = authorization.login_mismatch(login) {
        return Err(authorization.reject_before_consent(refusal).into());
    }
    Ok(match authorization.next_step(visit.engine(), login, visit.http.caller(), visit.now).await? {
        // On a URL of its own, so that reloading the page repeats no password and no code.
        authorize::ConsentStep::Ask(_) => {
            visit.redirect(&visit.link(ROUTE, &authorization.after_login(visit.engine(), login)?))
        }
        authorize::ConsentStep::Done(delivery) => visit.deliver(delivery),
    })
}

/// The user of the session, or else of a proxy's header, if this request accepts them.
pub async fn accepted_session(
    visit: &BrowserRequest,
    authorization: &AuthorizationRequest,
) -> Result<Option<Login>, BrowserError> {
    let accepts = |login: &Login| authorization.accepts(login, visit.now);
    match visit.session().await?.filter(accepts) {
        Some(login) => Ok(Some(login)),
        None => Ok(login_by_header(&visit.http, &authorization.providers, visit.now).await?.filter(accepts)),
    }
}

/// For the APIs that a browser calls.
pub async fn signed_in_user(request: &Request, now: Timestamp) -> Result<Option<User>, Refusal> {
    let cookies = Cookies::from_request(request);
    if let Some(secret) = cookies.session()
        && let Some(login) = request.engine().directory(now).resume_session(secret).await?
    {
        return Ok(Some(login.user));
    }
    match login_by_header(request, &request.engine().registry.providers(), now).await {
        Err(LoginError::NotAdmitted(..)) => Ok(None),
        outcome => Ok(outcome?.map(|login| login.user)),
    }
}

pub async fn login_by_header(
    request: &Request,
    providers: &[Arc<RegisteredProvider>],
    now: Timestamp,
) -> Result<Option<Login>, LoginError> {
    let Some(headers) = request.trusted_proxy_headers() else { return Ok(None) };
    // Without loss, or two names could become one.
    let text = |bytes: &[u8]| {
        std::str::from_utf8(bytes).map_or_else(|_| bytes.escape_ascii().to_string(), str::to_owned)
    };
    let values = |name: &str| headers.get_all(name).iter().map(|value| text(value.as_bytes())).collect();
    for provider in providers.iter().filter(|provider| provider.kind == ProviderKind::Header) {
        if let Some(login) = request.engine().directory(now).login_by_header(provider, values).await? {
            return Ok(Some(login));
        }
    }
    Ok(None)
}
