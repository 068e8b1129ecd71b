//! Declared users and identity providers.

use std::{
    collections::HashSet,
    ops::Deref,
    sync::{Arc, Mutex},
};

use crate::{
    model::{Credential, LocalUser, Origin, Provider, Record},
    store::RecordBinding,
};

pub struct RegisteredUser {
    declared: Arc<LocalUser>,
    pub binding: RecordBinding,
    pub origin: Origin,
    /// `None` while an optional password is missing.
    pub password: Option<Credential>,
    /// By the emergency stop.
    pub disabled: bool,
}

impl RegisteredUser {
    pub(super) fn new(declared: Arc<LocalUser>, record: &Record) -> Self {
        Self {
            declared,
            binding: RecordBinding::of(record),
            origin: record.declared.origin.clone(),
            password: record.declared.credentials.first().cloned(),
            disabled: record.disabled,
        }
    }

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

pub struct RegisteredProvider {
    declared: Arc<Provider>,
    pub origin: Origin,
    pub sealed_secret: Option<String>,
    /// The configured claims that the log need not report as missing any more.
    pub settled_claims: Mutex<HashSet<String>>,
}

impl RegisteredProvider {
    pub(super) fn new(declared: Arc<Provider>, record: &Record) -> Self {
        let sealed_secret =
            record.declared.credentials.iter().find_map(|credential| credential.sealed.clone());
        Self {
            declared,
            origin: record.declared.origin.clone(),
            sealed_secret,
            settled_claims: Mutex::default(),
        }
    }

    /// Stands for a plugin that vouches for users of its own. Nobody signs in through it in a browser.
    pub fn for_plugin(name: &str) -> Self {
        let declared = Arc::new(Provider { id: name.to_owned(), ..Provider::default() });
        Self { declared, origin: Origin::BuiltIn, sealed_secret: None, settled_claims: Mutex::default() }
    }
}

impl Deref for RegisteredProvider {
    type Target = Provider;

    fn deref(&self) -> &Provider {
        &self.declared
    }
}
