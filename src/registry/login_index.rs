//! Finding local users for a login by password.

use std::sync::Arc;

use imbl::{HashMap, OrdMap, OrdSet};

use super::RegisteredUser;
use crate::{
    model::{Digest, JsonObject},
    policy::check_name,
};

#[derive(Clone, Default)]
pub(super) struct LoginIndex {
    /// The `sub` of each user who has this verified address.
    by_email: HashMap<String, OrdSet<String>>,
    /// By the fingerprint of their password, which nobody outside can predict, and then by `sub`.
    by_password: OrdMap<(Digest, String), Arc<RegisteredUser>>,
}

/// Only ASCII is folded: by Unicode's rules, different addresses have one lower case.
pub fn verified_email(claims: &JsonObject) -> Option<String> {
    let email = claims.get("email")?.as_str().filter(|email| check_name("email", email).is_none())?;
    (claims.get("email_verified")? == true).then(|| email.to_ascii_lowercase())
}

impl LoginIndex {
    pub fn insert(&mut self, user: &Arc<RegisteredUser>) {
        if let Some(email) = verified_email(&user.claims) {
            self.by_email.entry(email).or_default().insert(user.sub().to_owned());
        }
        if let Some(password) = &user.password {
            self.by_password.insert((password.fingerprint, user.sub().to_owned()), user.clone());
        }
    }

    pub fn remove(&mut self, user: &RegisteredUser) {
        if let Some(email) = verified_email(&user.claims)
            && let Some(holders) = self.by_email.get_mut(&email)
        {
            holders.remove(user.sub());
            if holders.is_empty() {
                self.by_email.remove(&email);
            }
        }
        if let Some(password) = &user.password {
            self.by_password.remove(&(password.fingerprint, user.sub().to_owned()));
        }
    }

    /// The `sub` of the one user who has this verified address.
    pub fn sub_by_unique_email(&self, email: &str) -> Option<&str> {
        let holders = self.by_email.get(&email.trim().to_ascii_lowercase())?;
        if holders.len() == 1 { holders.get_min().map(String::as_str) } else { None }
    }

    /// Some user who has a password. A digest gives the same one for as long as that user has that password, unless
    /// a new user comes between them.
    pub fn decoy_user(&self, digest: Digest) -> Option<&Arc<RegisteredUser>> {
        let next = self.by_password.range((digest, String::new())..).next();
        next.or_else(|| self.by_password.iter().next()).map(|(_, user)| user)
    }
}
