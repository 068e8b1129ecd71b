//! Hides what may be a secret in a quoted source line.
//!
//! It works on text, since the file may not parse, and it shows a value only under a key that is known
//! to be harmless: a misspelt `secret` is still a secret.

use std::{collections::HashSet, sync::LazyLock};

use serde_json::Value;

use super::json_schema;
use crate::model::MASK;

/// Keys under which a secret may stand, at any depth.
const SENSITIVE: [&str; 13] = [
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
const POINTERS: [&str; 5] = ["env", "file", "generate", "optional", "expires"];
/// The keys inside these are the user's own.
const FREE_FORM: [&str; 8] =
    ["claims", "id_token", "metadata", "description", "require_claims", "map", "templates", "languages"];

static KNOWN_KEYS: LazyLock<HashSet<String>> = LazyLock::new(|| {
    let mut keys = HashSet::from(["<<".to_owned()]);
    collect_keys(json_schema().as_value(), &mut keys);
    keys
});

fn collect_keys(schema: &Value, keys: &mut HashSet<String>) {
    if let Some(properties) = schema["properties"].as_object() {
        keys.extend(properties.keys().cloned());
    }
    let members = schema.as_object().into_iter().flat_map(|members| members.values());
    for child in members.chain(schema.as_array().into_iter().flatten()) {
        collect_keys(child, keys);
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Context {
    Plain,
    FreeForm,
    Secret,
}

impl Context {
    /// The context of the value of `key`.
    fn under(self, key: &str) -> Self {
        key.split('.').fold(self, |context, key| match context {
            _ if SENSITIVE.contains(&key) => Self::Secret,
            Self::Plain if FREE_FORM.contains(&key) => Self::FreeForm,
            Self::Plain if !KNOWN_KEYS.contains(key) => Self::Secret,
            unchanged => unchanged,
        })
    }
}

/// Line `number` of `text`, counted from 1.
pub fn masked_line(text: &str, number: usize) -> Option<String> {
    let lines: Vec<_> = text.lines().take(number).collect();
    let (line, above) = lines.split_last().filter(|_| lines.len() == number)?;
    // A comment often holds the secret that was there before.
    let line = line.split(" #").flat_map(|part| part.split("\t#")).next().unwrap_or_default().trim_end();
    let mut context = inherited(line, above);
    let (mut shown, mut rest, mut last_key) = (String::new(), line, None);
    loop {
        // Within a secret, what looks like a key may be the secret itself, as base64 before its `=` does.
        let is_key =
            |key: &str| context != Context::Secret || POINTERS.contains(&key) || SENSITIVE.contains(&key);
        let (value, key, after) = match split_at_key(rest) {
            (_, Some(key), _) if !is_key(key) => (rest, None, ""),
            parts => parts,
        };
        let pointer = last_key.is_some_and(|key| POINTERS.contains(&key)) && !value.trim().contains(' ');
        // A line with neither key nor dash may be a `key: secret` that lost its colon.
        let stray = last_key.is_none() && key.is_none() && !value.trim_start().starts_with(['-', '[']);
        // As may a value that starts with a secret's key.
        let stray = stray
            || value.split(['{', ',']).any(|part| {
                SENSITIVE
                    .iter()
                    .any(|key| part.trim_start_matches([' ', '-']).starts_with(&format!("{key} ")))
            });
        let start = value.find(|c: char| !" \t-[]{},".contains(c));
        match start.filter(|_| (context == Context::Secret && !pointer) || stray) {
            Some(start) => return Some(format!("{shown}{}{MASK}", &value[..start])),
            None => shown.push_str(&rest[..rest.len() - after.len()]),
        }
        let Some(key) = key else { return Some(shown) };
        (context, rest, last_key) = (context.under(key), after, Some(key));
    }
}

/// The context that the lines above give: YAML's by indentation, TOML's by the last table header.
fn inherited(line: &str, above: &[&str]) -> Context {
    // A YAML list may stand level with its key, so a dash counts as indentation.
    let depth = |line: &str| line.len() - line.trim_start_matches([' ', '\t', '-']).len();
    let (mut level, mut keys) = (depth(line), Vec::new());
    // TOML need not indent the items of an array.
    let mut orphan = split_at_key(line).1.is_none();
    for earlier in above.iter().rev().filter(|earlier| !earlier.trim_start().starts_with('#')) {
        if let Some(header) =
            earlier.trim_start().strip_prefix('[').filter(|header| !header.contains([',', ':']))
        {
            keys.push(header.trim_start_matches('[').split(']').next().unwrap_or_default());
            break;
        }
        let own = keys_of(earlier);
        if !own.is_empty() && (depth(earlier) < level || orphan) {
            (level, orphan) = (level.min(depth(earlier)), false);
            keys.extend(own.into_iter().rev());
        }
    }
    keys.into_iter().rev().fold(Context::Plain, Context::under)
}

fn keys_of(mut line: &str) -> Vec<&str> {
    let mut keys = Vec::new();
    while let (_, Some(key), after) = split_at_key(line) {
        keys.push(key);
        line = after;
    }
    keys
}

/// What stands before the next `key:` or `key =`, the key, and what follows it.
fn split_at_key(text: &str) -> (&str, Option<&str>, &str) {
    let is_name = |c: char| c.is_ascii_alphanumeric() || "_-.<\"'".contains(c);
    for (index, mark) in text.match_indices([':', '=']) {
        let (head, after) = (text[..index].trim_end(), &text[index + 1..]);
        let before = head.trim_end_matches(is_name);
        let written = &head[before.len()..];
        let key = written.trim_matches(['"', '\'']);
        let opens = before.trim_end().is_empty() || before.trim_end().ends_with(['-', '{', ',', '[']);
        let closes = match mark {
            ":" => {
                after.is_empty()
                    || after.starts_with([' ', '\t'])
                    || key != written
                    || SENSITIVE.contains(&key)
            }
            _ => after.trim_start().starts_with(['"', '\'', '[', '{']) || text[..index].ends_with(' '),
        };
        let is_whole = written == key || (written.starts_with(['"', '\'']) && written.ends_with(['"', '\'']));
        if !key.is_empty() && (opens && closes && is_whole || SENSITIVE.contains(&key)) {
            return (before, Some(key), after);
        }
    }
    (text, None, "")
}
