//! A client in the registry.

use std::{
    ops::Deref,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
};

use super::credentials::CredentialVerifier;
use crate::{
    model::{
        Client, Credential, CredentialRole, Decider, ObjectKind, Origin, Record, Timestamp,
        describe_emergency_stop,
    },
    policy::{BanReason, web_origin},
    store::{RecordBinding, Store},
};

/// An active client, with everything that is needed to authenticate it. It dereferences to its declaration.
pub struct RegisteredClient {
    declared: Arc<Client>,
    pub record: Arc<Record>,
    /// The row id and epoch that the client's tokens are bound to.
    pub binding: RecordBinding,
    pub origin: Origin,
    pub credentials: CredentialVerifier,
    /// The blacklist entry or rule that forbids the client, and the text for [`Self::disabled_reason`]. A
    /// file's client is banned only while its team is held back.
    ban: Option<Box<(BanReason, String)>>,
    /// The text for [`Self::disabled_reason`] while the emergency stop holds.
    stop: Option<Box<str>>,
    /// The minute in which a use was last recorded. There is one slot for each credential, and a last slot
    /// for uses without a credential.
    last_recorded_minute: Box<[AtomicI64]>,
}

impl RegisteredClient {
    pub(super) fn new(
        declared: Arc<Client>,
        record: Arc<Record>,
        previous: Option<&Self>,
        ban: Option<BanReason>,
    ) -> Self {
        let secrets = record.declared.credentials_for(CredentialRole::Secret).cloned().collect();
        Self {
            declared,
            binding: RecordBinding::of(&record),
            origin: record.declared.origin.clone(),
            credentials: CredentialVerifier::new(secrets, previous.map(|client| &client.credentials)),
            last_recorded_minute: (0..=record.declared.credentials.len())
                .map(|_| AtomicI64::new(0))
                .collect(),
            stop: record.disabled.then(|| describe_emergency_stop(record.disabled_by.as_deref()).into()),
            record,
            ban: ban.map(|ban| Box::new((ban.clone(), format!("is disabled while {ban}")))),
        }
    }

    /// Records that the client was used with `credential`. It does so at most once a minute for each credential, so that
    /// a busy client costs no lock and no write.
    pub fn record_use(&self, credential: Option<&Credential>, store: &Store, now: Timestamp) {
        let credentials = &self.record.declared.credentials;
        let fingerprint = credential.map(|credential| credential.fingerprint);
        let position = credentials.iter().position(|stored| Some(stored.fingerprint) == fingerprint);
        let last_minute = &self.last_recorded_minute[position.unwrap_or(credentials.len())];

        let minute = now.0 / 60;
        if last_minute.load(Ordering::Relaxed) != minute {
            last_minute.store(minute, Ordering::Relaxed);
            store.buffer_client_use(self.binding.id, fingerprint, now);
        }
    }

    pub fn ban(&self) -> Option<&BanReason> {
        self.ban.as_ref().map(|ban| &ban.0)
    }

    /// The web origins (scheme, host and port) of the client's redirect URIs, from which CORS requests are allowed.
    pub fn web_origins(&self) -> impl Iterator<Item = String> {
        self.redirect_uris.iter().filter_map(|uri| web_origin(uri))
    }

    pub fn api_key(&self) -> Option<&Credential> {
        self.record.declared.credentials_for(CredentialRole::ApiKey).next()
    }

    /// Why the client and its tokens do not work, or `None` if they do. The text completes a sentence that
    /// begins with the client.
    pub fn disabled_reason(&self, now: Timestamp) -> Option<&str> {
        if let Some(stop) = &self.stop {
            Some(&**stop)
        } else if self.has_lapsed(now) {
            Some("registered itself and was never used")
        } else if self.lacks_secret() && self.origin.is_file() {
            Some("has no secret, because its optional secret is missing")
        } else if self.lacks_secret() {
            Some("has no secret")
        } else {
            self.ban.as_ref().map(|ban| ban.1.as_str())
        }
    }

    /// The declaration that [`Self::disabled_reason`] comes from, if it comes from one.
    pub fn disabling_declaration(&self, now: Timestamp) -> Option<Decider> {
        if self.stop.is_some() || self.has_lapsed(now) {
            None
        } else if self.lacks_secret() {
            Some(self.at_key("secret"))
        } else {
            self.ban().map(|ban| ban.origin().into())
        }
    }

    /// One of the client's keys, as the decider of a refusal.
    pub fn at_key(&self, key: &'static str) -> Decider {
        Decider::at_key(&self.origin, ObjectKind::Client, &self.client_id, key)
    }

    fn has_lapsed(&self, now: Timestamp) -> bool {
        self.record.unused_until.is_some_and(|until| until <= now)
    }

    fn lacks_secret(&self) -> bool {
        self.needs_secret() && self.credentials.is_empty()
    }
}

impl Deref for RegisteredClient {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.declared
    }
}
