//! Masks a plugin's secrets in text that is about to be logged.

use std::collections::BTreeSet;

use secrecy::{ExposeSecret, SecretString};

use crate::model::MASK;

/// The strings to mask for one plugin, longest first. A plugin's errors, log messages and standard error may
/// all repeat its secrets.
#[derive(Default)]
pub struct SecretMask(Vec<SecretString>);

impl SecretMask {
    /// Masked text is truncated to this length.
    const MAX_TEXT_BYTES: usize = 2000;
    /// Each line of a multi-line secret is also masked alone, if it is at least this long. A shorter line,
    /// such as a closing brace, reveals nothing.
    const MIN_LINE_BYTES: usize = 8;

    pub fn new<'s>(secrets: impl Iterator<Item = &'s str>) -> Self {
        let with_lines = |secret: &'s str| {
            secret.lines().filter(|line| line.len() >= Self::MIN_LINE_BYTES).chain([secret])
        };
        let parts = secrets.flat_map(with_lines).filter(|part| !part.is_empty());
        let mut parts = Vec::from_iter(parts.flat_map(spellings).collect::<BTreeSet<_>>());
        // One secret may contain another, so the longer one must be replaced first.
        parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
        Self(parts.into_iter().map(SecretString::from).collect())
    }

    /// Masks the secrets in `text`, and truncates it to a length that suits a log line.
    pub fn apply(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for part in &self.0 {
            text = text.replace(part.expose_secret(), MASK);
        }
        text.truncate(text.floor_char_boundary(Self::MAX_TEXT_BYTES));
        text
    }
}

/// The ways in which a secret can appear in text: unchanged, or escaped as when the map that contains it is
/// printed as JSON, as ASCII-only JSON, or by Python.
fn spellings(secret: &str) -> [String; 4] {
    let quoted = serde_json::Value::from(secret).to_string();
    let json = quoted[1..quoted.len() - 1].to_owned();
    let in_ascii = |unit: u16| {
        char::from_u32(unit.into()).filter(char::is_ascii).map_or(format!("\\u{unit:04x}"), String::from)
    };
    let ascii_json = json.encode_utf16().map(in_ascii).collect();
    let python = json.replace("\\\"", "\"");
    [secret.to_owned(), ascii_json, python, json]
}
