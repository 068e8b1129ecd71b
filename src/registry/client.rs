use std::{
    ops::Deref,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
};

use super::credentials::CredentialVerifier;
use crate::{
    model::{Client, Credential, CredentialRole, Origin, Record, Timestamp},
    policy::{BanReason, web_origin},
    store::{RecordBinding, Store},
};

/// A client in service, with all that authenticating it takes.
pub struct RegisteredClient {
    declared: Arc<Client>,
    pub record: Arc<Record>,
    pub binding: RecordBinding,
    pub origin: Origin,
    pub credentials: CredentialVerifier,
    /// Why the rest of the registry does not allow it. Files are refused instead, so it is never a file's.
    /// The text is for `stoppage`.
    ban: Option<Box<(BanReason, String)>>,
    /// The minute of the last use that was noted: with each credential, and then with none.
    last_recorded_minute: Box<[AtomicI64]>,
}

impl RegisteredClient {
    pub(super) fn new(
        declared: Arc<Client>,
        record: Arc<Record>,
        before: Option<&Self>,
        ban: Option<BanReason>,
    ) -> Self {
        let secrets = record.declared.credentials_for(CredentialRole::Secret).cloned().collect();
        Self {
            declared,
            binding: RecordBinding::of(&record),
            origin: record.declared.origin.clone(),
            credentials: CredentialVerifier::new(secrets, before.map(|client| &client.credentials)),
            last_recorded_minute: (0..=record.declared.credentials.len())
                .map(|_| AtomicI64::new(0))
                .collect(),
            record,
            ban: ban.map(|ban| Box::new((ban.clone(), format!("is disabled while {ban}")))),
        }
    }

    /// At most once a minute for each credential, so that a busy client costs no lock and no write.
    pub fn record_use(&self, with: Option<&Credential>, store: &Store, now: Timestamp) {
        let (all, with, minute) =
            (&self.record.declared.credentials, with.map(|one| one.fingerprint), now.0 / 60);
        let noted = &self.last_recorded_minute
            [all.iter().position(|own| Some(own.fingerprint) == with).unwrap_or(all.len())];
        if noted.load(Ordering::Relaxed) != minute {
            noted.store(minute, Ordering::Relaxed);
            store.buffer_client_use(self.binding.id, with, now);
        }
    }

    pub fn ban(&self) -> Option<&BanReason> {
        self.ban.as_ref().map(|ban| &ban.0)
    }

    /// Where its pages may run.
    pub fn web_origins(&self) -> impl Iterator<Item = String> {
        self.redirect_uris.iter().filter_map(|uri| web_origin(uri))
    }

    pub fn api_key(&self) -> Option<&Credential> {
        self.record.declared.credentials_for(CredentialRole::ApiKey).next()
    }

    /// Why neither it nor its tokens work, if that is so.
    pub fn disabled_reason(&self, now: Timestamp) -> Option<&str> {
        if self.record.disabled {
            Some("is disabled")
        } else if self.record.unused_until.is_some_and(|until| until <= now) {
            Some("registered itself and was never used")
        } else if self.needs_secret() && self.credentials.is_empty() {
            Some("has no secret, or its optional secret is missing")
        } else {
            self.ban.as_ref().map(|ban| ban.1.as_str())
        }
    }
}

impl Deref for RegisteredClient {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.declared
    }
}
