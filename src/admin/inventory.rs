//! Lists clients and their secrets for operators, with their state and last use.

use schemars::JsonSchema;
use serde::Serialize;

use super::AdminResult;
use crate::{
    model::{Attribution, Credential, CredentialRole, ObjectKind, Period, Record, Timestamp},
    oauth::{Engine, Services},
    registry::{RegisteredClient, Registry},
    store::{ClientUses, Store},
};

/// Whether a client or user can get tokens.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "State")]
pub enum ServiceState {
    Enabled,
    /// Disabled by the emergency stop.
    Disabled,
    /// Not usable under the current config, for example because a rule forbids it or its secret is missing.
    Stopped,
    /// Removed from the config files, but still stored for the undo window.
    Removed,
}

/// A client's state, secrets and last use.
#[derive(Serialize, JsonSchema)]
pub struct ClientRow {
    pub client_id: String,
    pub origin: String,
    pub state: ServiceState,
    /// Why the client is stopped, if it is.
    pub reason: Option<String>,
    /// Who disabled the client, and when. Null if it is not disabled, or if that was not recorded.
    pub stop: Option<Attribution>,
    pub last_used: Option<Timestamp>,
    pub secrets: Vec<SecretRow>,
}

/// One secret of a client or user, without its value.
#[derive(Serialize, JsonSchema)]
pub struct SecretRow {
    /// `secret`, `api_key` or `password`.
    pub field: &'static str,
    /// Where the config file gets the secret from, such as `env BILLING_SECRET`.
    pub source: Option<String>,
    /// The secret's `version`. It is 1 unless the config sets another.
    pub version: u32,
    pub expires: Option<Timestamp>,
    /// Whether the secret has left the config files and is accepted only until
    /// `server.reconcile.secret_overlap` ends.
    pub replaced: bool,
    pub last_used: Option<Timestamp>,
}

/// A secret that expires soon, and its owner.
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

/// Reads the registry, and the records of one kind sorted by name. The records include retired ones that are
/// within the undo window or are disabled.
pub(super) async fn load_records(
    store: &Store,
    kind: ObjectKind,
    now: Timestamp,
) -> AdminResult<(Registry, Vec<Record>)> {
    let everything = store.read_registry().await?;
    let is_listed = |record: &&Record| {
        record.declared.declaration.key().0 == kind
            && (record.disabled || record.retirement.is_none_or(|retirement| now < retirement.undo_until))
    };
    let mut records: Vec<_> = everything.records.iter().filter(is_listed).cloned().collect();
    records.sort_by(|left, right| left.declared.declaration.key().cmp(&right.declared.declaration.key()));
    Ok((Registry::from_changes(everything), records))
}

/// Lists every client. `overlap` is `server.reconcile.secret_overlap`.
pub async fn list_clients(
    Services { store, clock, .. }: &Services,
    overlap: Period,
) -> AdminResult<Vec<ClientRow>> {
    let now = clock.now();
    let (registry, records) = load_records(store, ObjectKind::Client, now).await?;
    let uses = store.client_uses(&records.iter().map(|record| record.id).collect::<Vec<_>>()).await?;
    let rows = records.iter().map(|record| {
        let disabled_reason =
            registry.client_by_record_id(record.id).and_then(|client| client.disabled_reason(now));
        client_row(record, disabled_reason, &uses, overlap, now)
    });
    Ok(rows.collect())
}

fn client_row(
    record: &Record,
    disabled_reason: Option<&str>,
    uses: &ClientUses,
    overlap: Period,
    now: Timestamp,
) -> ClientRow {
    // The state `disabled` needs no reason.
    let reason = if record.disabled { None } else { disabled_reason };
    ClientRow {
        client_id: record.declared.declaration.key().1.to_owned(),
        origin: record.declared.origin.to_string(),
        state: state_of(record, reason.is_some()),
        reason: reason.map(|reason| format!("it {reason}")),
        stop: record.disabled_by.as_deref().cloned(),
        last_used: uses.last_use_of_client(record.id),
        secrets: secret_rows(record, uses, overlap, now).collect(),
    }
}

/// A client's state, secrets and last use, and the number of its tokens.
#[derive(Serialize, JsonSchema)]
pub struct ClientUsage {
    #[serde(flatten)]
    row: ClientRow,
    /// The number of the client's stored access and refresh tokens that are unexpired, counted up to 1000.
    /// JWTs that the client gets for itself are not stored.
    live_tokens: usize,
}

pub async fn client_usage(engine: &Engine, client: &RegisteredClient) -> AdminResult<ClientUsage> {
    let store = &engine.services.store;
    let now = engine.services.clock.now();
    // The latest uses may still be only in this process's memory.
    store.flush_token_and_client_uses().await?;
    let uses = store.client_uses(&[client.binding.id]).await?;
    let overlap = engine.settings().reconcile.secret_overlap;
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
    let is_shown = move |credential: &&Credential| {
        credential.role != CredentialRole::Registration
            && (credential.replaced_at.is_none() || credential.is_accepted(overlap, now))
    };
    record.declared.credentials.iter().filter(is_shown).map(move |credential| SecretRow {
        field: match credential.role {
            CredentialRole::ApiKey => "api_key",
            _ if is_user => "password",
            _ => "secret",
        },
        source: credential.source.clone(),
        version: credential.version.unwrap_or(1),
        expires: credential.valid_until(overlap),
        replaced: credential.replaced_at.is_some(),
        last_used: uses.last_use_of_secret(record.id, credential),
    })
}

/// Lists the secrets that expire within the warning period, soonest first.
pub async fn expiring_secrets(engine: &Engine) -> AdminResult<Vec<ExpiringSecret>> {
    let now = engine.services.clock.now();
    let overlap = engine.settings().reconcile.secret_overlap;
    let is_soon = |end: Option<Timestamp>| {
        end.is_some_and(|end| now < end && end <= now + Credential::EXPIRY_WARNING_PERIOD)
    };
    let owners = ObjectKind::TOKEN_OWNERS.into_iter().flat_map(|kind| engine.registry.records.all(kind));
    let owners: Vec<_> = owners
        .filter(|record| {
            record.declared.credentials.iter().any(|credential| is_soon(credential.valid_until(overlap)))
        })
        .collect();
    let ids: Vec<_> = owners.iter().map(|record| record.id).collect();
    let uses = engine.services.store.client_uses(&ids).await?;

    let mut rows = Vec::new();
    for record in owners {
        let (kind, name) = record.declared.declaration.key();
        for secret in secret_rows(record, &uses, overlap, now).filter(|secret| is_soon(secret.expires)) {
            let origin = record.declared.origin.to_string();
            rows.push(ExpiringSecret { kind: kind.to_string(), name: name.to_owned(), origin, secret });
        }
    }
    rows.sort_by_key(|row| row.secret.expires);
    Ok(rows)
}
