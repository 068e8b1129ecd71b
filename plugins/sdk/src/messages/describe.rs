//! The answer to `describe`.

use serde::Serialize;

use crate::Value;

/// What a plugin offers.
///
/// ```
/// # use grantry_plugin::{Description, json};
/// let description = Description::new("badge", env!("CARGO_PKG_VERSION"))
///     .grant_type("urn:example:badge")
///     .token_format("badge")
///     .claims_hook()
///     .settings_schema(json!({"properties": {"site": {"type": "string"}}, "required": ["site"]}));
/// ```
#[derive(Clone, Debug, Serialize)]
#[must_use]
pub struct Description {
    name: String,
    version: String,
    grant_types: Vec<String>,
    token_formats: Vec<String>,
    hooks: Vec<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    settings_schema: Option<Value>,
}

impl Description {
    /// A plugin that offers nothing yet. The version is the plugin's own.
    pub fn new(name: impl Into<String>, version: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            version: version.into(),
            grant_types: Vec::new(),
            token_formats: Vec::new(),
            hooks: Vec::new(),
            settings_schema: None,
        }
    }

    /// Offers a `grant_type`, decided by [`Plugin::grant`](crate::Plugin::grant).
    pub fn grant_type(mut self, grant_type: impl Into<String>) -> Self {
        self.grant_types.push(grant_type.into());
        self
    }

    /// Offers a token format, written by [`Plugin::mint`](crate::Plugin::mint).
    pub fn token_format(mut self, format: impl Into<String>) -> Self {
        self.token_formats.push(format.into());
        self
    }

    /// Offers the hook `claims`, answered by [`Plugin::claims`](crate::Plugin::claims).
    pub fn claims_hook(mut self) -> Self {
        self.hooks = vec!["claims"];
        self
    }

    /// Sets the JSON Schema that the server validates the settings against before `configure`. The default
    /// dialect is draft 2020-12. The schema cannot refer to another document.
    pub fn settings_schema(mut self, schema: Value) -> Self {
        self.settings_schema = Some(schema);
        self
    }
}
