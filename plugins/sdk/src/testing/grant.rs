//! Builds the params of `grant`.

use std::collections::BTreeMap;

use serde_json::json;

use crate::Value;

/// A token request, for [`Instance::grant`](super::Instance::grant).
///
/// As in the server, the parameters `scope` and `resource` also fill `scopes` and `resources`, and a request
/// without `scope` gets all of the client's.
///
/// ```
/// # use grantry_plugin::{json, testing::Grant};
/// let request = Grant::new("urn:example:badge", "door")
///     .client("scopes", json!(["enter", "leave"]))
///     .client("metadata", json!({"site": "north"}))
///     .parameter("badge", "4711")
///     .parameter("scope", "enter");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Grant {
    grant_type: String,
    client: Value,
    form: BTreeMap<String, Vec<String>>,
}

impl Grant {
    /// A request from a confidential client that has no scopes, audience or metadata.
    pub fn new(grant_type: &str, client_id: &str) -> Self {
        let client =
            json!({"client_id": client_id, "public": false, "scopes": [], "audience": [], "metadata": {}});
        let form = BTreeMap::from([("grant_type".to_owned(), vec![grant_type.to_owned()])]);
        Self { grant_type: grant_type.to_owned(), client, form }
    }

    /// Sets a field of the [`Client`](crate::Client): `public`, `scopes`, `audience` or `metadata`.
    pub fn client(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.client[field] = value.into();
        self
    }

    /// Adds a form parameter. A second call with the same name repeats it, and an empty value is left out.
    pub fn parameter(mut self, name: &str, value: &str) -> Self {
        if !value.is_empty() {
            self.form.entry(name.to_owned()).or_default().push(value.to_owned());
        }
        self
    }

    pub(super) fn params(&self, now: i64) -> Value {
        let mut parameters = json!({});
        let mut lists = json!({});
        for (name, values) in &self.form {
            match values.as_slice() {
                [value] => parameters[name] = json!(value),
                _ => lists[name] = json!(values),
            }
        }
        let scopes = match parameters["scope"].as_str() {
            Some(scope) => scope.split_ascii_whitespace().collect(),
            None => self.client["scopes"].clone(),
        };
        json!({
            "grant_type": self.grant_type,
            "client": self.client,
            "parameters": parameters,
            "parameter_lists": lists,
            "scopes": scopes,
            "resources": self.form.get("resource").cloned().unwrap_or_default(),
            "request": {"id": "test", "ip": "192.0.2.1"},
            "now": now,
        })
    }
}
