//! The authorization endpoint (RFC 6749 section 3.1). It answers the client at once, or shows the login or consent
//! page first.

use super::{
    AUTHORIZE_PATH, consent,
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
    let result = begin(&mut request).await;
    Ok(request.finish(result))
}

async fn begin(request: &mut BrowserRequest) -> BrowserResult {
    request.http.refresh_metadata_document(&request.parameters).await?;
    let authorization = request.parse_authorization_request().await?;
    request.parameters = authorization.carried.clone();
    let request = &*request;
    // A cross-site POST arrives without the session cookie. The browser sends the cookie with the GET.
    if request.should_repeat_by_get() {
        return Ok(request.redirect(&request.link(AUTHORIZE_PATH, &request.parameters)));
    }

    // With `prompt=none` (`is_silent`) no page may be shown, so each error goes to the client.
    let login = match session::accepted_login(request, &authorization).await {
        Ok(Some(login)) => login,
        Ok(None) if authorization.is_silent() => {
            let refusal = Refusal::new(ErrorCode::LoginRequired, "the user must sign in");
            return Err(authorization.reject_before_consent(refusal).into());
        }
        Ok(None) => return login::offer_providers(request, Some(&authorization)).await,
        Err(BrowserError::Page { error, .. }) if authorization.is_silent() => {
            return Err(authorization.reject_before_consent(error.refusal).into());
        }
        Err(error) => return Err(error),
    };

    match authorization
        .respond_or_ask_consent(request.engine(), &login, request.http.caller(), request.now)
        .await?
    {
        ConsentStep::Ask(scopes) => Ok(consent::page(request, &authorization, &login, &scopes, None)),
        ConsentStep::Done(delivery) => Ok(request.deliver_to_client(delivery)),
    }
}
