pub(super) mod claims;
pub(super) mod provider;
mod well_known_issuers;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Epoch, JsonObject, NameSet, is_default};

/// The role that opens the admin APIs.
pub const ADMIN_ROLE: &str = "admin";

/// A person who signs in with a password.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LocalUser {
    /// What they sign in with, in any case. Also their `sub`, unless `id` is set.
    pub username: String,
    /// Their `sub`. Set it to be able to change `username` later.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id: Option<String>,
    /// Decide which clients and scopes are open to them, and make up the claim `groups`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: NameSet,
    /// Such as `name` and `email`. Each is released by its scope.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: JsonObject,
}

impl LocalUser {
    pub fn sub(&self) -> &str {
        self.id.as_deref().unwrap_or(&self.username)
    }
}

/// The form in which usernames are compared.
pub fn fold_username(username: &str) -> String {
    username.trim().to_lowercase()
}

/// The user that a session, a grant or an approval lives and dies with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserBinding {
    pub sub: String,
    pub epoch: Epoch,
}
