//! Token exchange, through its C entry points.

// Clippy allows `unwrap` in test functions, but not in the helpers that they share.
#![allow(clippy::unwrap_used)]

mod actors;
mod narrowing;
mod settings;
mod subjects;

use grantry_plugin::testing::{Grant, Instance};
use grantry_plugin::{Result, Value, json};

const GRANT_TYPE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";
const SUBJECT: &str = "subject.token.hunter2";

fn merged(mut base: Value, changes: Value) -> Value {
    base.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    base
}

fn rule(changes: Value) -> Value {
    merged(
        json!({"clients": ["orders"], "subject_audiences": ["orders-api"], "audiences": ["billing"]}),
        changes,
    )
}

fn configure(settings: Value) -> Result<Instance> {
    let plugin = Instance::new(token_exchange::grantry_plugin_v1());
    plugin.configure(settings, json!({})).map(|()| plugin)
}

/// The rules and the subject token are each given as changes to one that works.
fn setup<const N: usize>(rules: [Value; N], subject: Value) -> Instance {
    let plugin = configure(json!({"rules": rules.map(rule).to_vec()})).unwrap();
    let claims = json!({"sub": "ada", "client_id": "shop", "aud": "orders-api", "scope": "read write order"});
    plugin.host().add_token(SUBJECT, merged(claims, subject));
    plugin
}

fn from(client: &str) -> Grant {
    Grant::new(GRANT_TYPE, client)
        .client("scopes", json!(["read", "write", "delete"]))
        .client("audience", json!(["billing", "stock", "https://mail.example"]))
}

fn with_subject(request: Grant) -> Grant {
    request.parameter("subject_token", SUBJECT).parameter("subject_token_type", ACCESS_TOKEN)
}

fn request() -> Grant {
    with_subject(from("orders"))
}

#[track_caller]
fn allowed(plugin: &Instance, request: Grant) -> Value {
    let decision = plugin.grant(&request).unwrap();
    assert!(decision["allow"].is_object(), "{decision} {:?}", plugin.logs());
    decision["allow"].clone()
}

/// `reason` is in the description or in the latest log line.
#[track_caller]
fn assert_denied(plugin: &Instance, request: Grant, error: &str, reason: &str) {
    let logged = plugin.logs().len();
    let decision = plugin.grant(&request).unwrap();
    let said = format!("{decision} {:?}", &plugin.logs()[logged..]);
    assert_eq!(decision["deny"]["error"], error, "{said}");
    assert!(said.contains(reason) && !said.contains("hunter2"), "{said}");
}
