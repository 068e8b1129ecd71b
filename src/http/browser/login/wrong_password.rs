//! Reports a wrong password by a redirect to the login page.
//!
//! If the form's own response showed it, a reload would count the wrong password again, and Back would show the
//! browser's error about sending a form twice.

use warp::reply::Response;

use crate::{
    crypto::Purpose,
    http::browser::{
        error::BrowserError,
        request::{BrowserRequest, asks_for_html},
    },
    oauth::Refusal,
};

/// The parameter with the username that was typed. It is sealed, because users sometimes type their password there.
pub const PARAMETER: &str = "grantry_wrong_password";
/// The most bytes of a username that are put in a URL.
const MAX_USERNAME_LENGTH: usize = 256;

/// The redirect, or `None` if the caller must show the page itself.
pub async fn redirect(request: &BrowserRequest, username: &str) -> Result<Option<Response>, BrowserError> {
    if !asks_for_html(&request.http.headers) || username.len() > MAX_USERNAME_LENGTH {
        return Ok(None);
    }
    if !request.fits_in_url() {
        return Ok(None);
    }
    // The redirect would go on as the user who is signed in, as if the password had been right.
    if request.session_login().await?.is_some() {
        return Ok(None);
    }
    let vault = &request.engine().services.vault;
    let sealed = vault.seal_json(Purpose::TypedUsername, &username).map_err(Refusal::from)?;
    Ok(Some(request.redirect(&request.start_url(&request.parameters.with(PARAMETER, Some(&sealed))))))
}

/// The username that was typed with the wrong password, if the request follows such a redirect.
pub fn typed_username(request: &BrowserRequest) -> Option<String> {
    let sealed = request.received.all(PARAMETER).next()?;
    request.engine().services.vault.open_json(Purpose::TypedUsername, sealed).ok()
}
