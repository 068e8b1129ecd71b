//! Reading the declared objects.

use std::time::{Duration, Instant};

use sea_orm::{
    AccessMode, ColumnTrait, Condition, ConnectionTrait, DatabaseTransaction, DbBackend, EntityTrait,
    IsolationLevel, QueryFilter, QueryOrder, QuerySelect, Select, TransactionTrait,
};

use super::{
    generations::{Continuity, read_state},
    keys, lines,
};
use crate::{
    model::{
        Credential, Declaration, DeclaredObject, Epoch, ObjectKind, Origin, Record, RecordId, Retirement,
        Revision, SealedSigningKey, Timestamp, deduplicate_client,
    },
    store::{
        Generation, ROWS_PER_STATEMENT, Result, Store, StoreError,
        db::{
            connection::{LONG_TIMEOUT, SHORT_TIMEOUT},
            entity::{declaration, revision},
        },
        parse_optional_json, parse_variant,
    },
};

/// How many rows a large read has in memory as text at one time.
const ROWS_PER_PAGE: u64 = 2000;
/// Up to this many records are quick to read and parse.
const SMALL_CHANGE_LIMIT: usize = 100;

/// What a process needs to catch up with the database, read in one snapshot.
#[derive(Default)]
pub struct RegistryChanges {
    pub generation: Generation,
    /// Whether `records` is the whole registry, which replaces what the process had.
    pub is_whole_registry: bool,
    /// Whether the database has lost writes that the process had seen.
    pub was_rewound: bool,
    /// The objects that changed, including retired ones.
    pub records: Vec<Record>,
    /// The current origins of other objects, in the files where some have moved to another line.
    pub moved: Vec<(RecordId, Origin)>,
    pub revision: Option<Revision>,
    pub signing_keys: Vec<SealedSigningKey>,
}

impl Store {
    /// Reads all declared objects, the served revision and the signing keys.
    pub async fn read_registry(&self) -> Result<RegistryChanges> {
        self.registry_changes_since(Generation::default()).await
    }

    /// Reads what has changed after the generation `seen`.
    ///
    /// An emergency stop takes effect only when this returns, so the first attempt has a short timeout and reads few
    /// records. If it finds more records or times out, a second attempt reads everything that changed, with a long
    /// timeout. A timeout may mean a dead connection or just a slow read, so that attempt gets another connection.
    pub async fn registry_changes_since(&self, seen: Generation) -> Result<RegistryChanges> {
        if seen != Generation::default() {
            let started = Instant::now();
            match self.changes_within(SHORT_TIMEOUT, seen, Some(SMALL_CHANGE_LIMIT as u64 + 1)).await {
                Ok(first) if first.records.len() <= SMALL_CHANGE_LIMIT => return Ok(first),
                // The error came too early to be the timeout, so more time would not help.
                Err(error) if started.elapsed() < SHORT_TIMEOUT => return Err(error),
                Err(cause) => {
                    tracing::warn!(%cause, "reading the latest changes timed out; retrying with a longer timeout")
                }
                // The limit may have cut the records short.
                Ok(_) => {}
            }
        }
        self.changes_within(LONG_TIMEOUT, seen, None).await
    }

    async fn changes_within(
        &self,
        timeout: Duration,
        seen: Generation,
        limit: Option<u64>,
    ) -> Result<RegistryChanges> {
        let reading = Box::pin(async {
            let snapshot = self.begin_snapshot_read().await?;
            let changes = read_changes(&snapshot, seen, limit).await?;
            snapshot.commit().await?;
            Ok(changes)
        });
        self.readers.with_timeout(timeout, reading).await
    }

    /// Begins a read-only transaction whose queries all see the same snapshot.
    pub(in crate::store) async fn begin_snapshot_read(&self) -> Result<DatabaseTransaction> {
        let pool = self.readers.pool();
        let begun = match pool.get_database_backend() {
            DbBackend::Postgres => {
                pool.begin_with_config(Some(IsolationLevel::RepeatableRead), Some(AccessMode::ReadOnly))
            }
            _ => pool.begin(),
        };
        Ok(begun.await?)
    }

    /// Finds the retired object that still has this name.
    pub async fn find_retired(&self, kind: ObjectKind, name: &str) -> Result<Option<Record>> {
        find_retired(&self.readers, kind, name).await
    }

    /// Finds the retired objects that still have these kinds and names.
    pub async fn retired_records_named(&self, keys: &[(ObjectKind, &str)]) -> Result<Vec<Record>> {
        use declaration::Column;
        let mut records = Vec::new();
        for same_kind in keys.chunk_by(|left, right| left.0 == right.0) {
            for keys in same_kind.chunks(ROWS_PER_STATEMENT) {
                let retired = declaration::Entity::find()
                    .filter(Column::Kind.eq(keys[0].0.to_string()))
                    .filter(Column::Name.is_in(keys.iter().map(|(_, name)| *name)))
                    .filter(Column::UndoUntil.is_not_null());
                records.extend(to_records(retired.all(&self.readers).await?).await?);
            }
        }
        Ok(records)
    }

