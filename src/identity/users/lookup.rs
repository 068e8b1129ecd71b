//! Finding users by what a plugin knows of them.

use super::account_user;
use crate::{
    identity::{User, UserDirectory},
    policy::check_name,
    registry::verified_email,
    store::StoreError,
};

impl UserDirectory<'_> {
    /// `None` once they or their provider are removed or disabled. It asks the database, so that this holds on
    /// every replica at once.
    pub async fn user_with_sub(&self, sub: &str) -> Result<Option<User>, StoreError> {
        if let Some(local) = self.registry.user(sub) {
            return Ok(self
                .store
                .is_in_service(local.binding)
                .await?
                .then(|| self.local_user(local))
                .flatten());
        }
        let account = self.store.find_account(sub).await?;
        Ok(account.and_then(|account| account_user(self.registry, sub, &account)))
    }

    /// Whether it is a user's at all, in service or not.
    pub async fn user_exists(&self, sub: &str) -> Result<bool, StoreError> {
        Ok(self.registry.user(sub).is_some() || self.store.find_account(sub).await?.is_some())
    }

    /// Only a local user: the others choose their own names, which need not be unique.
    pub async fn user_named(&self, username: &str) -> Result<Option<User>, StoreError> {
        match self.registry.user_by_username(username) {
            Some(local) => self.user_with_sub(local.sub()).await,
            None => Ok(None),
        }
    }

    /// Nobody, if the address is also that of a user who is out of service.
    pub async fn user_with_email(&self, email: &str) -> Result<Option<User>, StoreError> {
        if check_name("email", email).is_some() {
            return Ok(None);
        }
        let email = Some(email.to_ascii_lowercase());
        let local = self.registry.users().filter(|user| verified_email(&user.claims) == email);
        let mut holders: Vec<_> = local.map(|user| user.sub().to_owned()).take(2).collect();
        holders.extend(self.store.accounts_with_email(email.as_deref().unwrap_or_default()).await?);
        let [sub] = &holders[..] else { return Ok(None) };
        // The provider's mapping may have changed since their last login.
        Ok(self.user_with_sub(sub).await?.filter(|user| verified_email(&user.claims) == email))
    }
}
