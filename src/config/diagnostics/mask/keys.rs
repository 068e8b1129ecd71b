//! Decides from the name of a config key whether its value may be shown.

use std::{collections::HashSet, sync::LazyLock};

use serde_json::Value;

use crate::config::json_schema;

/// Keys that may have a secret below them, at any depth.
pub const SENSITIVE_KEYS: [&str; 13] = [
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
/// Keys inside a secret that say where it is or how it is used. Their values are not secret.
pub const HARMLESS_IN_SECRET: [&str; 5] = ["env", "file", "generate", "optional", "expires"];
/// Keys that are harmless in one section, but that users also write by mistake in place of `secret`.
const POSSIBLY_SECRET_KEYS: [&str; 5] = ["key", "token", "refresh_token", "value", "auth"];
/// Keys of mappings in which the user chooses the keys.
const FREE_FORM_KEYS: [&str; 8] =
    ["claims", "id_token", "metadata", "description", "require_claims", "map", "templates", "languages"];

/// Every key in the config schema, and YAML's merge key `<<`.
static KNOWN_KEYS: LazyLock<HashSet<String>> = LazyLock::new(|| {
    let mut keys = HashSet::from(["<<".to_owned()]);
    collect_keys(json_schema().as_value(), &mut keys);
    keys
});

/// The known keys as `stem` normalises them, for recognising misspellings.
static KNOWN_STEMS: LazyLock<HashSet<String>> =
    LazyLock::new(|| KNOWN_KEYS.iter().map(|key| stem(key)).collect());

/// The keys whose values are masked, as `stem` normalises them.
static SECRET_STEMS: LazyLock<Vec<String>> =
    LazyLock::new(|| SENSITIVE_KEYS.iter().chain(&POSSIBLY_SECRET_KEYS).map(|key| stem(key)).collect());

fn collect_keys(schema: &Value, keys: &mut HashSet<String>) {
    if let Some(properties) = schema["properties"].as_object() {
        keys.extend(properties.keys().cloned());
    }
    let members = schema.as_object().into_iter().flat_map(|members| members.values());
    for child in members.chain(schema.as_array().into_iter().flatten()) {
        collect_keys(child, keys);
    }
}

/// What a value may contain, judging by the keys that enclose it.
#[derive(Clone, Copy, PartialEq)]
pub enum MaskContext {
    /// Ordinary config. An unknown key here may be a misspelt `secret`, so its value is masked.
    Plain,
    /// A mapping with keys of the user's choice. Only a key that resembles that of a secret is masked.
    FreeForm,
    /// A secret, or a part of one.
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
            _ if SENSITIVE_KEYS.contains(&key) || POSSIBLY_SECRET_KEYS.contains(&key) => Self::Secret,
            Self::Plain if FREE_FORM_KEYS.contains(&key) => Self::FreeForm,
            Self::Plain if KNOWN_KEYS.contains(key) => Self::Plain,
            _ if resembles_secret_key(key) => Self::Secret,
            Self::Plain if resembles_known_key(key) => Self::Plain,
            Self::Plain => Self::Secret,
            Self::FreeForm => Self::FreeForm,
        }
    }
}

/// Normalises the case, separators and plural of a key, so that `clientIds` and `client_id` are equal.
fn stem(key: &str) -> String {
    let plain = key.to_lowercase().replace(['_', '-'], "");
    plain.strip_suffix('s').unwrap_or(&plain).to_owned()
}

/// Whether `typed` differs from `wanted` by at most this many typos.
fn is_within_typos(typos: usize, typed: &str, wanted: &str) -> bool {
    typed.len().abs_diff(wanted.len()) <= typos && strsim::osa_distance(typed, wanted) <= typos
}

/// Whether the key may be meant for a secret. In doubt it returns true, so that the value is masked.
fn resembles_secret_key(key: &str) -> bool {
    let typed = stem(key);
    let is_near = |wanted: &String| is_within_typos(if wanted.len() < 6 { 1 } else { 2 }, &typed, wanted);
    let has_word = typed.contains("secret") || typed.contains("passw") || typed.ends_with("token");
    has_word || SECRET_STEMS.iter().any(is_near)
}

/// Whether the key is a misspelling of a known key. It allows only one typo, because `client_pw` is only two letters
/// away from `client_id`, and its value must be masked.
fn resembles_known_key(key: &str) -> bool {
    const MIN_LENGTH_FOR_TYPO: usize = 4;
    let typed = stem(key);
    if typed.len() < MIN_LENGTH_FOR_TYPO {
        return KNOWN_STEMS.contains(&typed);
    }
    let mut alike = KNOWN_STEMS.iter().filter(|known| known.bytes().next() == typed.bytes().next());
    alike.any(|known| is_within_typos(1, &typed, known))
}
