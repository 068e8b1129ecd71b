//! Finds a user by `sub`, username or email address.

use super::account_user;
use crate::{
    identity::{User, UserDirectory},
    policy::check_name,
    registry::verified_email,
    store::StoreError,
};

impl UserDirectory<'_> {
    /// Returns `None` if the user or their provider is removed or disabled. It queries the database, so that such a
    /// change applies on every replica at once.
    pub async fn user_with_sub(&self, sub: &str) -> Result<Option<User>, StoreError> {
        if let Some(local) = self.registry.local_user_by_sub(sub) {
            let is_in_service = self.store.is_in_service(local.binding).await?;
            return Ok(if is_in_service { self.local_user_if_enabled(local) } else { None });
        }
        let account = self.store.find_account(sub).await?;
        Ok(account.and_then(|account| account_user(self.registry, sub, &account)))
    }

    /// Whether a user has this `sub`, even a disabled one.
    pub async fn user_exists(&self, sub: &str) -> Result<bool, StoreError> {
        Ok(self.registry.local_user_by_sub(sub).is_some() || self.store.find_account(sub).await?.is_some())
    }

    /// Finds a local user by username. The users of providers and plugins are not searched, because they choose their
    /// own names, which need not be unique.
    pub async fn local_user_named(&self, username: &str) -> Result<Option<User>, StoreError> {
        match self.registry.user_by_username(username) {
            Some(local) => self.user_with_sub(local.sub()).await,
            None => Ok(None),
        }
    }

    /// Finds the only user with this verified address. Returns `None` if two users have it, even if one of them is
    /// disabled.
    pub async fn user_with_verified_email(&self, email: &str) -> Result<Option<User>, StoreError> {
        // `check_name` returns a violation, such as a control character. Such text is kept out of the query.
        if check_name("email", email).is_some() {
            return Ok(None);
        }

        let email = Some(email.to_ascii_lowercase());
        let local = self.registry.users().filter(|user| verified_email(&user.claims) == email);
        let mut subs: Vec<_> = local.map(|user| user.sub().to_owned()).take(2).collect();
        subs.extend(self.store.accounts_with_email(email.as_deref().unwrap_or_default()).await?);
        let [sub] = &subs[..] else { return Ok(None) };
        // The provider's claim mapping may have changed since the user last signed in.
        Ok(self.user_with_sub(sub).await?.filter(|user| verified_email(&user.claims) == email))
    }
}
