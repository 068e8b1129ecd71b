//! Users: local users, the identity providers of all other users, and claims about users.

pub(super) mod claims;
pub(super) mod provider;
mod well_known_issuers;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Epoch, JsonObject, NameSet, is_default};

/// The role that gives access to the admin APIs.
pub const ADMIN_ROLE: &str = "admin";

/// A user who is declared in the config and signs in with a password.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LocalUser {
    /// The name with which the user signs in. It is not case-sensitive. It is also the user's `sub`, unless `id` is
    /// set.
    pub username: String,
    /// The user's `sub`. Set it to be able to change `username` later. Default: `username`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id: Option<String>,
    /// The user's roles. They decide which clients and scopes the user may use, and are the value of the claim
    /// `groups`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: NameSet,
    /// Claims about the user, such as `name` and `email`. A client gets a claim only with a scope that releases it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: JsonObject,
}

impl LocalUser {
    pub fn sub(&self) -> &str {
        self.id.as_deref().unwrap_or(&self.username)
    }
}

/// Normalises a username for comparison.
pub fn fold_username(username: &str) -> String {
    username.trim().to_lowercase()
}

/// Names a user for operators, as in `"alice"` or `"pat@example.com" (sub "corp:8f14")`.
pub fn describe_user(username: &str, sub: &str) -> String {
    if username == sub { format!("{username:?}") } else { format!("{username:?} (sub {sub:?})") }
}

/// The user that a session, grant or approval belongs to. It is valid only while the user has this epoch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserBinding {
    pub sub: String,
    pub epoch: Epoch,
}
