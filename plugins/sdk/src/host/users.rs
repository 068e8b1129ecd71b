//! The services `check_password` and `find_user`, which look up the server's users.

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Host, Result, User};

/// What to [find a user](Host::find_user) by.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum UserKey<'a> {
    /// The `sub` of the user's tokens.
    Sub(&'a str),
    /// The name that the user signs in with.
    Username(&'a str),
    /// An email address that is verified, and that no other user has.
    Email(&'a str),
}

#[derive(Deserialize)]
struct UserResult {
    user: Option<User>,
}

impl Host {
    /// Returns the user if the password is correct. Attempts are throttled as logins are, and a throttled
    /// attempt also returns `None`.
    ///
    /// ```
    /// # use grantry_plugin::{Allow, Decision, Deny, Host, Result};
    /// fn sign_in(host: &Host, username: &str, password: &str) -> Result<Decision> {
    ///     Ok(match host.check_password(username, password)? {
    ///         Some(user) => Allow::new().user(user.sub).refresh_token().into(),
    ///         None => Deny::new("invalid_grant").into(),
    ///     })
    /// }
    /// ```
    pub fn check_password(&self, username: &str, password: &str) -> Result<Option<User>> {
        Ok(self
            .call::<UserResult>(c"check_password", &json!({"username": username, "password": password}))?
            .user)
    }

    /// Looks up a user. This does not authenticate anybody.
    ///
    /// ```
    /// # use grantry_plugin::{Host, Result, UserKey};
    /// fn roles(host: &Host, email: &str) -> Result<Vec<String>> {
    ///     Ok(host.find_user(UserKey::Email(email))?.map(|user| user.roles).unwrap_or_default())
    /// }
    /// ```
    pub fn find_user(&self, key: UserKey<'_>) -> Result<Option<User>> {
        Ok(self.call::<UserResult>(c"find_user", &key)?.user)
    }
}
