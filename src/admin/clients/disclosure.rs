//! Showing client secrets in API responses. The audit event is stored first, so no secret is shown without
//! one.

use std::sync::Arc;

use serde_json::json;

use super::{UnsealedSecret, unseal_api_client_secrets};
use crate::{
    admin::AdminResult,
    crypto::Purpose,
    model::{CredentialRole, Period, Record},
    oauth::Engine,
    telemetry::{Actor, AuditEvent},
};

/// The audit action for showing a client's secret.
pub const SECRET_SHOWN: &str = "secret.show";
/// The audit action for showing a token's value.
pub const TOKEN_SHOWN: &str = "token.show";
/// The target of an event about several clients.
const SEVERAL_CLIENTS: &str = "*";
/// The most client ids that one event lists.
const MAX_NAMES: usize = 20;
/// A client that reads its own registration from one address causes one event in this period.
const SELF_READ_AUDIT_INTERVAL: Period = Period::from_secs(3600);

/// Permission to put client secrets in a response. A value that allows it exists only once the audit trail
/// has an event for it.
#[derive(Clone, Copy)]
pub struct Disclosure {
    is_allowed: bool,
}

impl Disclosure {
    /// Shows no secret.
    pub const NONE: Self = Self { is_allowed: false };
    /// Shows the secret in the response to the write that set it. That write has its own audit event.
    pub const FOR_NEW_SECRET: Self = Self { is_allowed: true };

    /// Stores one event for all the secrets of `records`, however many there are.
    pub async fn for_clients(engine: &Engine, by: &Actor, records: &[Arc<Record>]) -> AdminResult<Self> {
        let Some(event) = audit_event(engine, by, records) else { return Ok(Self::NONE) };
        engine.services.store.record_audit_event(event).await?;
        Ok(Self { is_allowed: true })
    }

    /// Stores an event for a client that reads its own registration. Anybody can register a client, so
    /// repeated reads must not fill the audit trail.
    pub async fn for_own_registration(
        engine: &Engine,
        by: &Actor,
        record: &Arc<Record>,
    ) -> AdminResult<Self> {
        let Some(event) = audit_event(engine, by, std::slice::from_ref(record)) else {
            return Ok(Self::NONE);
        };
        let store = &engine.services.store;
        let now = event.at;
        let key =
            engine.services.vault.digest_json(Purpose::Counter, json!([SECRET_SHOWN, record.id.0, by.ip]));
        // The stored entry has no content. While it exists, a read by this client from this address is already audited.
        if store.get_transient(key, now).await?.is_none() {
            store
                .with_audit_events([event])
                .put_transient(key, String::new(), now + SELF_READ_AUDIT_INTERVAL)
                .await?;
        }
        Ok(Self { is_allowed: true })
    }

    /// Returns the client's newest secret, if it may be shown. One that has not expired is preferred.
    /// `record` must be one of the records that this value
    /// was made for.
    pub fn reveal(self, engine: &Engine, record: &Record) -> AdminResult<Option<UnsealedSecret>> {
        if !self.is_allowed {
            return Ok(None);
        }
        let now = engine.services.clock.now();
        let secrets = unseal_api_client_secrets(&engine.services.vault, record)?;
        Ok(secrets.into_iter().min_by_key(|secret| secret.expires.is_some_and(|expires| expires <= now)))
    }
}

/// Builds the event for showing the secrets of `records`. Returns `None` if no secret would be shown.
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
        (all, 0) => Some(by.event(SECRET_SHOWN, SEVERAL_CLIENTS, now).detail(all.join(", "))),
        (first, more) => Some(
            by.event(SECRET_SHOWN, SEVERAL_CLIENTS, now)
                .detail(format!("{} and {more} more", first.join(", "))),
        ),
    }
}

fn has_secret_to_show(record: &Record) -> bool {
    let mut secrets = record.declared.credentials_for(CredentialRole::Secret);
    !record.declared.origin.is_file() && secrets.any(|secret| secret.sealed.is_some())
}
