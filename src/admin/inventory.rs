//! Clients and their secrets, as an operator needs to see them.

use schemars::JsonSchema;
use serde::Serialize;

use super::Result;
use crate::{
    model::{Credential, CredentialRole, ObjectKind, Period, Record, Timestamp},
    oauth::{Engine, Services},
    registry::{RegisteredClient, Registry},
    store::{ClientUses, Store},
};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "State")]
pub enum ServiceState {
    Enabled,
    /// By the emergency stop.
    Disabled,
    /// By the config, for as long as `reason` holds.
    Stopped,
    /// From the files, and still stored.
    Removed,
}

#[derive(Serialize, JsonSchema)]
pub struct ClientRow {
    pub client_id: String,
    pub origin: String,
    pub state: ServiceState,
    pub reason: Option<String>,
    pub last_used: Option<Timestamp>,
    pub secrets: Vec<SecretRow>,
}

#[derive(Serialize, JsonSchema)]
pub struct SecretRow {
    /// `secret`, `api_key` or `password`.
    pub field: &'static str,
    /// Where a file takes it from, such as `env BILLING_SECRET`.
    pub source: Option<String>,
    pub expires: Option<Timestamp>,
    /// It has left the files, and lasts only through `server.reconcile.secret_overlap`.
    pub replaced: bool,
    pub last_used: Option<Timestamp>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Expiring")]
pub struct ExpiringSecret {
    /// `client` or `user`.
    pub kind: String,
    pub name: String,
    pub origin: String,
    #[serde(flatten)]
    pub secret: SecretRow,
}

pub(super) fn state_of(record: &Record, is_stopped: bool) -> ServiceState {
    match record.retirement {
        _ if record.disabled => ServiceState::Disabled,
        Some(_) => ServiceState::Removed,
        None if is_stopped => ServiceState::Stopped,
        None => ServiceState::Enabled,
    }
}

/// With those that were removed and could still return, or that stay disabled.
pub(super) async fn load_records(
    store: &Store,
    kind: ObjectKind,
    now: Timestamp,
) -> Result<(Registry, Vec<Record>)> {
    let everything = store.read_registry().await?;
    let matters = |record: &&Record| {
        record.declared.declaration.key().0 == kind
            && (record.disabled || record.retirement.is_none_or(|retirement| now < retirement.undo_until))
    };
    let mut records: Vec<_> = everything.records.iter().filter(matters).cloned().collect();
    records.sort_by(|left, right| left.declared.declaration.key().cmp(&right.declared.declaration.key()));
    Ok((Registry::from_changes(everything), records))
}

pub async fn list_clients(
    Services { store, clock, .. }: &Services,
    overlap: Period,
) -> Result<Vec<ClientRow>> {
    let now = clock.now();
    let (registry, records) = load_records(store, ObjectKind::Client, now).await?;
    let uses = store.client_uses(&records.iter().map(|record| record.id).collect::<Vec<_>>()).await?;
    let rows = records.iter().map(|record| {
        let stoppage = registry.client_by_id(record.id).and_then(|client| client.disabled_reason(now));
        client_row(record, stoppage, &uses, overlap, now)
    });
    Ok(rows.collect())
}

fn client_row(
    record: &Record,
    stoppage: Option<&str>,
    uses: &ClientUses,
    overlap: Period,
    now: Timestamp,
) -> ClientRow {
    let reason = stoppage.filter(|_| !record.disabled);
    ClientRow {
        client_id: record.declared.declaration.key().1.to_owned(),
        origin: record.declared.origin.to_string(),
        state: state_of(record, reason.is_some()),
        reason: reason.map(|reason| format!("it {reason}")),
        last_used: uses.last_use_of_client(record.id),
        secrets: secret_rows(record, uses, overlap, now).collect(),
    }
}

#[derive(Serialize, JsonSchema)]
pub struct ClientUsage {
    #[serde(flatten)]
    row: ClientRow,
    /// Its stored access and refresh tokens that have not ended by themselves, counted up to 1000. The JWTs that it gets for itself are not stored.
    live_tokens: usize,
}

pub async fn client_usage(engine: &Engine, client: &RegisteredClient) -> Result<ClientUsage> {
    let (store, now) = (&engine.services.store, engine.services.clock.now());
    store.flush_uses().await?;
    let (uses, overlap) =
        (store.client_uses(&[client.binding.id]).await?, engine.settings().reconcile.secret_overlap);
    let row = client_row(&client.record, engine.disabled_reason(client, now), &uses, overlap, now);
    Ok(ClientUsage { row, live_tokens: store.count_live_tokens(client.binding, 1000, now).await? })
}

fn secret_rows<'r>(
    record: &'r Record,
    uses: &'r ClientUses,
    overlap: Period,
    now: Timestamp,
) -> impl Iterator<Item = SecretRow> + 'r {
    let is_user = record.declared.declaration.key().0 == ObjectKind::User;
    let shown = move |one: &&Credential| {
        one.role != CredentialRole::Registration
            && (one.replaced_at.is_none() || one.is_accepted(overlap, now))
    };
    record.declared.credentials.iter().filter(shown).map(move |one| SecretRow {
        field: match one.role {
            CredentialRole::ApiKey => "api_key",
            _ if is_user => "password",
            _ => "secret",
        },
        source: one.source.clone(),
        expires: one.valid_until(overlap),
        replaced: one.replaced_at.is_some(),
        last_used: uses.last_use_of_secret(record.id, one),
    })
}

/// Those that end within the notice, the soonest first.
pub async fn expiring_secrets(engine: &Engine) -> Result<Vec<ExpiringSecret>> {
    let (now, overlap) = (engine.services.clock.now(), engine.settings().reconcile.secret_overlap);
    let is_soon = |end: Option<Timestamp>| {
        end.is_some_and(|end| now < end && end <= now + Credential::EXPIRY_WARNING_PERIOD)
    };
    let holders = ObjectKind::TOKEN_OWNERS.into_iter().flat_map(|kind| engine.registry.records.all(kind));
    let holders: Vec<_> = holders
        .filter(|record| record.declared.credentials.iter().any(|one| is_soon(one.valid_until(overlap))))
        .collect();
    let uses = engine
        .services
        .store
        .client_uses(&holders.iter().map(|record| record.id).collect::<Vec<_>>())
        .await?;
    let rows = holders.into_iter().flat_map(|record| {
        let (kind, name) = record.declared.declaration.key();
        secret_rows(record, &uses, overlap, now).filter(|secret| is_soon(secret.expires)).map(move |secret| {
            ExpiringSecret {
                kind: kind.to_string(),
                name: name.to_owned(),
                origin: record.declared.origin.to_string(),
                secret,
            }
        })
    });
    let mut rows: Vec<_> = rows.collect();
    rows.sort_by_key(|row| row.secret.expires);
    Ok(rows)
}
