//! The routes that a user's browser visits: authorization, login, consent, device codes, logout and the console.
//!
//! A handler reads a `BrowserRequest`, works out a `BrowserResult`, and passes that to `BrowserRequest::finish`.
//! The parameters of an authorization request travel in the pages' links and forms, and each step validates them again.
//! `answer` and `once` keep a step that the browser repeats from being done twice.

mod answer;
mod authorize;
mod consent;
mod console;
mod cookies;
mod csrf;
mod device;
mod error;
mod fallback;
mod language;
mod login;
mod logout;
mod once;
mod request;
mod session;

pub use fallback::FallbackPage;
use once::run_to_end;
pub use session::{session_secret, signed_in_user};

use super::route::{GET, GET_OR_HEAD, GET_OR_POST, OTHER_LABEL, POST, Route};
use crate::oauth::Dialect;

// The paths that the pages link to.
const AUTHORIZE_PATH: &str = "/authorize";
const LOGIN_PATH: &str = "/login";
const CONSENT_PATH: &str = "/consent";
const DEVICE_PATH: &str = "/device";
const LOGOUT_PATH: &str = "/logout";
const ADMIN_PATH: &str = "/admin";
const ACCOUNT_PATH: &str = "/account";

pub fn routes() -> Vec<Route> {
    let routes = [
        authorize_route(AUTHORIZE_PATH, Dialect::STANDARD),
        Route::new(LOGIN_PATH, GET_OR_POST, |request| run_to_end(login::login(request))),
        Route::new("/login/{provider}/callback", GET, |request| {
            run_to_end(login::callback::callback(request))
        }),
        Route::new(CONSENT_PATH, POST, |request| run_to_end(consent::decide(request))),
        Route::new(DEVICE_PATH, GET_OR_POST, device::enter),
        Route::new(LOGOUT_PATH, GET_OR_POST, logout::logout),
        Route::new("/", GET_OR_HEAD, login::redirect_from_root).with_metric_label(OTHER_LABEL),
        Route::new("/admin/*", GET_OR_HEAD, console::shell),
        Route::new("/account/*", GET_OR_HEAD, console::shell),
        Route::new("/assets/{version}/{name}", GET_OR_HEAD, console::asset),
        Route::new("/assets/{version}/{folder}/{name}", GET_OR_HEAD, console::asset),
    ];
    routes.into_iter().map(Route::into_page).collect()
}

/// An authorization endpoint that answers in the given dialect.
pub fn authorize_route(path: &'static str, dialect: Dialect) -> Route {
    Route::new(path, GET_OR_POST, move |request| run_to_end(authorize::authorize(request, dialect)))
        .into_page()
}
