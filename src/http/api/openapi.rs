//! The OpenAPI 3.1 document: the table of operations, and the endpoints that take a form or a token.

use http::StatusCode;
use schemars::{SchemaGenerator, generate::SchemaSettings};
use serde_json::{Value, json};

use super::{OPERATIONS, access::ApiAccess, call::ApiCall, errors::Family, operation::ApiOperation};
use crate::{
    http::{reply, route::HandlerResult, server::paths::published_path},
    oauth::{
        Engine,
        authorize::PushedRequestResponse,
        endpoints::{device::DeviceAuthorization, token::TokenReply},
        tokens::bearer::TokenInfo,
    },
};

pub async fn serve(call: ApiCall) -> HandlerResult {
    Ok(reply::public_json(&document(call.engine())))
}

fn document(engine: &Engine) -> Value {
    let settings = SchemaSettings::draft2020_12()
        .with(|settings| settings.definitions_path = "/components/schemas".into());
    let mut replies = settings.clone().for_serialize().into_generator();
    // A type reads more forms than it writes, so what is sent is described in place.
    let mut requests = settings.with(|settings| settings.inline_subschemas = true).into_generator();
    let tabled: Vec<_> = OPERATIONS
        .iter()
        .map(|one| (one.path, one.method.as_str().to_lowercase(), describe(one, &mut requests, &mut replies)))
        .collect();
    let mut paths = json!({});
    for (path, method, operation) in tabled.into_iter().chain(protocol(&mut replies)) {
        if let Some(path) = published_path(engine.settings(), path) {
            paths[path][method] = operation;
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": {"title": "Grantry", "version": env!("CARGO_PKG_VERSION"), "license": {"name": "Apache-2.0", "identifier": "Apache-2.0"}},
        "servers": [{"url": engine.issuer().url("")}],
        "paths": paths,
        "components": {
            "schemas": replies.take_definitions(true),
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "basic": {"type": "http", "scheme": "basic"},
            },
        },
    })
}

fn json_content(schema: impl serde::Serialize) -> Value {
    json!({"application/json": {"schema": schema}})
}

fn responses(status: StatusCode, schema: Option<impl serde::Serialize>, family: Family) -> Value {
    let mut success = json!({"description": "Done."});
    if let Some(schema) = schema {
        success["content"] = json_content(schema);
    }
    let error =
        |description| json!({"description": description, "content": json_content(family.error_schema())});
    json!({status.as_str(): success, "4XX": error("Refused; the body says why."), "5XX": error("The server or its database failed.")})
}

fn describe(
    operation: &ApiOperation,
    requests: &mut SchemaGenerator,
    replies: &mut SchemaGenerator,
) -> Value {
    let family = Family::of(operation.path).unwrap_or(Family::Admin);
    let placeholder = operation.path.split_once('{').and_then(|(_, rest)| rest.split('}').next()).map(|name| {
        json!({"name": name, "in": "path", "required": true, "schema": {"type": if name == "id" { "integer" } else { "string" }}})
    });
    let query = operation.query.iter().map(|(name, kind, description)| json!({"name": name, "in": "query", "description": description, "schema": {"type": kind}}));
    let (who, security) = match operation.access {
        ApiAccess::Open if family == Family::Registration => (
            "Whom server.registration admits; afterwards, the registration access token.",
            json!([{"bearer": []}, {}]),
        ),
        ApiAccess::Open => ("Anybody.", json!([])),
        ApiAccess::User => (
            "A signed-in browser, or a token with grantry.account or grantry.admin.",
            json!([{"bearer": []}]),
        ),
        ApiAccess::Admin => ("An admin's browser, or a token with grantry.admin.", json!([{"bearer": []}])),
        ApiAccess::Management => (
            "A local admin by Basic, an admin's browser, or a token with grantry.admin.",
            json!([{"basic": []}, {"bearer": []}]),
        ),
    };
    let mut described = json!({
        "summary": operation.summary,
        "description": format!("For: {who}"),
        "tags": [operation.path.split('/').nth(1)],
        "security": security,
        "parameters": placeholder.into_iter().chain(query).collect::<Vec<_>>(),
        "responses": responses(operation.status, operation.gives.map(|gives| gives(replies)), family),
    });
    if let Some(takes) = operation.takes {
        described["requestBody"] = json!({"required": true, "content": json_content(takes(requests))});
    }
    described
}

