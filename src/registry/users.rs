//! Local users and identity providers in the registry.

use std::{
    collections::HashSet,
    ops::Deref,
    sync::{Arc, Mutex},
};

use crate::{
    model::{Attribution, Credential, Decider, LocalUser, ObjectKind, Origin, Provider, Record},
    store::RecordBinding,
};

/// An active local user. It dereferences to its declaration.
pub struct RegisteredUser {
    declared: Arc<LocalUser>,
    /// The row id and epoch that the user's tokens are bound to.
    pub binding: RecordBinding,
    pub origin: Origin,
    /// `None` while an optional password is missing.
    pub password: Option<Credential>,
    /// Whether the emergency stop has disabled the user.
    pub disabled: bool,
    /// Who disabled the user, if that is known.
    pub disabled_by: Option<Box<Attribution>>,
}

impl RegisteredUser {
    pub(super) fn new(declared: Arc<LocalUser>, record: &Record) -> Self {
        Self {
            declared,
            binding: RecordBinding::of(record),
            origin: record.declared.origin.clone(),
            password: record.declared.credentials.first().cloned(),
            disabled: record.disabled,
            disabled_by: record.disabled_by.clone(),
        }
    }

    /// Whether the user is disabled by the emergency stop or has no password.
    pub fn is_disabled(&self) -> bool {
        self.disabled || self.password.is_none()
    }
}

impl Deref for RegisteredUser {
    type Target = LocalUser;

    fn deref(&self) -> &LocalUser {
        &self.declared
    }
}

/// An identity provider. It dereferences to its declaration.
pub struct RegisteredProvider {
    declared: Arc<Provider>,
    pub origin: Origin,
    /// The client secret that Grantry sends to the provider.
    pub sealed_secret: Option<String>,
    /// The configured claims whose absence is not logged: those that the provider has sent for some user, and the
    /// headers of a proxy that were already logged as missing.
    pub claims_not_to_warn_about: Mutex<HashSet<String>>,
}

impl RegisteredProvider {
    pub(super) fn new(declared: Arc<Provider>, record: &Record) -> Self {
        let sealed_secret =
            record.declared.credentials.iter().find_map(|credential| credential.sealed.clone());
        Self {
            declared,
            origin: record.declared.origin.clone(),
            sealed_secret,
            claims_not_to_warn_about: Mutex::default(),
        }
    }

    /// One of the provider's keys, as the decider of a refusal.
    pub fn at_key(&self, key: &'static str) -> Decider {
        Decider::at_key(&self.origin, ObjectKind::IdentityProvider, &self.id, key)
    }

    /// A stand-in provider for a plugin that authenticates its own users. Nobody signs in through it in a
    /// browser.
    pub fn for_plugin(name: &str) -> Self {
        let declared = Arc::new(Provider { id: name.to_owned(), ..Provider::default() });
        Self {
            declared,
            origin: Origin::BuiltIn,
            sealed_secret: None,
            claims_not_to_warn_about: Mutex::default(),
        }
    }
}

impl Deref for RegisteredProvider {
    type Target = Provider;

    fn deref(&self) -> &Provider {
        &self.declared
    }
}
