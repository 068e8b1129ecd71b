//! Decodes an item of `clients`, `scopes`, `whitelists` or `blacklists` that an API receives as JSON. The keys, the
//! forms of their values and the error messages are those of the config files.

use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::{
    ClientEntry, Secret,
    syntax::{Node, SyntaxError, decode, is_extension_key, json},
};
use crate::{
    model::{CredentialRole, Declaration, MASK, ObjectKind},
    policy::{Severity, Violation},
};

const SECRET_REMEDY: &str = "send the secret itself, or {\"generate\": true}";

/// A decoded item.
pub struct JsonEntry {
    pub declaration: Declaration,
    /// A client's secrets and API key. Each is plain text or `{generate: true}`.
    pub secrets: Vec<JsonSecret>,
    /// Whether the item has the key `scopes`. A client without it gets the default scopes.
    pub lists_scopes: bool,
}

/// A client secret or an API key in a decoded item.
pub struct JsonSecret {
    /// Where the item has it, as in `secrets[1]`.
    pub field: String,
    pub role: CredentialRole,
    pub secret: Secret,
}

/// Something that is invalid or risky in one key of an item.
#[derive(Debug)]
pub struct FieldProblem {
    /// The path of the key, as in `tokens.format`. It is empty for the item as a whole.
    pub field: String,
    /// What is wrong, and then the remedy.
    pub message: String,
}

impl FieldProblem {
    pub fn new(field: impl Into<String>, cause: &str, remedy: &str) -> Self {
        Self { field: field.into(), message: format!("{cause}; {remedy}") }
    }
}

impl From<Violation> for FieldProblem {
    fn from(violation: Violation) -> Self {
        Self::new(violation.field, &violation.message, &violation.remedy)
    }
}

impl JsonEntry {
    pub fn decode(kind: ObjectKind, body: &Value) -> Result<Self, FieldProblem> {
        let node = to_node(body)?;
        let at_its_key = |error| locate_error(&node, error);

        let mut secrets = Vec::new();
        let declaration = match kind {
            ObjectKind::Client => {
                let entry = ClientEntry::decode_keys(&node, &[]).map_err(at_its_key)?;
                secrets = secrets_of(&entry)?;
                Declaration::Client(entry.client)
            }
            ObjectKind::Scope => Declaration::Scope(decode(&node).map_err(at_its_key)?),
            ObjectKind::Whitelist => Declaration::Whitelist(decode(&node).map_err(at_its_key)?),
            ObjectKind::Blacklist => Declaration::Blacklist(decode(&node).map_err(at_its_key)?),
            _ => {
                return Err(FieldProblem::new(
                    "",
                    &format!("no API writes a {kind}"),
                    "declare it in a file",
                ));
            }
        };

        if let Some(key) = find_ignored_key(body, &json!(declaration)) {
            return Err(FieldProblem::new(key, "keys that start with `x-` are not stored", "remove the key"));
        }
        Ok(Self { declaration, secrets, lists_scopes: !body["scopes"].is_null() })
    }
}

/// Checks that a config file can have this item, and would read the same values from it.
pub fn check_fits_in_file(item: &Value) -> Result<(), FieldProblem> {
    to_node(item).map(drop)
}

fn to_node(item: &Value) -> Result<Node, FieldProblem> {
    json::to_node(item).map_err(|(key, error)| FieldProblem::new(key, &error.message, &error.remedy))
}

fn locate_error(node: &Node, error: SyntaxError) -> FieldProblem {
    let path = error.position.and_then(|position| json::path_of(node, position)).unwrap_or_default();
    // A missing key is reported at the mapping that lacks it.
    let field = match error.missing_key {
        Some(key) if path.is_empty() => key.to_owned(),
        Some(key) => format!("{path}.{key}"),
        None => path,
    };
    // The parser's remedy for a secret lists forms that only a file can use.
    let remedy = if error.remedy.contains("{env: NAME}") { SECRET_REMEDY } else { &error.remedy };
    FieldProblem::new(field, &error.message, remedy)
}

/// Lists the client's secrets, and checks that an API may set them.
fn secrets_of(entry: &ClientEntry) -> Result<Vec<JsonSecret>, FieldProblem> {
    let mut secrets = Vec::new();
    for (field, role, secret) in entry.secrets_by_field() {
        // With `env` or `file`, an admin could make any secret of the server a client's secret, and then read it.
        if secret.optional || !(secret.is_plain_text() || secret.is_generated()) {
            let cause = "only a config file can use `env`, `file`, `sha256`, `hash` or `optional`";
            return Err(FieldProblem::new(field, cause, SECRET_REMEDY));
        }
        if let Some(violation) = secret.check_inline("secret")
            && violation.severity == Severity::Error
        {
            return Err(FieldProblem::new(field, &violation.message, SECRET_REMEDY));
        }
        if secret.plain_text().is_some_and(|text| text.expose_secret() == MASK) {
            return Err(FieldProblem::new(field, "this is the mask that hides a secret", SECRET_REMEDY));
        }
        secrets.push(JsonSecret { field, role, secret: secret.clone() });
    }
    match entry.check_secrets_fit_client() {
        Some(violation) => Err(violation.into()),
        None => Ok(secrets),
    }
}

/// Finds a key of `sent` that the decoder skipped. A file may keep YAML anchors under such keys, but the caller of an
/// API would expect them to be stored.
fn find_ignored_key(sent: &Value, stored: &Value) -> Option<String> {
    match sent {
        Value::Array(items) => {
            items.iter().enumerate().find_map(|(index, item)| find_ignored_key(item, &stored[index]))
        }
        Value::Object(members) => members.iter().find_map(|(key, value)| {
            if is_extension_key(key) && stored.get(key).is_none() {
                return Some(key.clone());
            }
            find_ignored_key(value, &stored[key]).map(|inner| format!("{key}.{inner}"))
        }),
        _ => None,
    }
}
