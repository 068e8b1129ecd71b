//! The JWT bearer grant, through its C entry points.

// Clippy allows `unwrap` in test functions, but not in the helpers that they share.
#![allow(clippy::unwrap_used)]

mod grant;
mod owners;
mod pins;
mod replay;
mod settings;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use grantry_plugin::testing::{Grant, Instance};
use grantry_plugin::{Result, Value, json};

const GRANT_TYPE: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
const ISSUER: &str = "https://ci.example";
const NOW: i64 = 1_800_000_000;

/// A null in `changes` removes the key.
fn merged(mut base: Value, changes: Value) -> Value {
    let object = base.as_object_mut().unwrap();
    object.extend(changes.as_object().unwrap().clone());
    object.retain(|_, value| !value.is_null());
    base
}

/// Each entry is given as changes to one that works.
fn configure<const N: usize>(entries: [Value; N]) -> Result<Instance> {
    let base =
        json!({"issuer": ISSUER, "audience": "grantry", "claims": {"project": "7"}, "clients": ["ci"]});
    let plugin = Instance::new(jwt_bearer::grantry_plugin_v1());
    let trust = entries.map(|changes| merged(base.clone(), changes)).to_vec();
    plugin.configure(json!({"trust": trust}), json!({})).map(|()| plugin)
}

fn claims(changes: Value) -> Value {
    let base = json!({"iss": ISSUER, "aud": "grantry", "sub": "job", "project": "7", "jti": "1",
                      "iat": NOW, "exp": NOW + 300});
    merged(base, changes)
}

fn encode(payload: &str) -> String {
    format!("e30.{}.hunter2", URL_SAFE_NO_PAD.encode(payload))
}

/// A token that the fake host treats as correctly signed.
fn signed(plugin: &Instance, changes: Value) -> String {
    let claims = claims(changes);
    let token = encode(&claims.to_string());
    plugin.host().add_jwt(&token, claims);
    token
}

fn request(client: &str, token: &str) -> Grant {
    Grant::new(GRANT_TYPE, client).client("public", true).parameter("assertion", token)
}

#[track_caller]
fn allowed(plugin: &Instance, token: &str) -> Value {
    let decision = plugin.grant(&request("ci", token)).unwrap();
    assert!(decision["allow"].is_object(), "{decision} {:?}", plugin.logs());
    decision["allow"].clone()
}

/// `reason` is in the description or in the latest log line.
#[track_caller]
fn assert_refused(plugin: &Instance, client: &str, token: &str, reason: &str) {
    let logged = plugin.logs().len();
    let decision = plugin.grant(&request(client, token)).unwrap();
    let said = format!("{decision} {:?}", &plugin.logs()[logged..]);
    assert_eq!(decision["deny"]["error"], "invalid_grant", "{said}");
    assert!(said.contains(reason) && !said.contains("hunter2"), "{said}");
}
