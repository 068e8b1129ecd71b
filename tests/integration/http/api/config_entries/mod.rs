//! `/api/config`, which reads and writes objects in the keys of the config files.

mod adoption;
mod dry_run;
mod secrets;
mod writes;

use crate::harness::*;

const CLIENTS: &str = "/api/config/clients";
const SCOPES: &str = "/api/config/scopes";
const WHITELISTS: &str = "/api/config/whitelists";
const BLACKLISTS: &str = "/api/config/blacklists";

/// An admin who replaces any version of an object.
fn admin(server: &Server) -> Api<'_> {
    Api::admin(server).with("if-match", "*")
}

/// A `client_credentials` client whose secret is `<id>-secret`. `more` adds or replaces keys.
fn service_config(id: &str, more: Value) -> Value {
    merged(
        json!({"client_id": id, "secret": format!("{id}-secret"), "grant_types": ["client_credentials"]}),
        more,
    )
}

/// Creates an object, and returns its path.
#[track_caller]
fn create(api: &Api, list: &str, config: Value) -> String {
    format!("{list}/{}", api.post(list, config)["object"]["id"])
}

/// The stored keys of an object with these changes. A null removes a key.
#[track_caller]
fn edited(api: &Api, path: &str, changes: Value) -> Value {
    merged(api.get(path)["config"].clone(), changes)
}

/// The object with this name.
#[track_caller]
fn named(api: &Api, list: &str, name: &str) -> Value {
    api.get(&format!("{list}?{}", encoded(&[("name", name)])))["items"][0].clone()
}
