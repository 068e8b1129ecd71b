//! What all integration tests share. Each test file imports it with `use crate::harness::*`.
//!
//! - [`TestEnv`] is a temporary folder with a config, a database and a clock. It runs commands and starts servers.
//! - [`Server`] is a running `grantry serve`. [`LoginServer`] is one that has users and a web client.
//! - [`Browser`] and [`Api`] send requests as a user's browser and as a caller of the JSON APIs.
//! - `mock/` has the other parties: an upstream provider, a client's website and a plugin.

mod api;
mod browser;
mod commands;
mod database;
mod load;
mod login_server;
mod mock;
mod oauth;
mod registration;
mod reply;
mod server;
mod signer;
mod test_env;
mod upstream;

use std::{
    path::{Path, PathBuf},
    thread::sleep,
    time::{Duration, Instant},
};

pub use api::{Api, keys_of};
pub use browser::{Browser, Page, encoded};
pub use commands::*;
pub use database::audit_actions;
pub use load::{concurrently, under_load};
pub use login_server::{CALLBACK, CHALLENGE, LoginServer, VERIFIER};
pub use mock::plugin::{SCRIPTED_PLUGIN_CONFIG, build_scripted_plugin};
pub use mock::provider::MockProvider;
pub use mock::website::MockWebsite;
pub use oauth::*;
pub use registration::*;
pub use reply::{Reply, SendRequest, claims_of, header_of};
pub use serde_json::{Value, json};
pub use server::Server;
pub use signer::{Signer, base64url, hmac_jwt, unsigned_jwt};
pub use test_env::{MASTER_KEY, TestEnv};
pub use upstream::UpstreamLogin;

/// The path of the `grantry` binary under test.
pub const BINARY: &str = env!("CARGO_BIN_EXE_grantry");
/// One day in seconds.
pub const DAY: i64 = 86_400;

/// The absolute path of a file in the repository.
pub fn checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Polls until `condition` is true, and panics if it is still false after 30 seconds. The deadline only keeps a
/// failing test from hanging; no test measures speed.
#[track_caller]
pub fn eventually(description: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !condition() {
        assert!(Instant::now() < deadline, "timed out waiting until {description}");
        sleep(Duration::from_millis(15));
    }
}

/// Asserts that `text` contains each of `parts`.
#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

/// Returns the object `base` with the members of `changes` added or replaced. Null members are removed.
pub fn merged(mut base: Value, changes: Value) -> Value {
    let members = base.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    base
}

/// The string in a JSON value. Panics if the value is not a string.
#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string"))
}

/// A YAML document that declares one `client_credentials` client, whose secret is `<id>-secret`. `more`
/// contains further keys of the client, in flow style.
pub fn service(id: &str, more: &str) -> String {
    format!(
        "---\nclients:\n  - {{client_id: {id}, secret: {id}-secret, grant_types: [client_credentials], {more}}}\n"
    )
}

/// The elements of a JSON array. Panics if the value is not an array.
pub fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}
