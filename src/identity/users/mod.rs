//! Users: the local users of the config, and the accounts of identity providers and plugins.
//!
//! An account stores what its provider last asserted. Roles and claims are worked out from that assertion at each
//! lookup, so a change to the provider's config applies without a new login.

pub(super) mod assertion;
mod lookup;
pub(super) mod missing_claims;
mod plugin;

use std::{collections::BTreeSet, sync::Arc};

use self::assertion::ProviderAssertion;
use crate::{
    identity::{LoginError, UserDirectory},
    model::{ADMIN_ROLE, JsonObject, LOCAL_PROVIDER, NameSet, Period, Timestamp, UserBinding},
    policy::check_name,
    registry::{RegisteredProvider, RegisteredUser, Registry, verified_email},
    store::{Account, AccountUpsert, StoreError},
};

/// Nothing tells Grantry when a provider takes the role away, so its word for `admin` soon lapses.
const ASSERTED_ADMIN_LIFETIME: Period = Period::from_secs(3600);

/// A user in service, by today's config.
#[derive(Clone)]
pub struct User {
    pub binding: UserBinding,
    pub username: String,
    pub provider: Arc<RegisteredProvider>,
    pub roles: BTreeSet<String>,
    pub claims: JsonObject,
    /// When an upstream provider last spoke for them.
    asserted_at: Option<Timestamp>,
}

impl User {
    pub fn sub(&self) -> &str {
        &self.binding.sub
    }

    /// `None` admits anyone.
    pub fn has_any_role(&self, roles: Option<&NameSet>) -> bool {
        roles.is_none_or(|roles| !roles.is_disjoint(&self.roles))
    }

    pub fn is_admin(&self, now: Timestamp) -> bool {
        self.roles.contains(ADMIN_ROLE)
            && self.asserted_at.is_none_or(|vouched| now < vouched + ASSERTED_ADMIN_LIFETIME)
    }

    pub fn must_reauthenticate(&self, now: Timestamp) -> bool {
        self.asserted_at
            .zip(self.provider.login_lifetime())
            .is_some_and(|(vouched, period)| now >= vouched + period)
    }
}

impl UserDirectory<'_> {
    /// Also `None` once their tokens were revoked, or somebody else has their name.
    pub async fn user(&self, binding: &UserBinding) -> Result<Option<User>, StoreError> {
        Ok(self.user_with_sub(&binding.sub).await?.filter(|user| user.binding == *binding))
    }

    /// As `user`, but by the registry's word alone.
    pub fn user_as_declared(&self, binding: &UserBinding, account: Option<&Account>) -> Option<User> {
        let user = match self.registry.user(&binding.sub) {
            Some(local) => self.local_user(local),
            None => account_user(self.registry, &binding.sub, account?),
        };
        user.filter(|user| user.binding == *binding)
    }

    pub(super) fn local_user(&self, local: &RegisteredUser) -> Option<User> {
        Some(User {
            binding: UserBinding { sub: local.sub().to_owned(), epoch: local.binding.epoch },
            username: local.username.clone(),
            provider: self.registry.provider(LOCAL_PROVIDER).filter(|_| !local.is_disabled())?.clone(),
            roles: (*local.roles).clone(),
            claims: local.claims.clone(),
            asserted_at: None,
        })
    }

    /// Takes a provider's word for somebody.
    pub async fn admit(
        &self,
        provider: &Arc<RegisteredProvider>,
        said: &JsonObject,
    ) -> Result<User, LoginError> {
        let refuse = |reason| LoginError::NotAdmitted(reason, provider.origin.clone());
        let assertion = ProviderAssertion { provider, raw_claims: said };
        let id = assertion.subject().map_err(refuse)?;
        if let Some(finding) = check_name("the user's id", &id) {
            return Err(refuse(finding.message));
        }
        let sub = format!("{}:{id}", provider.id);
        let email = verified_email(&assertion.claims());
        let mut new = Account::new(assertion.authority(), assertion.relevant_claims(), email, self.now);
        // Somebody who is turned away leaves no row and takes no name, but an account that they have must learn
        // of it.
        let admission = assertion.check_requirements();
        let should_link = match admission.clone().and(check_accepts_new_users(provider)) {
            Ok(()) => true,
            Err(reason) => match self.store.find_account(&sub).await? {
                Some(account) => admission.is_ok() || account.is_linked(),
                None => return Err(refuse(format!("user {sub:?} {reason}"))),
            },
        };
        if should_link {
            new.link_to(assertion.upstream_ids());
        }
        match self.store.upsert_account(sub.clone(), new).await? {
            AccountUpsert::Stored(account) => upstream_user(provider, sub.clone(), &account)
                .map_err(|reason| refuse(format!("user {sub:?} {reason}"))),
            AccountUpsert::LinkedToAnother => Err(refuse(format!(
                "user {sub:?} had another `sub` at the provider when they first signed in, so this is somebody \
                 else; to give them the name, run `grantry users unlink` for that user"
            ))),
        }
    }
}

/// The checks of the config refuse a provider that fails this, but a stored revision may have one. It then
/// keeps the users that it has.
fn check_accepts_new_users(provider: &RegisteredProvider) -> Result<(), String> {
    if provider.is_unintentionally_open() {
        return Err("is new, and anybody can make an account at this provider; give it `require_claims` or \
                    `allow_anyone: true`"
            .into());
    }
    Ok(())
}

/// `None` while they, their provider or their plugin are out of service.
pub fn account_user(registry: &Registry, sub: &str, account: &Account) -> Option<User> {
    let (source, _) = sub.split_once(':')?;
    if account.authority == plugin::AUTHORITY {
        return plugin::plugin_user(source, sub, account).filter(|_| registry.has_grant_plugin(source));
    }
    upstream_user(registry.provider(source)?, sub.to_owned(), account).ok()
}

pub fn email_of_account(registry: &Registry, sub: &str, account: &Account) -> Option<String> {
    verified_email(&account_user(registry, sub, account)?.claims)
}

fn upstream_user(provider: &Arc<RegisteredProvider>, sub: String, account: &Account) -> Result<User, String> {
    let assertion = ProviderAssertion { provider, raw_claims: &account.assertion };
    if account.disabled || !account.has_authority(&assertion.authority()) {
        return Err("is disabled".into());
    }
    assertion.check_requirements()?;
    let claims = assertion.claims();
    let username = ["preferred_username", "email"].iter().find_map(|name| claims.get(*name)?.as_str());
    Ok(User {
        username: username.unwrap_or(&sub).to_owned(),
        binding: UserBinding { sub, epoch: account.epoch },
        provider: provider.clone(),
        roles: assertion.roles(),
        claims,
        asserted_at: Some(account.signed_in_at),
    })
}
