//! The standard endpoints.

mod published;
mod tokens;

use warp::Filter;

use super::{
    request::request,
    route::{POST, READ, Routes, answer, any_of, route},
};

pub const DISCOVERY_PATHS: [&str; 2] =
    ["/.well-known/openid-configuration", "/.well-known/oauth-authorization-server"];

pub fn routes() -> Routes {
    let plugin_keys =
        warp::path!("plugins" / String / "keys" / String).and(request()).then(|plugin, format, request| {
            answer(request, READ, |request| published::plugin_keys(request, plugin, format))
        });
    any_of(
        route(warp::path!("token"), POST, tokens::token),
        [
            route(warp::path!("introspect"), POST, tokens::introspect),
            route(warp::path!("revoke"), POST, tokens::revoke),
            route(warp::path!("jwks"), READ, published::jwks),
            route(warp::path!("jwk"), READ, published::jwks),
            route(warp::path!(".well-known" / "openid-configuration"), READ, published::metadata),
            route(warp::path!(".well-known" / "oauth-authorization-server"), READ, published::metadata),
            plugin_keys.boxed(),
        ],
    )
}
