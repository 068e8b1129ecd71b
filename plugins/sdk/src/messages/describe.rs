//! The answer to `describe`.

use serde::Serialize;

/// What a plugin offers.
///
/// ```
/// # use grantry_plugin::Description;
/// let description = Description::new("badge", env!("CARGO_PKG_VERSION"))
///     .grant_type("urn:example:badge")
///     .token_format("badge");
/// ```
#[derive(Clone, Debug, Serialize)]
#[must_use]
pub struct Description {
    name: String,
    version: String,
    grant_types: Vec<String>,
    token_formats: Vec<String>,
    hooks: Vec<String>,
}

impl Description {
    /// A plugin that offers nothing yet. The version is the plugin's own.
    pub fn new(name: impl Into<String>, version: impl Into<String>) -> Self {
        let (name, version) = (name.into(), version.into());
        Self { name, version, grant_types: Vec::new(), token_formats: Vec::new(), hooks: Vec::new() }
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
}
