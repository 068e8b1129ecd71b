//! CSRF tokens. A token proves that this server showed a form to this browser and user, for this request, within the
//! last hour.
//!
//! The token is its time of issue and two keyed digests, so the server stores nothing. The user has a digest of their
//! own, so that a change of user can be told from other faults.

use http::StatusCode;
use serde_json::{Value, json};

use super::request::{BrowserRequest, CSRF_FIELD};
use crate::{
    crypto::{Purpose, constant_time_eq},
    http::reply::HttpError,
    model::{Period, Timestamp},
    oauth::Parameters,
    pages::PageForm,
};

const FORM_LIFETIME: Period = Period::from_secs(3600);

/// What must not change between showing and submitting a form, besides the browser and the request's parameters.
pub struct FormBinding<'a> {
    /// The path that the form posts to.
    pub path: &'a str,
    /// The user to whom the form is shown. It is empty for the login form.
    pub sub: &'a str,
    /// Anything else that the page shows and the form does not send back.
    pub shown: Value,
}

/// Why a submitted form is refused.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CsrfError {
    OtherSite,
    NoCookie,
    OtherForm,
    OtherUser,
    /// Nothing but its age is wrong with the form.
    Expired,
}

impl CsrfError {
    /// The id of the message for the user.
    pub fn notice(self) -> &'static str {
        match self {
            Self::OtherSite | Self::OtherForm => "notice-other-form",
            Self::NoCookie => "notice-no-cookie",
            Self::OtherUser => "notice-other-user",
            Self::Expired => "notice-expired",
        }
    }
}

impl From<CsrfError> for HttpError {
    fn from(error: CsrfError) -> Self {
        let reason = match error {
            CsrfError::OtherSite => "the form was posted from another site",
            CsrfError::NoCookie => "the browser sent no cookie with the form",
            CsrfError::OtherForm => "the form was not shown to this browser for this request",
            CsrfError::OtherUser => "another user has signed in since the form was shown",
            CsrfError::Expired => "the form has expired",
        };
        Self::invalid_request(StatusCode::FORBIDDEN, reason)
    }
}

/// A form with the request's parameters and a CSRF token in hidden fields.
pub fn protected_form(request: &BrowserRequest, binding: &FormBinding<'_>) -> PageForm {
    let form_digest = form_digest(request, request.cookies.sent_or_new_browser_key(), request.now, binding);
    let user_digest = digest(request, json!([form_digest, binding.sub]));
    let token = format!("{}.{form_digest}.{user_digest}", request.now.0);
    PageForm {
        action: request.link(binding.path, &Parameters::default()),
        hidden: vec![request.parameters_as_hidden_field(), (CSRF_FIELD.into(), token)],
    }
}

/// Checks a submitted form. `binding` must be the one that `protected_form` was given.
pub fn verify(request: &BrowserRequest, binding: &FormBinding<'_>) -> Result<(), CsrfError> {
    // If the issuer has a path, the cookies cannot have the `__Host-` prefix, so a sibling host can plant a browser
    // key. That host cannot forge `Sec-Fetch-Site`.
    let site = request.http.headers.get("sec-fetch-site");
    if site.is_some_and(|site| site == "cross-site" || site == "same-site") {
        return Err(CsrfError::OtherSite);
    }
    if request.cookies.sent_browser_keys().next().is_none() {
        return Err(CsrfError::NoCookie);
    }

    let token = request.received.all(CSRF_FIELD).next().unwrap_or_default();
    let (issued_at, sent_form_digest, sent_user_digest) = split(token).ok_or(CsrfError::OtherForm)?;
    let is_own_form = request.cookies.sent_browser_keys().any(|key| {
        constant_time_eq(
            sent_form_digest.as_bytes(),
            form_digest(request, key, issued_at, binding).as_bytes(),
        )
    });
    if !is_own_form {
        return Err(CsrfError::OtherForm);
    }
    let user_digest = digest(request, json!([sent_form_digest, binding.sub]));
    if !constant_time_eq(sent_user_digest.as_bytes(), user_digest.as_bytes()) {
        return Err(CsrfError::OtherUser);
    }
    if request.now >= issued_at + FORM_LIFETIME {
        return Err(CsrfError::Expired);
    }
    Ok(())
}

/// Splits a token into its time of issue, the digest of the form and the digest of the user.
fn split(token: &str) -> Option<(Timestamp, &str, &str)> {
    let (issued_at, digests) = token.split_once('.')?;
    let (form_digest, user_digest) = digests.split_once('.')?;
    Some((Timestamp(issued_at.parse().ok()?), form_digest, user_digest))
}

fn form_digest(
    request: &BrowserRequest,
    browser_key: &str,
    issued_at: Timestamp,
    binding: &FormBinding<'_>,
) -> String {
    digest(request, json!([browser_key, issued_at, binding.path, binding.shown, request.parameters.encode()]))
}

fn digest(request: &BrowserRequest, parts: Value) -> String {
    hex::encode(request.engine().services.vault.digest_json(Purpose::CsrfToken, parts).0)
}
