//! The OAuth and OpenID Connect endpoints that clients call directly, and the gateway check.
//!
//! The handlers only translate between HTTP and the `oauth` module, which does the work.

mod authorization;
mod discovery;
mod gateway;
pub mod openapi;
mod tokens;

use super::{
    cors::CorsPolicy::{AnyOrigin, ClientOrigins},
    route::{GET_OR_HEAD, GET_OR_POST, POST, Route},
};
use crate::oauth::Dialect;

const OPENID_CONFIGURATION: &str = "/.well-known/openid-configuration";
const OAUTH_METADATA: &str = "/.well-known/oauth-authorization-server";
pub const DISCOVERY_PATHS: [&str; 2] = [OPENID_CONFIGURATION, OAUTH_METADATA];

pub fn routes() -> Vec<Route> {
    vec![
        token_route("/token", Dialect::STANDARD).with_cors(ClientOrigins),
        Route::new("/introspect", POST, tokens::introspect).with_openapi(openapi::introspect),
        // A proxy sends the check with the method of the original call, which may be `OPTIONS`.
        Route::any_method("/gateway/check/{api}/*", gateway::check)
            .with_metric_label("/gateway/check")
            .with_openapi(openapi::gateway_check),
        Route::new("/userinfo", GET_OR_POST, tokens::userinfo)
            .with_cors(ClientOrigins)
            .with_openapi(openapi::userinfo),
        revocation_route("/revoke"),
        Route::new("/par", POST, authorization::pushed_authorization_request)
            .with_cors(ClientOrigins)
            .with_openapi(openapi::pushed_authorization_request),
        Route::new("/device_authorization", POST, authorization::device_authorization)
            .with_cors(ClientOrigins)
            .with_openapi(openapi::device_authorization),
        Route::new("/jwks", GET_OR_HEAD, discovery::jwks).with_cors(AnyOrigin),
        // MITREid Connect's name for `/jwks`.
        Route::new("/jwk", GET_OR_HEAD, discovery::jwks).with_cors(AnyOrigin),
        Route::new(OPENID_CONFIGURATION, GET_OR_HEAD, discovery::metadata).with_cors(AnyOrigin),
        Route::new(OAUTH_METADATA, GET_OR_HEAD, discovery::metadata).with_cors(AnyOrigin),
        Route::new("/plugins/{plugin}/keys/{format}", GET_OR_HEAD, discovery::plugin_keys),
    ]
}

/// A token endpoint that answers in the given dialect.
pub fn token_route(path: &'static str, dialect: Dialect) -> Route {
    Route::new(path, POST, move |request| tokens::token(request, dialect)).with_openapi(openapi::token)
}

/// A revocation endpoint.
pub fn revocation_route(path: &'static str) -> Route {
    Route::new(path, POST, tokens::revoke).with_cors(ClientOrigins).with_openapi(openapi::revoke)
}
