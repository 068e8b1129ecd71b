use std::collections::BTreeSet;

use secrecy::{ExposeSecret, SecretString};

use crate::model::MASK;

/// Keeps a plugin's secrets out of the log, where its own words may repeat them.
#[derive(Default)]
pub struct SecretMask(Vec<SecretString>);

impl SecretMask {
    const LONGEST_TEXT: usize = 2000;
    /// A shorter line of a secret, such as a closing brace, gives nothing away.
    const SHORTEST_LINE: usize = 8;

    pub fn new<'s>(secrets: impl Iterator<Item = &'s str>) -> Self {
        let with_lines =
            |secret: &'s str| secret.lines().filter(|line| line.len() >= Self::SHORTEST_LINE).chain([secret]);
        let parts = secrets.flat_map(with_lines).filter(|part| !part.is_empty());
        let mut parts = Vec::from_iter(parts.flat_map(spellings).collect::<BTreeSet<_>>());
        // One secret may hold another.
        parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
        Self(parts.into_iter().map(SecretString::from).collect())
    }

    /// Also cuts it short.
    pub fn apply(&self, text: &str) -> String {
        let mut text =
            self.0.iter().fold(text.to_owned(), |text, part| text.replace(part.expose_secret(), MASK));
        text.truncate(text.floor_char_boundary(Self::LONGEST_TEXT));
        text
    }
}

/// As it is, and as it looks when the map that holds it is printed: as JSON, as ASCII JSON, or by Python.
fn spellings(secret: &str) -> [String; 4] {
    let quoted = serde_json::Value::from(secret).to_string();
    let json = quoted[1..quoted.len() - 1].to_owned();
    let in_ascii = |unit: u16| {
        char::from_u32(unit.into()).filter(char::is_ascii).map_or(format!("\\u{unit:04x}"), String::from)
    };
    [secret.to_owned(), json.encode_utf16().map(in_ascii).collect(), json.replace("\\\"", "\""), json]
}
