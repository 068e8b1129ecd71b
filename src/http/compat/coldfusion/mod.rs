//! The OAuth endpoints of Adobe ColdFusion API Manager, under `/oauth2`.

use serde_json::{Value, json};

use crate::{
    config::Compat,
    http::{
        browser,
        cors::CorsPolicy::ClientOrigins,
        openapi::SchemaGenerators,
        protocol, reply,
        request::Request,
        route::{GET, HandlerResult, Route},
    },
    oauth::{
        Dialect,
        tokens::bearer::{self, TokenInfo},
    },
};

const DIALECT: Dialect =
    Dialect { lowercase_bearer: true, echoes_client_id_and_state: true, ..Dialect::STANDARD };

const TOKEN_PATH: &str = "/oauth2/token";

pub fn routes() -> Vec<Route> {
    let routes = [
        browser::authorize_route("/oauth2/auth", DIALECT),
        // In this API, a GET of the token endpoint describes a token, and a POST issues one.
        tokeninfo_route(TOKEN_PATH).with_metric_label(TOKEN_PATH),
        protocol::token_route(TOKEN_PATH, DIALECT).with_cors(ClientOrigins).with_metric_label(TOKEN_PATH),
        protocol::revocation_route("/oauth2/revoke"),
        tokeninfo_route("/oauth2/tokeninfo"),
    ];
    routes.into_iter().map(|route| route.enabled_by(Compat::Oauth2)).collect()
}

fn tokeninfo_route(path: &'static str) -> Route {
    Route::new(path, GET, tokeninfo).with_cors(ClientOrigins).with_openapi(describe_tokeninfo)
}

/// Describes the access token in the query or in the Authorization header to its holder.
async fn tokeninfo(request: Request) -> HandlerResult {
    let query = request.query();
    let info = bearer::tokeninfo(request.engine(), &request.client_request(&query)?).await?;
    Ok(reply::json(&info))
}

fn describe_tokeninfo(schemas: &mut SchemaGenerators) -> Value {
    let response = json!(schemas.responses.subschema_for::<TokenInfo>());
    let mut operation =
        protocol::openapi::operation("Describe the presented access token", "bearer", Some(response));
    operation["parameters"] = json!([{"name": "access_token", "in": "query", "schema": {"type": "string"}}]);
    operation
}
