//! The OAuth endpoints of Onegini Token Server, under `/oauth` and `/oauth/v1`.

use crate::{
    config::Compat,
    http::{browser, cors::CorsPolicy::ClientOrigins, protocol, route::Route},
    oauth::Dialect,
};

const DIALECT: Dialect =
    Dialect { lowercase_bearer: true, server_error_name: Some("internal_server_error"), ..Dialect::STANDARD };

pub fn routes() -> Vec<Route> {
    let routes = [
        protocol::token_route("/oauth/token", DIALECT).with_cors(ClientOrigins),
        protocol::token_route("/oauth/v1/token", DIALECT).with_cors(ClientOrigins),
        browser::authorize_route("/oauth/authorize", DIALECT),
        browser::authorize_route("/oauth/v1/authorize", DIALECT),
    ];
    routes.into_iter().map(|route| route.enabled_by(Compat::Oauth)).collect()
}
