//! The items of `users`.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    config::{
        Secret, SourceLocation,
        syntax::{SyntaxError, decode_allowing_keys, decode_known_keys},
    },
    model::LocalUser,
    policy::{self, Violation},
};

/// A local user, who signs in with a password.
#[derive(JsonSchema)]
pub struct UserEntry {
    #[schemars(flatten)]
    pub user: LocalUser,
    /// The user's password. Prefer `{hash: ...}`, with a hash from `grantry secret hash`.
    pub password: Secret,
}

/// The `password` of a user, which is decoded separately because `LocalUser` contains no secrets.
#[derive(Deserialize)]
struct PasswordKey {
    password: Secret,
}

impl UserEntry {
    pub(in crate::config) fn decode(location: &SourceLocation) -> Result<Self, SyntaxError> {
        let user = decode_allowing_keys(&location.node, &["password"])?;
        let PasswordKey { mut password } = decode_known_keys(&location.node)?;
        password.resolve_path(location.folder());
        Ok(Self { user, password })
    }

    pub(in crate::config) fn check(&self) -> Vec<Violation> {
        let mut violations = policy::check_user(&self.user);
        violations.extend(self.password.check_inline("password"));
        violations
    }
}
