//! The page at which a user enters a device's code (RFC 8628 section 3.3).

use http::StatusCode;
use warp::reply::Response;

use super::{
    AUTHORIZE_PATH, DEVICE_PATH,
    error::wait_minutes,
    request::{BrowserRequest, BrowserResult},
};
use crate::{
    http::{reply::HttpError, request::Request, route::HandlerResult},
    oauth::{
        ErrorCode, Parameters, Refusal,
        authorize::{EndedDeviceRequest, LANGUAGE_PARAMETERS},
        endpoints::device::{self, UserCodeLookup},
    },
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
    let Some(typed) = request.received.get("user_code")? else { return Ok(page(request, "", None, None)) };
    let (notice, error) = match device::enter_user_code(request.engine(), request.http.caller(), typed).await
    {
        Ok(UserCodeLookup::Pending(parameters)) => {
            let language = request.parameters.only(&LANGUAGE_PARAMETERS);
            let parameters: Parameters = parameters.iter().chain(language.iter()).collect();
            return Ok(request.redirect(&request.link(AUTHORIZE_PATH, &parameters)));
        }
        Ok(UserCodeLookup::Ended(ended)) => {
            let notice = match ended {
                EndedDeviceRequest::Expired => "notice-code-expired",
                EndedDeviceRequest::Allowed => "notice-code-used",
                EndedDeviceRequest::Denied => "notice-code-denied",
                EndedDeviceRequest::Cancelled => "notice-code-cancelled",
            };
            (notice, HttpError { status: StatusCode::OK, refusal: ended.refusal() })
        }
        Ok(UserCodeLookup::Unknown) => {
            let refusal = Refusal::invalid_grant("no device is waiting with that user code");
            // The user gets a working form again, so the status is 200. The refusal is only for the log.
            ("notice-wrong-code", HttpError { status: StatusCode::OK, refusal })
        }
        Err(refusal) if matches!(refusal.code, ErrorCode::Throttled(_)) => {
            ("notice-codes-throttled", refusal.into())
        }
        Err(refusal) => return Err(refusal.into()),
    };
    let page = page(request, typed, Some(notice), wait_minutes(&error.refusal));
    Ok(error.attach_to(page))
}

fn page(
    request: &BrowserRequest,
    typed: &str,
    notice: Option<&'static str>,
    wait_minutes: Option<u64>,
) -> Response {
    let language = request.parameters.only(&LANGUAGE_PARAMETERS);
    let hidden = language.iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
    let form = PageForm { action: request.link(DEVICE_PATH, &Parameters::default()), hidden };
    request.page(&Page::Device(DevicePage { form, user_code: typed.to_owned(), notice, wait_minutes }))
}
