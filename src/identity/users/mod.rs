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

/// How long a provider's assertion of the role `admin` lasts. It is short, because Grantry is not notified when a
/// provider removes the role.
const ASSERTED_ADMIN_LIFETIME: Period = Period::from_secs(3600);

/// An enabled user, with the roles and claims that the current config gives them.
#[derive(Clone)]
pub struct User {
    /// The `sub` and the epoch that the user's tokens and sessions are bound to.
    pub binding: UserBinding,
    pub username: String,
    pub provider: Arc<RegisteredProvider>,
    pub roles: BTreeSet<String>,
    pub claims: JsonObject,
    /// When the provider or plugin last asserted this user. `None` for a local user.
    asserted_at: Option<Timestamp>,
}

impl User {
    pub fn sub(&self) -> &str {
        &self.binding.sub
    }

    /// Whether the user has one of the required roles. `None` requires no role.
    pub fn has_any_role(&self, roles: Option<&NameSet>) -> bool {
        roles.is_none_or(|roles| !roles.is_disjoint(&self.roles))
    }

    pub fn is_admin(&self, now: Timestamp) -> bool {
        self.roles.contains(ADMIN_ROLE)
            && self.asserted_at.is_none_or(|asserted_at| now < asserted_at + ASSERTED_ADMIN_LIFETIME)
    }

    /// Whether the provider's `reauthenticate_after` has passed since the user last signed in there.
    pub fn must_reauthenticate(&self, now: Timestamp) -> bool {
        self.asserted_at
            .zip(self.provider.login_lifetime())
            .is_some_and(|(asserted_at, period)| now >= asserted_at + period)
    }
}

impl UserDirectory<'_> {
    /// Finds the user that a token or a session is bound to. Returns `None` also if the user has a new epoch: their
    /// tokens were revoked, or the name belongs to another person.
    pub async fn user_with_binding(&self, binding: &UserBinding) -> Result<Option<User>, StoreError> {
        Ok(self.user_with_sub(&binding.sub).await?.filter(|user| user.binding == *binding))
    }

    /// Like [`Self::user`], but without a query, so that it works with the registry of a plan that is not applied yet.
    /// `account` is the user's stored account, if they have one.
    pub fn user_as_declared(&self, binding: &UserBinding, account: Option<&Account>) -> Option<User> {
        let user = match self.registry.local_user_by_sub(&binding.sub) {
            Some(local) => self.local_user_if_enabled(local),
            None => account_user(self.registry, &binding.sub, account?),
        };
        user.filter(|user| user.binding == *binding)
    }

    pub(super) fn local_user_if_enabled(&self, local: &RegisteredUser) -> Option<User> {
        if local.is_disabled() {
            return None;
        }
        Some(User {
            binding: UserBinding { sub: local.sub().to_owned(), epoch: local.binding.epoch },
            username: local.username.clone(),
            provider: self.registry.enabled_provider(LOCAL_PROVIDER)?.clone(),
            roles: (*local.roles).clone(),
            claims: local.claims.clone(),
            asserted_at: None,
        })
    }

    /// Checks a provider's assertion against the config, and creates or updates the user's account.
    pub async fn admit_from_provider(
        &self,
        provider: &Arc<RegisteredProvider>,
        raw_claims: &JsonObject,
    ) -> Result<User, LoginError> {
        let refuse = |reason| LoginError::NotAdmitted(reason, provider.origin.clone());
        let assertion = ProviderAssertion { provider, raw_claims };
        let id = assertion.subject().map_err(refuse)?;
        if let Some(violation) = check_name("the user's id", &id) {
            return Err(refuse(violation.message));
        }

        let sub = format!("{}:{id}", provider.id);
        let email = verified_email(&assertion.claims());
        let mut new_account =
            Account::new(assertion.authority(), assertion.claims_to_store(), email, self.now);

        // A new user who is refused gets no account and so reserves no name. An existing account is updated even so,
        // because the new assertion must end its sessions and tokens.
        let admission = assertion.check_requirements();
        let should_link = match admission.clone().and(check_accepts_new_users(provider)) {
            Ok(()) => true,
            Err(reason) => match self.store.find_account(&sub).await? {
                // A refused user must not link an unlinked account to themselves. A linked account needs the ids even
                // so, because the store updates it only if they match.
                Some(account) => admission.is_ok() || account.is_linked_to_upstream_id(),
                None => return Err(refuse(format!("user {sub:?} {reason}"))),
            },
        };
        if should_link {
            new_account.link_to(assertion.upstream_ids());
        }

        match self.store.upsert_account(sub.clone(), new_account).await? {
            AccountUpsert::Stored(account) => upstream_user(provider, sub.clone(), &account)
                .map_err(|reason| refuse(format!("user {sub:?} {reason}"))),
            AccountUpsert::LinkedToAnother => Err(refuse(format!(
                "user {sub:?} had another `sub` at the provider when they first signed in, so this is somebody \
                 else; to give them the name, run `grantry users unlink` for that user"
            ))),
        }
    }
}

/// Refuses new users of a provider at which anybody can sign up. The config checks refuse such a provider, but a
/// stored revision may contain one. Its existing users keep working.
fn check_accepts_new_users(provider: &RegisteredProvider) -> Result<(), String> {
    if provider.is_unintentionally_open() {
        return Err("is new, and anybody can make an account at this provider; give it `require_claims` or \
                    `allow_anyone: true`"
            .into());
    }
    Ok(())
}

/// The user of a stored account. Returns `None` if the account, its provider or its plugin is disabled or removed.
pub fn account_user(registry: &Registry, sub: &str, account: &Account) -> Option<User> {
    // The `sub` of an account starts with the name of its provider or plugin.
    let (source, _) = sub.split_once(':')?;
    if account.authority == plugin::AUTHORITY {
        return if registry.has_grant_plugin(source) {
            plugin::plugin_user(source, sub, account)
        } else {
            None
        };
    }
    upstream_user(registry.enabled_provider(source)?, sub.to_owned(), account).ok()
}

/// The verified email address of an account's user under this registry.
pub fn verified_email_of_account(registry: &Registry, sub: &str, account: &Account) -> Option<String> {
    verified_email(&account_user(registry, sub, account)?.claims)
}

/// The user of a provider's account under the current config. The error completes the sentence "user X ...".
fn upstream_user(provider: &Arc<RegisteredProvider>, sub: String, account: &Account) -> Result<User, String> {
    let assertion = ProviderAssertion { provider, raw_claims: &account.unmapped_claims };
    if account.disabled || !account.is_from_authority(&assertion.authority()) {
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
