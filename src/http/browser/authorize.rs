//! The authorization endpoint (RFC 6749 section 3.1). It answers the client at once, or shows the login or consent
//! page first.

use super::{
    AUTHORIZE_PATH,
    answer::{self, FlowState},
    consent,
    error::BrowserError,
    login,
    request::{BrowserRequest, BrowserResult},
    session,
};
use crate::{
    http::{request::Request, route::HandlerResult},
    oauth::{Dialect, ErrorCode, Refusal, authorize::ConsentStep},
};

pub async fn authorize(request: Request, dialect: Dialect) -> HandlerResult {
    let mut request = BrowserRequest::read(request).await?;
    // The pages continue at the standard endpoint, so the parameters must record the dialect.
    request.parameters = dialect.mark(&request.parameters);
    // Only the next page reports a wrong password.
    request.parameters = request.parameters.with(login::wrong_password::PARAMETER, None);
    let result = begin(&mut request).await;
    Ok(request.finish(result))
}

async fn begin(request: &mut BrowserRequest) -> BrowserResult {
    request.http.refresh_metadata_document(&request.parameters).await?;
    let authorization = match answer::flow_state(request).await? {
        FlowState::Open(authorization) => authorization,
        FlowState::Answered(answer) => return answer.page(request).await,
    };
    request.parameters = authorization.carried.clone();
    // A cross-site POST arrives without the session cookie. The browser sends the cookie with the GET.
    if request.should_repeat_by_get() {
        return Ok(request.redirect(&request.link(AUTHORIZE_PATH, &request.parameters)));
    }

    answer::add_flow_id_to_long_post(request);
    let request = &*request;

    // With `prompt=none` (`is_silent`) no page may be shown, so each error goes to the client.
    let login = match session::accepted_login(request, &authorization).await {
        Ok(Some(login)) => login,
        Ok(None) if authorization.is_silent() => {
            let refusal = Refusal::new(ErrorCode::LoginRequired, "the user must sign in");
            return Err(authorization.reject_before_consent(refusal).into());
        }
        Ok(None) => {
            return match answer::redirect_to_new_flow(request) {
                Some(redirect) => Ok(redirect),
                None => login::offer_providers(request, Some(&authorization)).await,
            };
        }
        Err(BrowserError::Page(page)) if authorization.is_silent() => {
            return Err(authorization.reject_before_consent(page.error.refusal).into());
        }
        Err(error) => return Err(error),
    };

    match consent::next_step(request, &authorization, &login).await {
        Ok(ConsentStep::Ask(scopes)) => match answer::redirect_to_new_flow(request) {
            Some(redirect) => Ok(redirect),
            None => consent::ask(request, &authorization, &login, &scopes).await,
        },
        Ok(ConsentStep::Skip(approved)) => consent::skip(request, &authorization, &login, approved).await,
        Err(error) => consent::refuse(request, &authorization, &login, error).await,
    }
}
