//! The indexes that a password login uses to find a local user.

use std::sync::Arc;

use imbl::{HashMap, OrdMap, OrdSet};

use super::RegisteredUser;
use crate::{
    model::{Digest, JsonObject},
    policy::check_name,
};

/// Local users by verified email address and by password fingerprint.
#[derive(Clone, Default)]
pub(super) struct LoginIndex {
    /// The `sub` of each user who has the verified address.
    by_email: HashMap<String, OrdSet<String>>,
    /// Users ordered by their password's fingerprint and then by `sub`. An attacker cannot predict this
    /// order.
    by_password: OrdMap<(Digest, String), Arc<RegisteredUser>>,
}

/// Returns the `email` claim in lower case, if `email_verified` is true. Only ASCII is folded, because
/// Unicode case folding maps different addresses to the same text.
pub fn verified_email(claims: &JsonObject) -> Option<String> {
    let email = claims.get("email")?.as_str().filter(|email| check_name("email", email).is_none())?;
    if claims.get("email_verified")? == true { Some(email.to_ascii_lowercase()) } else { None }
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
            && let Some(subs) = self.by_email.get_mut(&email)
        {
            subs.remove(user.sub());
            if subs.is_empty() {
                self.by_email.remove(&email);
            }
        }
        if let Some(password) = &user.password {
            self.by_password.remove(&(password.fingerprint, user.sub().to_owned()));
        }
    }

    /// Returns the `sub` of the user with this verified address, unless several users have it.
    pub fn sub_by_unique_email(&self, email: &str) -> Option<&str> {
        let subs = self.by_email.get(&email.trim().to_ascii_lowercase())?;
        if subs.len() == 1 { subs.get_min().map(String::as_str) } else { None }
    }

    /// Picks the first user at or after `digest`, wrapping around. The pick changes only if that user's
    /// password changes or a new user sorts in between.
    pub fn decoy_user(&self, digest: Digest) -> Option<&Arc<RegisteredUser>> {
        let next = self.by_password.range((digest, String::new())..).next();
        next.or_else(|| self.by_password.iter().next()).map(|(_, user)| user)
    }
}