    /// Lists the retired objects of one kind that are within the undo window or are disabled.
    pub async fn retired_records(&self, kind: ObjectKind, now: Timestamp) -> Result<Vec<Record>> {
        use declaration::Column;
        let retired = declaration::Entity::find()
            .filter(Column::Kind.eq(kind.to_string()))
            .filter(Column::UndoUntil.is_not_null())
            .filter(Condition::any().add(Column::UndoUntil.gt(now.0)).add(Column::Disabled.eq(true)));
        to_records(retired.all(&self.readers).await?).await
    }
}

/// Reads what changed after the generation `seen`. `limit` cuts the records short without marking the result, so a
/// caller that passes one must discard a result that reaches it.
pub(in crate::store) async fn read_changes(
    snapshot: &DatabaseTransaction,
    seen: Generation,
    limit: Option<u64>,
) -> Result<RegistryChanges> {
    let state = read_state(snapshot).await?;
    let current = Generation::read(snapshot, state.generation).await?;
    let continuity = seen.continuity(snapshot, current).await?;
    // Read everything if `seen` is not known to be in this database's history, or if a row that changed after `seen`
    // has been deleted.
    let is_whole_registry = continuity != Continuity::Intact || seen.number < state.swept_generation;

    let after = if is_whole_registry { 0 } else { seen.number };
    let rows = declaration::Entity::find().filter(declaration::Column::Generation.gt(after));
    let revision = revision::Entity::find().order_by_desc(revision::Column::Id).one(snapshot).await?;
    let mut records = match limit {
        Some(limit) => to_records(rows.limit(limit).all(snapshot).await?).await?,
        None => read_in_pages(snapshot, rows).await?,
    };
    Ok(RegistryChanges {
        moved: lines::correct(snapshot, &mut records, after).await?,
        generation: current,
        is_whole_registry,
        was_rewound: continuity == Continuity::Rewound,
        records,
        revision: revision.map(to_revision).transpose()?,
        signing_keys: keys::signing_keys(snapshot).await?,
    })
}

async fn read_in_pages(
    snapshot: &DatabaseTransaction,
    rows: Select<declaration::Entity>,
) -> Result<Vec<Record>> {
    use declaration::Column;
    let mut records: Vec<Record> = Vec::new();
    loop {
        let after = records.last().map_or(0, |record| record.id.0);
        let page = rows.clone().filter(Column::Id.gt(after)).order_by_asc(Column::Id).limit(ROWS_PER_PAGE);
        let page = page.all(snapshot).await?;
        let is_last = (page.len() as u64) < ROWS_PER_PAGE;
        records.extend(to_records(page).await?);
        if is_last {
            return Ok(records);
        }
    }
}

pub(in crate::store) async fn find_retired(
    database: &impl ConnectionTrait,
    kind: ObjectKind,
    name: &str,
) -> Result<Option<Record>> {
    use declaration::Column;
    let named =
        declaration::Entity::find().filter(Column::Kind.eq(kind.to_string())).filter(Column::Name.eq(name));
    named.filter(Column::UndoUntil.is_not_null()).one(database).await?.map(to_record).transpose()
}

/// Parses the rows. Many rows are parsed on a blocking thread, so that they do not delay requests.
async fn to_records(rows: Vec<declaration::Model>) -> Result<Vec<Record>> {
    let is_small = rows.len() <= SMALL_CHANGE_LIMIT;
    let parse = || rows.into_iter().map(to_record).collect();
    if is_small {
        return parse();
    }
    let parsing = tokio::task::spawn_blocking(parse);
    parsing.await.map_err(|cause| StoreError::Unreadable(cause.to_string()))?
}

pub(in crate::store) fn to_record(row: declaration::Model) -> Result<Record> {
    let declaration = match Declaration::from_json(parse_variant(row.kind)?, &row.spec)? {
        Declaration::Client(client) => Declaration::Client(deduplicate_client(client)),
        other => other,
    };
    // Parsing leaves room for more credentials, and the registry keeps the record for a long time.
    let mut credentials: Vec<Credential> = serde_json::from_str(&row.credentials)?;
    credentials.shrink_to_fit();
    Ok(Record {
        id: RecordId(row.id),
        declared: DeclaredObject {
            declaration,
            credentials,
            origin: serde_json::from_str(&row.origin)?,
            notes: serde_json::from_str(&row.notes)?,
        },
        epoch: Epoch(row.epoch),
        disabled: row.disabled,
        // A replica of an earlier version leaves this column as it is when it ends a stop.
        disabled_by: if row.disabled { parse_optional_json(row.disabled_by)? } else { None },
        created_at: Timestamp(row.created_at),
        unused_until: row.unused_until.map(Timestamp),
        retirement: row.undo_until.map(|until| Retirement { undo_until: Timestamp(until) }),
    })
}

fn to_revision(row: revision::Model) -> Result<Revision> {
    Ok(Revision { hash: row.hash, plugins: serde_json::from_str(&row.plugins)? })
}
