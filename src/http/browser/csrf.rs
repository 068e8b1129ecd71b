//! Proof that a form was shown by this server, to this browser, for this request.

use http::StatusCode;
use serde_json::json;

use super::request::BrowserRequest;
use crate::{
    crypto::{Purpose, constant_time_eq},
    http::reply::HttpError,
    model::{Period, Timestamp},
    oauth::Refusal,
};

pub const FIELD: &str = "csrf";
const FORM_LIFETIME: Period = Period::from_secs(3600);

fn token(
    visit: &BrowserRequest,
    browser_key: &str,
    shown_at: Timestamp,
    route: &str,
    subject: &str,
) -> String {
    let facts = json!([browser_key, shown_at, route, subject, visit.parameters.encode()]).to_string();
    format!(
        "{}.{}",
        shown_at.0,
        hex::encode(visit.engine().services.vault.digest(Purpose::Form, facts.as_bytes()).0)
    )
}

pub fn issue(visit: &BrowserRequest, route: &str, subject: &str) -> String {
    token(visit, visit.cookies.browser_key(), visit.now, route, subject)
}

pub fn verify(visit: &BrowserRequest, route: &str, subject: &str) -> Result<(), HttpError> {
    let sent = visit.received.all(FIELD).next().unwrap_or_default();
    let shown_at = sent.split_once('.').and_then(|(time, _)| time.parse().ok()).map(Timestamp);
    let fits = |shown_at| {
        visit.cookies.sent_browser_keys().any(|key| {
            constant_time_eq(sent.as_bytes(), token(visit, key, shown_at, route, subject).as_bytes())
        })
    };
    // A neighbouring host can plant a cookie where the issuer has a path, but cannot forge this header.
    let is_foreign = visit
        .http
        .headers
        .get("sec-fetch-site")
        .is_some_and(|site| site == "cross-site" || site == "same-site");
    let reason = match shown_at {
        _ if is_foreign => "the form was posted from another site",
        _ if visit.cookies.sent_browser_keys().next().is_none() => "the browser sent no cookie with the form",
        Some(shown_at) if fits(shown_at) && visit.now < shown_at + FORM_LIFETIME => return Ok(()),
        Some(shown_at) if fits(shown_at) => "the form has expired",
        _ => "the form was not shown to this browser and user for this request",
    };
    Err(HttpError { status: StatusCode::FORBIDDEN, refusal: Refusal::invalid_request(reason) })
}