fn protocol(replies: &mut SchemaGenerator) -> Vec<(&'static str, String, Value)> {
    let endpoint = |summary: &str, scheme: &str, gives: Option<&Value>| json!({"summary": summary, "tags": ["protocol"], "security": [{scheme: []}, {}], "responses": responses(StatusCode::OK, gives, Family::Registration)});
    let with_form = |summary, fields: &str, gives| {
        let properties: serde_json::Map<_, _> = fields
            .split(' ')
            .chain(["client_id", "client_secret", "client_assertion", "client_assertion_type"])
            .map(|name| (name.to_owned(), json!({"type": "string"})))
            .collect();
        // Basic credentials name the client too.
        let required: Vec<_> = fields.split(' ').take(1).filter(|name| *name != "client_id").collect();
        let schema = json!({"type": "object", "required": required, "properties": properties});
        let mut described = endpoint(summary, "basic", gives);
        described["requestBody"] =
            json!({"required": true, "content": {"application/x-www-form-urlencoded": {"schema": schema}}});
        described
    };
    let (tokens, info) =
        (json!(replies.subschema_for::<TokenReply>()), json!(replies.subschema_for::<TokenInfo>()));
    let with_member = |name: &str, kind: &str| json!({"type": "object", "required": [name], "properties": {name: {"type": kind}}});
    let (activity, claims) = (with_member("active", "boolean"), with_member("sub", "string"));
    let token = with_form(
        "Get tokens",
        "grant_type scope resource code redirect_uri code_verifier refresh_token device_code username password token",
        Some(&tokens),
    );
    let revoke = with_form("Revoke a token", "token token_type_hint", None);
    let (pushed, codes) = (
        json!(replies.subschema_for::<PushedRequestResponse>()),
        json!(replies.subschema_for::<DeviceAuthorization>()),
    );
    let mut push = with_form(
        "Push an authorization request",
        "client_id response_type response_mode redirect_uri scope resource state nonce code_challenge code_challenge_method request",
        None,
    );
    push["responses"] = responses(StatusCode::CREATED, Some(pushed), Family::Registration);
    let mut tokeninfo = endpoint("Tell the holder of a token what it is", "bearer", Some(&info));
    tokeninfo["parameters"] = json!([{"name": "access_token", "in": "query", "schema": {"type": "string"}}]);
    let mut gateway = endpoint("Decide whether a call may reach an API; any method will do", "bearer", None);
    gateway["parameters"] = json!([
        {"name": "api", "in": "path", "required": true, "schema": {"type": "string"}},
        {"name": "clientid", "in": "header", "description": "A client's API key.", "schema": {"type": "string"}},
    ]);
    let token_paths = ["/token", "/management/token", "/oauth2/token", "/oauth/token", "/oauth/v1/token"]
        .map(|path| (path, "post", token.clone()));
    let others = [
        ("/par", "post", push),
        (
            "/device_authorization",
            "post",
            with_form("Begin the device grant", "client_id scope resource", Some(&codes)),
        ),
        ("/revoke", "post", revoke.clone()),
        ("/oauth2/revoke", "post", revoke),
        ("/introspect", "post", with_form("Introspect a token", "token token_type_hint", Some(&activity))),
        ("/userinfo", "get", endpoint("Read the user's claims", "bearer", Some(&claims))),
        ("/oauth2/tokeninfo", "get", tokeninfo.clone()),
        ("/oauth2/token", "get", tokeninfo),
        ("/gateway/check/{api}", "get", gateway),
    ];
    token_paths
        .into_iter()
        .chain(others)
        .map(|(path, method, operation)| (path, method.to_owned(), operation))
        .collect()
}
