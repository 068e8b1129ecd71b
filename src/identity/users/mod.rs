//! Users: the local users of the config, and the accounts of identity providers and plugins.
//!
//! An account stores what its provider last asserted. Roles and claims are worked out from that assertion at each
//! lookup, so a change to the provider's config applies without a new login.

pub(super) mod assertion;
pub(super) mod cause;
mod lookup;
pub(super) mod missing_claims;
mod plugin;

use std::{collections::BTreeSet, fmt, sync::Arc};

use self::assertion::{ProviderAssertion, UnmetRequirement};
use crate::{
    identity::{LoginError, UserDirectory},
    model::{
        ADMIN_ROLE, JsonObject, LOCAL_PROVIDER, NameSet, ObjectKind, Period, RefusalCause, Timestamp,
        UserBinding, describe_emergency_stop, describe_user,
    },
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

    /// The name by which operators know the user: the username, or the claim `name` if a provider sent no username.
    pub fn readable_name(&self) -> &str {
        let has_no_username = self.asserted_at.is_some() && self.username == self.sub();
        match self.claims.get("name").and_then(|name| name.as_str()) {
            Some(name) if has_no_username => name,
            _ => &self.username,
        }
    }

    /// Why [`Self::is_admin`] is false, for the log. `None` for an admin.
    pub fn why_not_admin(&self, now: Timestamp) -> Option<String> {
        if self.is_admin(now) {
            None
        } else if self.roles.contains(ADMIN_ROLE) {
            Some(format!(
                "user {self} must sign in again, because a provider's role admin lasts {ASSERTED_ADMIN_LIFETIME}"
            ))
        } else {
            Some(format!("user {self} lacks the role admin"))
        }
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

/// Names the user for operators, with their `sub` if that differs from their name.
impl fmt::Display for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&describe_user(self.readable_name(), self.sub()))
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
        let refuse = |reason: String| LoginError::NotAdmitted(reason.into());
        let assertion = ProviderAssertion { provider, raw_claims };
        let id = assertion.subject().map_err(refuse)?;
        if let Some(violation) = check_name("the user's id", &id) {
            return Err(refuse(violation.message));
        }

        let sub = format!("{}:{id}", provider.id);
        let email = verified_email(&assertion.claims());
        let describe = || describe_user(readable_name_in(&assertion.claims()).unwrap_or(&sub), &sub);
        let mut new_account =
            Account::new(assertion.authority(), assertion.claims_to_store(), email, self.now);

        // A new user who is refused gets no account and so reserves no name. An existing account is updated even so,
        // because the new assertion must end its sessions and tokens.
        let admission = assertion.check_requirements();
        let should_link = match admission.clone().and(check_accepts_new_users(provider)) {
            Ok(()) => true,
            Err(unmet) => match self.store.find_account(&sub).await? {
                // A refused user must not link an unlinked account to themselves. A linked account needs the ids even
                // so, because the store updates it only if they match.
                Some(account) => admission.is_ok() || account.is_linked_to_upstream_id(),
                None => return Err(LoginError::NotAdmitted(not_admitted(provider, &describe(), unmet))),
            },
        };
        if should_link {
            new_account.link_to(assertion.upstream_ids());
        }

        match self.store.upsert_account(sub.clone(), new_account).await? {
            AccountUpsert::Stored(account) => {
                upstream_user(provider, &sub, &account).map_err(LoginError::NotAdmitted)
            }
            AccountUpsert::LinkedToAnother => Err(refuse(format!(
                "user {} had another `sub` at the provider when they first signed in, so this is somebody \
                 else; to give them the name, run `grantry users unlink` for that user",
                describe()
            ))),
        }
    }
}

/// Refuses new users of a provider at which anybody can sign up. The config checks refuse such a provider, but a
/// stored revision may contain one. Its existing users keep working.
fn check_accepts_new_users(provider: &RegisteredProvider) -> Result<(), UnmetRequirement> {
    if provider.is_unintentionally_open() {
        let reason = "is new, and anybody can make an account at this provider; give it `require_claims` or \
                      `allow_anyone: true`";
        return Err(UnmetRequirement { reason: reason.into(), key: Some("require_claims") });
    }
    Ok(())
}

