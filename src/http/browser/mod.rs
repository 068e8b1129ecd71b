//! The routes that a person's browser visits.

mod authorize;
mod consent;
mod console;
mod cookies;
mod csrf;
mod device;
mod error;
mod language;
mod login;
mod logout;
mod request;
mod upstream;

pub use authorize::signed_in_user;
use warp::Filter;

use super::{
    request::{Request, request},
    route::{GET_OR_HEAD, GET_OR_POST, POST, Routes, answer, any_of, route},
};
use crate::oauth::Dialect;

pub fn session_secret(request: &Request) -> Option<String> {
    cookies::Cookies::from_request(request).session().map(str::to_owned)
}

pub fn routes() -> Routes {
    let callback = warp::path!("login" / String / "callback").and(request()).then(|provider, request| {
        answer(request, &[http::Method::GET], |request| upstream::callback(request, provider))
    });
    any_of(
        route(warp::path!("authorize"), GET_OR_POST, |request| {
            authorize::authorize(request, Dialect::STANDARD)
        }),
        [
            route(warp::path!("oauth2" / "auth"), GET_OR_POST, |request| {
                authorize::authorize(request, Dialect::OAUTH2)
            }),
            route(warp::path!("oauth" / "authorize"), GET_OR_POST, |request| {
                authorize::authorize(request, Dialect::OAUTH)
            }),
            route(warp::path!("oauth" / "v1" / "authorize"), GET_OR_POST, |request| {
                authorize::authorize(request, Dialect::OAUTH)
            }),
            route(warp::path!("login"), GET_OR_POST, login::login),
            route(warp::path!("consent"), POST, consent::decide),
            route(warp::path!("device"), GET_OR_POST, device::enter),
            route(warp::path!("logout"), GET_OR_POST, logout::logout),
            route(warp::path::end(), GET_OR_HEAD, login::redirect_from_root),
            callback.boxed(),
            console::routes(),
        ],
    )
}
