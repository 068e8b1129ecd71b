//! Masks the secrets in `server` and `plugins` before those sections are shown in a plan or kept in the
//! history.

use std::collections::BTreeMap;

use serde_json::Value;
use url::Url;

use crate::model::MASK;

/// Whether the dotted `field` is a secret or a list of secrets.
pub fn is_secret_field(field: &str) -> bool {
    ["database", "master_key", "registration.initial_tokens", "metrics.token", "keys.supplied"]
        .contains(&field)
        || field.starts_with("secrets.")
        || field.starts_with("test_secrets.")
}

/// Masks every secret under the dotted `field`. The original values are added to `hidden`, under the field
/// name that a plan shows.
pub fn mask_fields(field: &str, value: &mut Value, hidden: &mut BTreeMap<String, Vec<Value>>) {
    let mut masked = Vec::new();
    match value {
        _ if is_secret_field(field) => mask_secret(value, &mut masked),
        _ if field.starts_with("settings.") && is_named_like_secret(field) => mask_all(value, &mut masked),
        Value::Object(members) => {
            for (key, member) in members {
                let nested = if field.is_empty() { key.clone() } else { format!("{field}.{key}") };
                mask_fields(&nested, member, hidden);
            }
        }
        _ if field.starts_with("settings.") || field == "command" => mask_free_form(value, &mut masked),
        _ => {}
    }
    if !masked.is_empty() {
        hidden.insert(field.to_owned(), masked);
    }
}

/// Masks an inline secret or hash. It leaves `{env: ...}`, `{file: ...}` and `{generate: true}`, which only
/// say where a secret comes from.
fn mask_secret(secret: &mut Value, hidden: &mut Vec<Value>) {
    match secret {
        Value::Null => {}
        Value::Array(items) => items.iter_mut().for_each(|item| mask_secret(item, hidden)),
        Value::Object(keys) if keys.contains_key("private_key") => {
            mask_secret(&mut secret["private_key"], hidden)
        }
        Value::Object(keys) if !keys.contains_key("hash") && !keys.contains_key("sha256") => {}
        _ => hidden.push(std::mem::replace(secret, MASK.into())),
    }
}

/// Masks what looks like a secret in a plugin's `settings` or `command`: every value under a key that is
/// named like a secret, and any text that contains a credential. A plugin's secrets belong under `secrets`,
/// but nothing enforces that.
fn mask_free_form(value: &mut Value, hidden: &mut Vec<Value>) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| mask_free_form(item, hidden)),
        Value::Object(members) => {
            for (key, member) in members {
                if is_named_like_secret(key) {
                    mask_all(member, hidden);
                } else {
                    mask_free_form(member, hidden);
                }
            }
        }
        Value::String(text) if contains_credential(text) => mask_all(value, hidden),
        _ => {}
    }
}

fn mask_all(value: &mut Value, hidden: &mut Vec<Value>) {
    if !matches!(value, Value::Null | Value::Bool(_)) {
        hidden.push(std::mem::replace(value, MASK.into()));
    }
}

fn is_named_like_secret(key: &str) -> bool {
    const ENDINGS: [&str; 12] = [
        "secret",
        "password",
        "passwd",
        "pw",
        "pwd",
        "passphrase",
        "token",
        "key",
        "credential",
        "authorization",
        "cookie",
        "dsn",
    ];
    let key = key.to_lowercase();
    let singular = key.strip_suffix('s').unwrap_or(&key);
    ENDINGS.iter().any(|ending| singular.ends_with(ending))
}

/// Whether `text` has a URL with a password, or a pair such as `password=...` in a query, a connection string
/// or a flag.
fn contains_credential(text: &str) -> bool {
    let has_password = |word: &str| Url::parse(word).is_ok_and(|url| url.password().is_some());
    // The text before each `=` ends with the name of a value.
    let mut before_values = text.rsplit('=').skip(1);
    before_values.any(is_named_like_secret) || text.split([' ', '=']).any(has_password)
}