fn not_admitted(provider: &RegisteredProvider, user: &str, unmet: UnmetRequirement) -> RefusalCause {
    RefusalCause {
        reason: format!("user {user} {}", unmet.reason),
        decider: unmet.key.map(|key| provider.at_key(key)),
    }
}

/// The cause for a user whose identity provider is not among the enabled ones.
fn provider_is_off(registry: &Registry, id: &str, user: &str) -> RefusalCause {
    let decider = registry.at_key(ObjectKind::IdentityProvider, id, "enabled");
    let state = if decider.is_some() { "is disabled" } else { "was removed from the config" };
    RefusalCause { reason: format!("the identity provider {id:?} of user {user} {state}"), decider }
}

/// The user of a stored account. Returns `None` if the account, its provider or its plugin is disabled or removed.
pub fn account_user(registry: &Registry, sub: &str, account: &Account) -> Option<User> {
    account_user_or_cause(registry, sub, account).ok()
}

/// The user of a stored account, or why the account cannot be used.
pub fn account_user_or_cause(
    registry: &Registry,
    sub: &str,
    account: &Account,
) -> Result<User, RefusalCause> {
    let user = || describe_user(&readable_name_of_account(registry, sub, account), sub);
    let source = source_of_account(sub);
    if account.authority != plugin::AUTHORITY {
        let provider =
            registry.enabled_provider(source).ok_or_else(|| provider_is_off(registry, source, &user()))?;
        return upstream_user(provider, sub, account);
    }
    if !registry.has_grant_plugin(source) {
        return Err(format!("the plugin {source:?} of user {} was removed from the config", user()).into());
    }
    if account.disabled {
        return Err(
            format!("user {} {}", user(), describe_emergency_stop(account.disabled_by.as_ref())).into()
        );
    }
    plugin::plugin_user(source, sub, account)
        .ok_or_else(|| format!("the account of user {} is damaged", user()).into())
}

/// The name of an account's provider or plugin, with which its `sub` starts.
fn source_of_account(sub: &str) -> &str {
    sub.split_once(':').map_or("", |(source, _)| source)
}

/// Like [`User::readable_name`], for an account that may be unusable.
pub fn readable_name_of_account(registry: &Registry, sub: &str, account: &Account) -> String {
    let raw_claims = &account.unmapped_claims;
    let claims = match registry.enabled_provider(source_of_account(sub)) {
        _ if account.authority == plugin::AUTHORITY => return plugin::readable_name(sub, account),
        Some(provider) => &ProviderAssertion { provider, raw_claims }.claims(),
        None => raw_claims,
    };
    readable_name_in(claims).unwrap_or(sub).to_owned()
}

fn username_in(claims: &JsonObject) -> Option<&str> {
    ["preferred_username", "email"].iter().find_map(|name| claims.get(*name)?.as_str())
}

fn readable_name_in(claims: &JsonObject) -> Option<&str> {
    username_in(claims).or_else(|| claims.get("name")?.as_str())
}

/// The verified email address of an account's user under this registry.
pub fn verified_email_of_account(registry: &Registry, sub: &str, account: &Account) -> Option<String> {
    verified_email(&account_user(registry, sub, account)?.claims)
}

/// The user of a provider's account under the current config.
fn upstream_user(
    provider: &Arc<RegisteredProvider>,
    sub: &str,
    account: &Account,
) -> Result<User, RefusalCause> {
    let assertion = ProviderAssertion { provider, raw_claims: &account.unmapped_claims };
    let claims = assertion.claims();
    let user = || describe_user(readable_name_in(&claims).unwrap_or(sub), sub);
    if account.disabled {
        return Err(
            format!("user {} {}", user(), describe_emergency_stop(account.disabled_by.as_ref())).into()
        );
    }
    if !account.is_from_authority(&assertion.authority()) {
        let reason = format!(
            "user {} signed in before the provider {:?} changed how it identifies users",
            user(),
            provider.id
        );
        return Err(RefusalCause::decided_by(reason, &provider.origin));
    }
    assertion.check_requirements().map_err(|unmet| not_admitted(provider, &user(), unmet))?;
    Ok(User {
        username: username_in(&claims).unwrap_or(sub).to_owned(),
        binding: UserBinding { sub: sub.to_owned(), epoch: account.epoch },
        provider: provider.clone(),
        roles: assertion.roles(),
        claims,
        asserted_at: Some(account.signed_in_at),
    })
}
