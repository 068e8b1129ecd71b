//! CSRF tokens. A token proves that this server showed a form to this browser, for this request, within the last hour.
//!
//! The token is a keyed digest, so the server stores nothing. Its `subject` is anything else that must not change
//! between showing and submitting the form, such as the user.

use http::StatusCode;
use serde_json::json;

use super::request::{BrowserRequest, CSRF_FIELD};
use crate::{
    crypto::{Purpose, constant_time_eq},
    http::reply::HttpError,
    model::{Period, Timestamp},
    oauth::Parameters,
    pages::PageForm,
};

const FORM_LIFETIME: Period = Period::from_secs(3600);

/// A form that posts to `path`, with the request's parameters and a CSRF token in hidden fields.
pub fn protected_form(request: &BrowserRequest, path: &str, subject: &str) -> PageForm {
    let token = token(request, request.cookies.sent_or_new_browser_key(), request.now, path, subject);
    PageForm {
        action: request.link(path, &Parameters::default()),
        hidden: vec![request.parameters_as_hidden_field(), (CSRF_FIELD, token)],
    }
}

/// Checks a submitted form. `path` and `subject` must be those that `protected_form` was given.
pub fn verify(request: &BrowserRequest, path: &str, subject: &str) -> Result<(), HttpError> {
    let forbidden = |reason| HttpError::invalid_request(StatusCode::FORBIDDEN, reason);

    // If the issuer has a path, the cookies cannot have the `__Host-` prefix, so a sibling host can plant a browser
    // key. That host cannot forge `Sec-Fetch-Site`.
    let site = request.http.headers.get("sec-fetch-site");
    if site.is_some_and(|site| site == "cross-site" || site == "same-site") {
        return Err(forbidden("the form was posted from another site"));
    }
    if request.cookies.sent_browser_keys().next().is_none() {
        return Err(forbidden("the browser sent no cookie with the form"));
    }

    let Some(issued_at) = issue_time_if_authentic(request, path, subject) else {
        return Err(forbidden("the form was not shown to this browser and user for this request"));
    };
    if request.now >= issued_at + FORM_LIFETIME {
        return Err(forbidden("the form has expired"));
    }
    Ok(())
}

/// Returns when the submitted token was issued, if it matches one of the browser's keys.
fn issue_time_if_authentic(request: &BrowserRequest, path: &str, subject: &str) -> Option<Timestamp> {
    let sent = request.received.all(CSRF_FIELD).next()?;
    let issued_at = Timestamp(sent.split_once('.')?.0.parse().ok()?);
    let is_authentic = request.cookies.sent_browser_keys().any(|key| {
        let expected = token(request, key, issued_at, path, subject);
        constant_time_eq(sent.as_bytes(), expected.as_bytes())
    });
    is_authentic.then_some(issued_at)
}

fn token(
    request: &BrowserRequest,
    browser_key: &str,
    issued_at: Timestamp,
    path: &str,
    subject: &str,
) -> String {
    let input = json!([browser_key, issued_at, path, subject, request.parameters.encode()]).to_string();
    let digest = request.engine().services.vault.digest(Purpose::CsrfToken, input.as_bytes());
    format!("{}.{}", issued_at.0, hex::encode(digest.0))
}
