//! The standard endpoints, and other products' spellings of them.

mod gateway;
mod published;
mod requests;
mod tokens;

use warp::Filter;

use super::{
    cors::{self, Readers},
    request::request,
    route::{GET_OR_POST, POST, READ, Routes, answer, any_of, route},
};

use crate::oauth::Dialect;

pub const DISCOVERY_PATHS: [&str; 2] =
    ["/.well-known/openid-configuration", "/.well-known/oauth-authorization-server"];

pub fn routes() -> Routes {
    let plugin_keys =
        warp::path!("plugins" / String / "keys" / String).and(request()).then(|plugin, format, request| {
            answer(request, READ, |request| published::plugin_keys(request, plugin, format))
        });
    any_of(
        cors::route(warp::path!("token"), POST, Readers::Clients, |request| {
            tokens::token(request, Dialect::Standard)
        }),
        [
            route(warp::path!("introspect"), POST, tokens::introspect),
            warp::path!("gateway" / "check" / String / ..).and(request()).then(gateway::check).boxed(),
            cors::route(warp::path!("userinfo"), GET_OR_POST, Readers::Clients, tokens::userinfo),
            cors::route(warp::path!("revoke"), POST, Readers::Clients, tokens::revoke),
            cors::route(warp::path!("par"), POST, Readers::Clients, requests::push),
            cors::route(warp::path!("device_authorization"), POST, Readers::Clients, requests::device),
            cors::route(warp::path!("jwks"), READ, Readers::Anybody, published::jwks),
            cors::route(warp::path!("jwk"), READ, Readers::Anybody, published::jwks),
            cors::route(
                warp::path!(".well-known" / "openid-configuration"),
                READ,
                Readers::Anybody,
                published::metadata,
            ),
            cors::route(
                warp::path!(".well-known" / "oauth-authorization-server"),
                READ,
                Readers::Anybody,
                published::metadata,
            ),
            plugin_keys.boxed(),
            route(warp::path!("management" / "token"), POST, |request| {
                tokens::token(request, Dialect::Management)
            }),
            cors::route(warp::path!("oauth2" / "token"), GET_OR_POST, Readers::Clients, |request| {
                tokens::token(request, Dialect::Oauth2)
            }),
            cors::route(warp::path!("oauth2" / "revoke"), POST, Readers::Clients, tokens::revoke),
            cors::route(
                warp::path!("oauth2" / "tokeninfo"),
                &[http::Method::GET],
                Readers::Clients,
                tokens::tokeninfo,
            ),
            cors::route(warp::path!("oauth" / "token"), POST, Readers::Clients, |request| {
                tokens::token(request, Dialect::Oauth)
            }),
            cors::route(warp::path!("oauth" / "v1" / "token"), POST, Readers::Clients, |request| {
                tokens::token(request, Dialect::Oauth)
            }),
        ],
    )
}
