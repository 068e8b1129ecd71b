//! Showing clients' secrets. The audit event is stored first, so nothing is shown without one.

use std::sync::Arc;

use serde_json::json;

use super::stored_secret;
use crate::{
    admin::Result,
    crypto::Purpose,
    model::{CredentialRole, Period, Record},
    oauth::Engine,
    telemetry::{Actor, AuditEvent},
};

pub const SECRET_SHOWN: &str = "secret.show";
pub const TOKEN_SHOWN: &str = "token.show";
/// The target of an event about several clients.
const SEVERAL: &str = "*";
const MAX_NAMES: usize = 20;
/// How long one event stands for a self-registered client's reads from one address.
const SELF_READ_AUDIT_INTERVAL: Period = Period::from_secs(3600);

/// Says whether a reply may hold clients' secrets. One that may is proof that the audit trail tells of it.
#[derive(Clone, Copy)]
pub struct Disclosure {
    is_allowed: bool,
}

impl Disclosure {
    pub const NONE: Self = Self { is_allowed: false };
    /// For the reply to the write that set the secret. That write has its own event.
    pub const FOR_NEW_SECRET: Self = Self { is_allowed: true };

    /// Stores one event for all the secrets of `records`, however many there are.
    pub async fn for_clients(engine: &Engine, by: &Actor, records: &[Arc<Record>]) -> Result<Self> {
        let Some(event) = audit_event(engine, by, records) else { return Ok(Self::NONE) };
        engine.services.store.record_audit_event(event).await?;
        Ok(Self { is_allowed: true })
    }

    /// For a client that reads its own registration. Anybody may be such a client, so repeats add no events.
    pub async fn for_own_registration(engine: &Engine, by: &Actor, record: &Arc<Record>) -> Result<Self> {
        let Some(event) = audit_event(engine, by, std::slice::from_ref(record)) else {
            return Ok(Self::NONE);
        };
        let (store, now) = (&engine.services.store, event.at);
        let key =
            engine.services.vault.digest_json(Purpose::Counter, json!([SECRET_SHOWN, record.id.0, by.ip]));
        if store.get_transient(key, now).await?.is_none() {
            store
                .with_audit_events([event])
                .put_transient(key, String::new(), now + SELF_READ_AUDIT_INTERVAL)
                .await?;
        }
        Ok(Self { is_allowed: true })
    }

    /// `record` is one of those that this was made for.
    pub fn reveal(self, engine: &Engine, record: &Record) -> Result<Option<String>> {
        if !self.is_allowed {
            return Ok(None);
        }
        Ok(stored_secret(&engine.services.vault, record, CredentialRole::Secret)?)
    }
}

/// `None` if no secret would be shown.
fn audit_event(engine: &Engine, by: &Actor, records: &[Arc<Record>]) -> Option<AuditEvent> {
    if !engine.settings().reveal_secrets {
        return None;
    }
    let mut owners = records.iter().filter(|record| has_secret_to_show(record));
    let names: Vec<_> =
        owners.by_ref().take(MAX_NAMES).map(|record| record.declared.declaration.key().1).collect();
    let now = engine.services.clock.now();
    match (names.as_slice(), owners.count()) {
        ([], _) => None,
        ([only], _) => Some(by.event(SECRET_SHOWN, *only, now)),
        (all, 0) => Some(by.event(SECRET_SHOWN, SEVERAL, now).detail(all.join(", "))),
        (first, more) => {
            Some(by.event(SECRET_SHOWN, SEVERAL, now).detail(format!("{} and {more} more", first.join(", "))))
        }
    }
}

fn has_secret_to_show(record: &Record) -> bool {
    let mut secrets = record.declared.credentials_for(CredentialRole::Secret);
    !record.declared.origin.is_file() && secrets.any(|secret| secret.sealed.is_some())
}
