//! Explains why a user cannot be used, and finds the name of such a user. It runs only after a lookup has failed, and
//! its results are only for operators.

use super::{account_user_or_cause, provider_is_off, readable_name_of_account};
use crate::{
    identity::UserDirectory,
    model::{
        Decider, Declaration, Epoch, LOCAL_PROVIDER, ObjectKind, Record, RefusalCause, RevocationNote,
        describe_emergency_stop, describe_user,
    },
    registry::{RegisteredUser, Registry},
    store::{Account, Store, StoreError, StoredOwner},
};

/// A user as the database has them, in whatever state.
enum StoredUser {
    Local(Box<StoredOwner>),
    Account(Box<Account>),
}

impl UserDirectory<'_> {
    /// Why the user with this `sub` cannot be used, or `None` if they can. `epoch` is the one that a token is bound to.
    ///
    /// If several causes hold, a permanent one comes first, because undoing another would not help.
    pub async fn why_unusable(
        &self,
        sub: &str,
        epoch: Option<Epoch>,
    ) -> Result<Option<RefusalCause>, StoreError> {
        if let Some(reason) = self.describe_removal_or_revocation(sub, epoch).await? {
            return Ok(Some(reason.into()));
        }
        Ok(match find_stored_user(self.store, sub).await? {
            None => None,
            Some(StoredUser::Account(account)) => account_user_or_cause(self.registry, sub, &account).err(),
            // This replica's registry may not have the stop yet.
            Some(StoredUser::Local(owner)) if owner.record.disabled => {
                let user = describe_user(username_in(&owner.record), sub);
                let stop = describe_emergency_stop(owner.record.disabled_by.as_deref());
                Some(format!("user {user} {stop}").into())
            }
            Some(StoredUser::Local(_)) => self
                .registry
                .local_user_by_sub(sub)
                .and_then(|local| why_local_user_is_disabled(self.registry, local)),
        })
    }

    /// The permanent causes among those of [`Self::why_unusable`].
    pub async fn describe_removal_or_revocation(
        &self,
        sub: &str,
        epoch: Option<Epoch>,
    ) -> Result<Option<String>, StoreError> {
        let is_outdated = |current: Epoch| epoch.is_some_and(|epoch| epoch != current);
        let removal = self.store.find_removal(ObjectKind::User, sub).await?;
        let removed = |user: &str| match &removal {
            Some(removal) => format!("user {user} {}", removal.describe()),
            None => format!("user {user} no longer exists"),
        };
        let revoked = |user: &str, note: Option<&RevocationNote>| {
            RevocationNote::complete(&format!("all tokens of user {user} were revoked"), note)
        };

        Ok(match find_stored_user(self.store, sub).await? {
            None => Some(removed(&format!("{sub:?}"))),
            Some(StoredUser::Account(account)) if is_outdated(account.epoch) => {
                let user = describe_user(&readable_name_of_account(self.registry, sub, &account), sub);
                Some(revoked(&user, account.last_revocation.as_ref()))
            }
            Some(StoredUser::Account(_)) => None,
            Some(StoredUser::Local(owner)) => {
                let StoredOwner { record, last_revocation } = *owner;
                let user = describe_user(username_in(&record), sub);
                if record.retirement.is_some() {
                    Some(removed(&user))
                } else if is_outdated(record.epoch) && last_revocation.is_none() && removal.is_some() {
                    Some(format!("{}, and was then declared as a new user", removed(&user)))
                } else if is_outdated(record.epoch) {
                    Some(revoked(&user, last_revocation.as_ref()))
                } else {
                    None
                }
            }
        })
    }
}

/// Why a user who is in the config cannot sign in, or `None` if they can.
pub fn why_local_user_is_disabled(registry: &Registry, local: &RegisteredUser) -> Option<RefusalCause> {
    let user = describe_user(&local.username, local.sub());
    if local.disabled {
        return Some(format!("user {user} {}", describe_emergency_stop(local.disabled_by.as_deref())).into());
    }
    if local.password.is_none() {
        let reason = format!("user {user} is disabled, because their optional password is missing");
        let key = Decider::at_key(&local.origin, ObjectKind::User, local.sub(), "password");
        return Some(RefusalCause::decided_by(reason, key));
    }
    if registry.enabled_provider(LOCAL_PROVIDER).is_none() {
        return Some(provider_is_off(registry, LOCAL_PROVIDER, &user));
    }
    None
}

/// The name by which operators know the user with this `sub`, even if that user is disabled or removed. It is the
/// `sub` if nothing else is known.
pub async fn readable_name_of_user(
    registry: &Registry,
    store: &Store,
    sub: &str,
) -> Result<String, StoreError> {
    if let Some(local) = registry.local_user_by_sub(sub) {
        return Ok(local.username.clone());
    }
    Ok(match find_stored_user(store, sub).await? {
        Some(StoredUser::Local(owner)) => username_in(&owner.record).to_owned(),
        Some(StoredUser::Account(account)) => readable_name_of_account(registry, sub, &account),
        None => sub.to_owned(),
    })
}

/// An account takes precedence over a removed local user with the same `sub`.
async fn find_stored_user(store: &Store, sub: &str) -> Result<Option<StoredUser>, StoreError> {
    let local = store.find_owner_by_name(ObjectKind::User, sub).await?;
    if local.as_ref().is_none_or(|owner| owner.record.retirement.is_some())
        && let Some(account) = store.find_account(sub).await?
    {
        return Ok(Some(StoredUser::Account(Box::new(account))));
    }
    Ok(local.map(|owner| StoredUser::Local(Box::new(owner))))
}

fn username_in(record: &Record) -> &str {
    match &record.declared.declaration {
        Declaration::User(user) => &user.username,
        other => other.key().1,
    }
}
