//! Signing out. It ends the session here and its grants, of which clients can be told. A grant with
//! `offline_access` and an upstream provider's session go on.

use super::{
    authorize::login_by_header,
    csrf,
    error::BrowserError,
    request::{BrowserRequest, BrowserResult},
};
use crate::{
    http::{request::Request, route::HandlerResult},
    oauth::{Parameters, endpoints::logout::LogoutRequest},
    pages::{LogoutPage, MessagePage, Page},
};

pub const ROUTE: &str = "/logout";

pub async fn logout(request: Request) -> HandlerResult {
    let visit = BrowserRequest::read_with_own_form(request).await?;
    let step = sign_out(&visit).await;
    Ok(visit.finish(step))
}

async fn sign_out(visit: &BrowserRequest) -> BrowserResult {
    let logout = LogoutRequest::parse(visit.engine(), &visit.parameters);
    // After a key is revoked every hint is faulty, and people must still be able to sign out.
    let logout = logout
        .map_err(|fault| BrowserError::from(fault).with_retry(visit.link(ROUTE, &Parameters::default())))?;
    if visit.should_repeat_by_get() {
        return Ok(visit.redirect(&visit.link(ROUTE, &visit.parameters)));
    }
    let login = visit.session().await?;
    let speaks_for_visitor = match &login {
        Some(login) => logout.hint_matches_user(visit.engine(), &login.user).await?,
        None => false,
    };
    // A session's grants outlast its expiry, so they can be at stake without a login.
    let grants = match visit.cookies.session() {
        Some(secret) => {
            let session = visit.directory().session_key(secret);
            visit.engine().services.store.grants_of_session(session, visit.now).await?
        }
        None => Vec::new(),
    };
    let may_end_grants =
        grants.is_empty() || logout.hint_matches_browser(visit.engine(), login.as_ref(), &grants);
    let must_ask = !may_end_grants || (login.is_some() && !speaks_for_visitor);
    if must_ask {
        let holder = grants.iter().find_map(|grant| grant.user.as_ref()).map_or("", |user| &user.sub);
        let (sub, username) = match &login {
            Some(login) => (login.user.sub(), login.user.username.as_str()),
            None => (holder, holder),
        };
        let question = || {
            visit.page(&Page::Logout(LogoutPage { username: username.into(), form: visit.form(ROUTE, sub) }))
        };
        if !visit.is_own_form() {
            return Ok(question());
        }
        if let Err(problem) = csrf::verify(visit, ROUTE, sub) {
            return Ok(problem.attach_to(question()));
        }
    }
    if let Some(secret) = visit.cookies.session() {
        visit.directory().end_session(secret).await?;
        visit.cookies.remove_session();
    }
    Ok(match logout.destination(speaks_for_visitor) {
        Some(url) => visit.redirect(url),
        None => {
            let by_proxy = login_by_header(&visit.http, &visit.engine().registry.providers(), visit.now)
                .await
                .is_ok_and(|login| login.is_some());
            visit.page(&Page::Message(MessagePage {
                kind: if by_proxy { "proxy-login" } else { "signed-out" },
                ..MessagePage::default()
            }))
        }
    })
}
