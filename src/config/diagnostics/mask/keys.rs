//! Under which keys a value may be shown.

use std::{collections::HashSet, sync::LazyLock};

use serde_json::Value;

use crate::config::json_schema;

/// Keys under which a secret may stand, at any depth.
pub const SENSITIVE: [&str; 13] = [
    "private_key",
    "metrics",
    "parameters",
    "secret",
    "secrets",
    "api_key",
    "initial_tokens",
    "password",
    "database",
    "master_key",
    "settings",
    "hash",
    "sha256",
];
/// Keys that say where a secret is, without holding it.
pub const POINTERS: [&str; 5] = ["env", "file", "generate", "optional", "expires"];
/// Keys that are harmless in one section, but that people also write in place of `secret`.
const AMBIGUOUS: [&str; 5] = ["key", "token", "refresh_token", "value", "auth"];
/// The keys inside these are the user's own.
const FREE_FORM: [&str; 8] =
    ["claims", "id_token", "metadata", "description", "require_claims", "map", "templates", "languages"];

static KNOWN_KEYS: LazyLock<HashSet<String>> = LazyLock::new(|| {
    let mut keys = HashSet::from(["<<".to_owned()]);
    collect_keys(json_schema().as_value(), &mut keys);
    keys
});

static KNOWN_STEMS: LazyLock<HashSet<String>> =
    LazyLock::new(|| KNOWN_KEYS.iter().map(|key| stem(key)).collect());

static SECRET_STEMS: LazyLock<Vec<String>> =
    LazyLock::new(|| SENSITIVE.iter().chain(&AMBIGUOUS).map(|key| stem(key)).collect());

fn collect_keys(schema: &Value, keys: &mut HashSet<String>) {
    if let Some(properties) = schema["properties"].as_object() {
        keys.extend(properties.keys().cloned());
    }
    let members = schema.as_object().into_iter().flat_map(|members| members.values());
    for child in members.chain(schema.as_array().into_iter().flatten()) {
        collect_keys(child, keys);
    }
}

/// What a value may hold, judged by the keys around it.
#[derive(Clone, Copy, PartialEq)]
pub enum MaskContext {
    Plain,
    FreeForm,
    Secret,
}

impl MaskContext {
    /// The context of the value of `key`, which may be dotted.
    pub fn under(self, key: &str) -> Self {
        key.split('.').fold(self, Self::under_one)
    }

    fn under_one(self, key: &str) -> Self {
        match self {
            Self::Secret => Self::Secret,
            _ if SENSITIVE.contains(&key) || AMBIGUOUS.contains(&key) => Self::Secret,
            Self::Plain if FREE_FORM.contains(&key) => Self::FreeForm,
            Self::Plain if KNOWN_KEYS.contains(key) => Self::Plain,
            _ if resembles_secret_key(key) => Self::Secret,
            Self::Plain if resembles_known_key(key) => Self::Plain,
            Self::Plain => Self::Secret,
            Self::FreeForm => Self::FreeForm,
        }
    }
}

/// A key less its style and its plural, so that `clientIds` and `client_id` are alike.
fn stem(key: &str) -> String {
    let plain = key.to_lowercase().replace(['_', '-'], "");
    plain.strip_suffix('s').unwrap_or(&plain).to_owned()
}

fn is_within(typos: usize, typed: &str, wanted: &str) -> bool {
    typed.len().abs_diff(wanted.len()) <= typos && strsim::osa_distance(typed, wanted) <= typos
}

/// In doubt it says yes.
fn resembles_secret_key(key: &str) -> bool {
    let typed = stem(key);
    let is_near = |wanted: &String| is_within(if wanted.len() < 6 { 1 } else { 2 }, &typed, wanted);
    let has_word = typed.contains("secret") || typed.contains("passw") || typed.ends_with("token");
    has_word || SECRET_STEMS.iter().any(is_near)
}

/// In doubt it says no: `client_pw` is only two letters from `client_id`.
fn resembles_known_key(key: &str) -> bool {
    const SHORTEST_WITH_TYPO: usize = 4;
    let typed = stem(key);
    if typed.len() < SHORTEST_WITH_TYPO {
        return KNOWN_STEMS.contains(&typed);
    }
    let mut alike = KNOWN_STEMS.iter().filter(|known| known.bytes().next() == typed.bytes().next());
    alike.any(|known| is_within(1, &typed, known))
}
