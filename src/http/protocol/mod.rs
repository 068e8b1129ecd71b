//! The standard endpoints, and other products' spellings of them.

mod authorization;
mod discovery;
mod gateway;
mod tokens;

use warp::Filter;

use super::{
    cors::{self, CorsPolicy},
    request::request,
    route::{GET_OR_HEAD, GET_OR_POST, POST, Routes, answer, any_of, route},
};
use crate::oauth::Dialect;

pub const DISCOVERY_PATHS: [&str; 2] =
    ["/.well-known/openid-configuration", "/.well-known/oauth-authorization-server"];

pub fn routes() -> Routes {
    let plugin_keys =
        warp::path!("plugins" / String / "keys" / String).and(request()).then(|plugin, format, request| {
            answer(request, GET_OR_HEAD, |request| discovery::plugin_keys(request, plugin, format))
        });
    any_of(
        cors::route(warp::path!("token"), POST, CorsPolicy::ClientOrigins, |request| {
            tokens::token(request, Dialect::STANDARD)
        }),
        [
            route(warp::path!("introspect"), POST, tokens::introspect),
            warp::path!("gateway" / "check" / String / ..).and(request()).then(gateway::check).boxed(),
            cors::route(warp::path!("userinfo"), GET_OR_POST, CorsPolicy::ClientOrigins, tokens::userinfo),
            cors::route(warp::path!("revoke"), POST, CorsPolicy::ClientOrigins, tokens::revoke),
            cors::route(
                warp::path!("par"),
                POST,
                CorsPolicy::ClientOrigins,
                authorization::pushed_authorization_request,
            ),
            cors::route(
                warp::path!("device_authorization"),
                POST,
                CorsPolicy::ClientOrigins,
                authorization::device_authorization,
            ),
            cors::route(warp::path!("jwks"), GET_OR_HEAD, CorsPolicy::AnyOrigin, discovery::jwks),
            cors::route(warp::path!("jwk"), GET_OR_HEAD, CorsPolicy::AnyOrigin, discovery::jwks),
            cors::route(
                warp::path!(".well-known" / "openid-configuration"),
                GET_OR_HEAD,
                CorsPolicy::AnyOrigin,
                discovery::metadata,
            ),
            cors::route(
                warp::path!(".well-known" / "oauth-authorization-server"),
                GET_OR_HEAD,
                CorsPolicy::AnyOrigin,
                discovery::metadata,
            ),
            plugin_keys.boxed(),
            route(warp::path!("management" / "token"), POST, |request| {
                tokens::token(request, Dialect::MANAGEMENT)
            }),
            cors::route(warp::path!("oauth2" / "token"), GET_OR_POST, CorsPolicy::ClientOrigins, |request| {
                tokens::token(request, Dialect::OAUTH2)
            }),
            cors::route(warp::path!("oauth2" / "revoke"), POST, CorsPolicy::ClientOrigins, tokens::revoke),
            cors::route(
                warp::path!("oauth2" / "tokeninfo"),
                &[http::Method::GET],
                CorsPolicy::ClientOrigins,
                tokens::tokeninfo,
            ),
            cors::route(warp::path!("oauth" / "token"), POST, CorsPolicy::ClientOrigins, |request| {
                tokens::token(request, Dialect::OAUTH)
            }),
            cors::route(warp::path!("oauth" / "v1" / "token"), POST, CorsPolicy::ClientOrigins, |request| {
                tokens::token(request, Dialect::OAUTH)
            }),
        ],
    )
}
