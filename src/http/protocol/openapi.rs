//! The OpenAPI operation objects of the protocol endpoints.

use http::StatusCode;
use serde_json::{Value, json};

use crate::{
    http::{
        openapi::{SchemaGenerators, responses},
        reply::ErrorFormat,
    },
    model::JsonObject,
    oauth::{
        authorize::PushedRequestResponse,
        endpoints::{device::DeviceAuthorization, token::TokenReply},
    },
};

const CLIENT_AUTHENTICATION_FIELDS: &str = "client_id client_secret client_assertion client_assertion_type";

pub fn token(schemas: &mut SchemaGenerators) -> Value {
    let response = json!(schemas.responses.subschema_for::<TokenReply>());
    let optional =
        "scope resource code redirect_uri code_verifier refresh_token device_code username password token";
    form_operation("Get tokens", &["grant_type"], optional, Some(response))
}

pub fn introspect(_: &mut SchemaGenerators) -> Value {
    let response = object_with_field("active", "boolean");
    form_operation("Introspect a token", &["token"], "token_type_hint", Some(response))
}

pub fn revoke(_: &mut SchemaGenerators) -> Value {
    form_operation("Revoke a token", &["token"], "token_type_hint", None)
}

pub fn userinfo(_: &mut SchemaGenerators) -> Value {
    operation("Read the user's claims", "bearer", Some(object_with_field("sub", "string")))
}

pub fn pushed_authorization_request(schemas: &mut SchemaGenerators) -> Value {
    let optional = "response_type response_mode redirect_uri scope resource state nonce code_challenge \
        code_challenge_method request";
    let response = schemas.responses.subschema_for::<PushedRequestResponse>();
    let mut operation = form_operation("Push an authorization request", &[], optional, None);
    operation["responses"] = responses(StatusCode::CREATED, Some(response), ErrorFormat::OAUTH);
    operation
}

pub fn device_authorization(schemas: &mut SchemaGenerators) -> Value {
    let response = json!(schemas.responses.subschema_for::<DeviceAuthorization>());
    form_operation("Begin the device grant", &[], "scope resource", Some(response))
}

pub fn gateway_check(_: &mut SchemaGenerators) -> Value {
    let mut operation =
        operation("Decide whether a call may reach an API; every HTTP method is accepted", "bearer", None);
    operation["parameters"] = json!([
        {"name": "api", "in": "path", "required": true, "schema": {"type": "string"}},
        {"name": "clientid", "in": "header", "description": "A client's API key.", "schema": {"type": "string"}},
    ]);
    operation
}

/// An endpoint without a request body. `security_scheme` is `basic` or `bearer`. `response` is the schema of the
/// response body, if there is one.
pub fn operation(summary: &str, security_scheme: &str, response: Option<Value>) -> Value {
    json!({
        "summary": summary,
        "tags": ["protocol"],
        "security": [{security_scheme: []}, {}],
        "responses": responses(StatusCode::OK, response, ErrorFormat::OAUTH),
    })
}

/// An endpoint to which a client posts a form with its credentials. Spaces separate the names in `optional`.
///
/// `client_id` is never required, because Basic credentials also identify the client.
fn form_operation(summary: &str, required: &[&str], optional: &str, response: Option<Value>) -> Value {
    let names =
        optional.split(' ').chain(CLIENT_AUTHENTICATION_FIELDS.split(' ')).chain(required.iter().copied());
    let properties: JsonObject = names.map(|name| (name.to_owned(), json!({"type": "string"}))).collect();
    let schema = json!({"type": "object", "required": required, "properties": properties});

    let mut operation = operation(summary, "basic", response);
    operation["requestBody"] =
        json!({"required": true, "content": {"application/x-www-form-urlencoded": {"schema": schema}}});
    operation
}

fn object_with_field(name: &str, json_type: &str) -> Value {
    json!({"type": "object", "required": [name], "properties": {name: {"type": json_type}}})
}
