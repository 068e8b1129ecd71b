//! Describes stored objects: their config keys, their origin, and what is wrong with them.

use std::{marker::PhantomData, sync::Arc};

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    problems::{self, EntryWarning},
    secrets,
};
use crate::{
    admin::inventory::{ServiceState, state_of},
    crypto::Purpose,
    model::{Declaration, ObjectKind, Origin, Record, Timestamp},
    oauth::Engine,
    policy::Catalog,
};

/// A stored client, scope, whitelist entry or blacklist entry.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Stored{Config}")]
pub struct EntryView<Config> {
    /// The object's number in paths. It stays the same when the object is renamed, and is never reused.
    id: i64,
    /// The value of the key that names the object: `client_id`, `name` or `uri`.
    name: String,
    /// The file and line that declare the object, or `the API`, `dynamic registration` or `built in`.
    origin: String,
    /// The object's entity tag, for `If-Match`. It changes whenever `config` or a secret changes.
    etag: String,
    /// Why the object cannot be replaced through an API. Null if it can.
    read_only: Option<String>,
    /// Whether the object can be deleted through an API.
    deletable: bool,
    /// Whether a client can get tokens. Other objects are always `enabled`.
    state: ServiceState,
    /// Why a client is `stopped`.
    reason: Option<String>,
    warnings: Vec<EntryWarning>,
    created_at: Timestamp,
    /// The object as a config file declares it. A PUT accepts this value unchanged.
    #[schemars(with = "Config")]
    config: Value,
    #[serde(skip)]
    config_type: PhantomData<fn() -> Config>,
}

impl<Config> EntryView<Config> {
    pub fn new(engine: &Engine, catalog: &Catalog<'_>, record: &Record) -> Self {
        let origin = &record.declared.origin;
        let now = engine.services.clock.now();
        let client = engine.registry.client_by_record_id(record.id);
        let stop_reason = client.and_then(|client| engine.disabled_reason(client, now));
        Self {
            id: record.id.0,
            name: record.declared.declaration.key().1.to_owned(),
            origin: origin.to_string(),
            etag: etag_of(engine, record),
            read_only: read_only_reason(record),
            deletable: matches!(origin, Origin::Api | Origin::Registration),
            state: state_of(record, stop_reason.is_some()),
            reason: if record.disabled { None } else { stop_reason.map(|reason| format!("it {reason}")) },
            warnings: problems::warnings(engine, catalog, record),
            created_at: record.created_at,
            config: as_config(record),
            config_type: PhantomData,
        }
    }
}

/// One page of the objects of a kind.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{Config}Page")]
pub struct EntryPage<Config> {
    /// How many objects match the query, on all pages.
    total: usize,
    /// The objects, in the order of their ids.
    items: Vec<EntryView<Config>>,
}

/// Describes at most `limit` of the `matching` records whose id is above `after`.
pub fn find_page<'r, Config>(
    engine: &Engine,
    matching: impl Iterator<Item = &'r Arc<Record>>,
    after: i64,
    limit: usize,
) -> EntryPage<Config> {
    let catalog = engine.catalog();
    let mut page = EntryPage { total: 0, items: Vec::new() };
    for record in matching {
        page.total += 1;
        if record.id.0 > after && page.items.len() < limit {
            page.items.push(EntryView::new(engine, &catalog, record));
        }
    }
    page
}

fn as_config(record: &Record) -> Value {
    let mut config = json!(record.declared.declaration);
    // The key is left out if it is empty, but a client without it would get the default scopes.
    if let Declaration::Client(client) = &record.declared.declaration {
        config["scopes"] = json!(client.scopes);
    }
    for (key, value) in secrets::as_config_keys(&record.declared) {
        config[key] = value;
    }
    config
}

/// The object's entity tag (RFC 9110 section 8.8.3), with its quotes. The digest is keyed, because it covers secrets.
pub fn etag_of(engine: &Engine, record: &Record) -> String {
    let declared = &record.declared;
    let fingerprints: Vec<_> = declared.credentials.iter().map(|credential| credential.fingerprint).collect();
    let state = json!([record.id.0, as_config(record), fingerprints, declared.notes.client_record_id]);
    let digest = engine.services.vault.digest_json(Purpose::Revision, state);
    format!("\"{}\"", hex::encode(&digest.0[..16]))
}

pub fn read_only_reason(record: &Record) -> Option<String> {
    let declared = &record.declared;
    let (kind, name) = declared.declaration.key();
    if declared.origin.is_file() {
        return Some(format!("the {kind} {name:?} is declared in {}; change it there", declared.origin));
    }
    if kind == ObjectKind::Client && declared.notes.from_document {
        return Some(
            "this client is defined by the metadata document at its client_id; change it there".into(),
        );
    }
    None
}
