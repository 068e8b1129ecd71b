//! The page at which a user enters a device's code (RFC 8628 section 3.3).

use http::StatusCode;
use warp::reply::Response;

use super::{
    authorize,
    request::{BrowserRequest, BrowserResult},
};
use crate::{
    http::{reply::HttpError, request::Request, route::HandlerResult},
    oauth::{ErrorCode, Parameters, Refusal, endpoints::device},
    pages::{DevicePage, Page, PageForm},
};

const ROUTE: &str = "/device";

/// Entering a code grants nothing: the consent page follows, and shows it again.
pub async fn enter(request: Request) -> HandlerResult {
    let visit = BrowserRequest::read(request).await?;
    let step = look_up(&visit).await;
    Ok(visit.finish(step))
}

async fn look_up(visit: &BrowserRequest) -> BrowserResult {
    let Some(typed) = visit.received.get("user_code")? else { return Ok(page(visit, "", None)) };
    let (notice, problem) = match device::enter_user_code(visit.engine(), visit.http.caller(), typed).await {
        Ok(Some(request)) => {
            let request = request.with("language", visit.received.get("language")?);
            return Ok(visit.redirect(&visit.link(authorize::ROUTE, &request)));
        }
        Ok(None) => {
            let refusal = Refusal::invalid_grant("no device is waiting with that user code");
            ("notice-wrong-code", HttpError { status: StatusCode::OK, refusal })
        }
        Err(refusal) if matches!(refusal.code, ErrorCode::Throttled(_)) => {
            ("notice-codes-throttled", refusal.into())
        }
        Err(refusal) => return Err(refusal.into()),
    };
    Ok(problem.attach_to(page(visit, typed, Some(notice))))
}

fn page(visit: &BrowserRequest, typed: &str, notice: Option<&'static str>) -> Response {
    let hidden = visit.received.all("language").take(1).map(|tag| ("language", tag.to_owned())).collect();
    let form = PageForm { action: visit.link(ROUTE, &Parameters::default()), hidden };
    visit.page(&Page::Device(DevicePage { form, user_code: typed.to_owned(), notice }))
}
