//! Users: the server's, and a plugin's own.

use serde::{Deserialize, Serialize};

use crate::{Object, Value};

/// A user that the server knows.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct User {
    /// The `sub` of the user's tokens. Pass it to [`Allow::user`](crate::Allow::user).
    pub sub: String,
    /// The name that the user signs in with, if there is one.
    pub username: Option<String>,
    /// The user's roles.
    #[serde(default)]
    pub roles: Vec<String>,
    /// The user's claims, such as `name` and `email`.
    #[serde(default)]
    pub claims: Object,
}

/// A user from the plugin's own directory, whom the server treats like an upstream provider's.
///
/// ```
/// # use grantry_plugin::{Allow, Identity};
/// let ada = Identity::new("4711").username("ada").roles(["staff"]).claim("name", "Ada Lovelace");
/// let allow = Allow::new().identity(ada).refresh_token();
/// ```
#[derive(Clone, Debug, Serialize)]
#[must_use]
pub struct Identity {
    id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    username: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    roles: Vec<String>,
    #[serde(skip_serializing_if = "Object::is_empty")]
    claims: Object,
}

impl Identity {
    /// The user whose `sub` is `<plugin>:<id>`. The id is 1 to 255 bytes with no control character, and must
    /// never be reassigned to another user.
    pub fn new(id: impl Into<String>) -> Self {
        Self { id: id.into(), username: None, roles: Vec::new(), claims: Object::new() }
    }

    /// Sets the name to show.
    pub fn username(mut self, username: impl Into<String>) -> Self {
        self.username = Some(username.into());
        self
    }

    /// Sets the roles. The server drops `admin`.
    pub fn roles(mut self, roles: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.roles = roles.into_iter().map(Into::into).collect();
        self
    }

    /// Adds a claim about the user, such as `email`. Scopes decide which clients see it.
    pub fn claim(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.claims.insert(name.into(), value.into());
        self
    }
}
