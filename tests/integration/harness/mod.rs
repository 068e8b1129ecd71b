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

pub const BINARY: &str = env!("CARGO_BIN_EXE_grantry");
pub const DAY: i64 = 86_400;

pub fn checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The deadline only keeps a failing test from hanging. No test measures speed.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "it never happened that {what}");
        sleep(Duration::from_millis(15));
    }
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

/// `base` with the members of `changes`, of which a null removes one.
pub fn merged(mut base: Value, changes: Value) -> Value {
    let members = base.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    base
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is no text"))
}

/// A file with one service, whose secret is `<id>-secret`. `more` holds further keys in flow style.
pub fn service(id: &str, more: &str) -> String {
    format!(
        "---\nclients:\n  - {{client_id: {id}, secret: {id}-secret, grant_types: [client_credentials], {more}}}\n"
    )
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}
