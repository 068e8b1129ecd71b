//! The client on whose behalf a call is made.

use serde::Deserialize;

use crate::Value;

/// An OAuth client that the server has already authenticated.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Client {
    /// The client's id.
    pub client_id: String,
    /// Whether the client has no credential, so that anyone can use its id.
    #[serde(default)]
    pub public: bool,
    /// The scopes that the client is allowed.
    #[serde(default)]
    pub scopes: Vec<String>,
    /// The audiences that the client is allowed.
    #[serde(default)]
    pub audience: Vec<String>,
    /// The client's free-form `metadata`. Indexing a missing name gives [`Value::Null`].
    #[serde(default)]
    pub metadata: Value,
}
