//! The page at which a user enters a device's code (RFC 8628 section 3.3).

use http::StatusCode;
use warp::reply::Response;

use super::{
    AUTHORIZE_PATH, DEVICE_PATH,
    request::{BrowserRequest, BrowserResult},
};
use crate::{
    http::{reply::HttpError, request::Request, route::HandlerResult},
    oauth::{ErrorCode, Parameters, Refusal, endpoints::device},
    pages::{DevicePage, Page, PageForm},
};

/// Shows the form, or looks up the user code. A code grants nothing, so the form needs no CSRF token: the consent
/// page follows, and shows the code again.
pub async fn enter(request: Request) -> HandlerResult {
    let request = BrowserRequest::read(request).await?;
    let result = look_up(&request).await;
    Ok(request.finish(result))
}

async fn look_up(request: &BrowserRequest) -> BrowserResult {
    let Some(typed) = request.received.get("user_code")? else { return Ok(page(request, "", None)) };
    let (notice, error) = match device::enter_user_code(request.engine(), request.http.caller(), typed).await
    {
        Ok(Some(parameters)) => {
            let parameters = parameters.with("language", request.received.get("language")?);
            return Ok(request.redirect(&request.link(AUTHORIZE_PATH, &parameters)));
        }
        Ok(None) => {
            let refusal = Refusal::invalid_grant("no device is waiting with that user code");
            // The user gets a working form again, so the status is 200. The refusal is only for the log.
            ("notice-wrong-code", HttpError { status: StatusCode::OK, refusal })
        }
        Err(refusal) if matches!(refusal.code, ErrorCode::Throttled(_)) => {
            ("notice-codes-throttled", refusal.into())
        }
        Err(refusal) => return Err(refusal.into()),
    };
    Ok(error.attach_to(page(request, typed, Some(notice))))
}

fn page(request: &BrowserRequest, typed: &str, notice: Option<&'static str>) -> Response {
    let hidden = request.received.all("language").take(1).map(|tag| ("language", tag.to_owned())).collect();
    let form = PageForm { action: request.link(DEVICE_PATH, &Parameters::default()), hidden };
    request.page(&Page::Device(DevicePage { form, user_code: typed.to_owned(), notice }))
}
