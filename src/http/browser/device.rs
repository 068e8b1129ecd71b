//! The page at which a user enters a device's code (RFC 8628 section 3.3).

use http::StatusCode;
use warp::reply::Response;

use super::{
    authorize,
    visit::{Step, Visit},
};
use crate::{
    http::{reply::Problem, request::Request, route::Outcome},
    oauth::{Code, Parameters, Refusal, device},
    pages::{Device, Form, Page},
};

const ROUTE: &str = "/device";

/// Entering a code grants nothing: the consent page follows, and shows it again.
pub async fn enter(request: Request) -> Outcome {
    let visit = Visit::from_application(request).await?;
    let step = look_up(&visit).await;
    Ok(visit.finish(step))
}

async fn look_up(visit: &Visit) -> Step {
    let Some(typed) = visit.sent.get("user_code")? else { return Ok(page(visit, "", None)) };
    let (notice, problem) = match device::enter(visit.engine(), visit.request.caller(), typed).await {
        Ok(Some(request)) => {
            let request = request.with("language", visit.sent.get("language")?);
            return Ok(visit.redirect(&visit.link(authorize::ROUTE, &request)));
        }
        Ok(None) => {
            let refusal = Refusal::invalid_grant("no device is waiting with that user code");
            ("notice-wrong-code", Problem { status: StatusCode::OK, refusal })
        }
        Err(refusal) if matches!(refusal.code, Code::Throttled(_)) => {
            ("notice-codes-throttled", refusal.into())
        }
        Err(refusal) => return Err(refusal.into()),
    };
    Ok(problem.attach(page(visit, typed, Some(notice))))
}

fn page(visit: &Visit, typed: &str, notice: Option<&'static str>) -> Response {
    let hidden = visit.sent.all("language").take(1).map(|tag| ("language", tag.to_owned())).collect();
    let form = Form { action: visit.link(ROUTE, &Parameters::default()), hidden };
    visit.page(&Page::Device(Device { form, user_code: typed.to_owned(), notice }))
}
