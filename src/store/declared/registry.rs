//! Reading and writing the declared objects.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use sea_orm::{
    AccessMode, ActiveValue::Set, ColumnTrait, Condition, ConnectionTrait, DatabaseTransaction, DbBackend,
    EntityTrait, IsolationLevel, QueryFilter, QueryOrder, QuerySelect, TransactionTrait, sea_query::Expr,
};

use super::{
    generations::{Continuity, lock_and_advance_generation, read_state},
    keys,
    revisions::add_revision,
    tombstones,
};
use crate::{
    model::{
        Attribution, Declaration, DeclaredObject, Epoch, ObjectKind, Origin, Record, RecordId, Retirement,
        Revision, RevocationNote, RevocationOccasion, SealedSigningKey, Timestamp,
    },
    store::{
        Generation, Provenance, ROWS_PER_STATEMENT, Result, Store, StoreError,
        db::{
            connection::{LONG_TIMEOUT, SHORT_TIMEOUT},
            entity::{approval, declaration, revision, state},
        },
        parse_optional_json, parse_variant,
        tokens::grants,
        users::logouts,
    },
};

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
    pub revision: Option<Revision>,
    pub signing_keys: Vec<SealedSigningKey>,
}

/// One change to the declared objects.
#[derive(Clone, Debug)]
pub enum RegistryWrite {
    /// Adds a new object.
    Insert {
        declared: DeclaredObject,
        disabled: bool,
        created_at: Timestamp,
        unused_until: Option<Timestamp>,
    },
    /// Gives an object a new epoch, which invalidates all its tokens.
    NewEpoch {
        id: RecordId,
    },
    /// Deletes a client's approvals, so that its users are asked for consent again.
    DeleteApprovals {
        id: RecordId,
    },
    /// Prevents an import of an older export from bringing the name back.
    AddTombstone {
        kind: ObjectKind,
        name: String,
    },
    /// Adds a tombstone for an object that was removed from the files. `RemoveTombstone` undoes it.
    AddUndoableTombstone {
        kind: ObjectKind,
        name: String,
    },
    /// Removes an undoable tombstone, because the same object has returned.
    RemoveTombstone {
        kind: ObjectKind,
        name: String,
    },
    /// Deletes a retired object, to free its name.
    Purge {
        id: RecordId,
    },
    /// Replaces an object's declaration. A retired object becomes active again.
    Update {
        id: RecordId,
        declared: DeclaredObject,
    },
    SetOrigin {
        id: RecordId,
        origin: Origin,
    },
    Retire {
        id: RecordId,
        retirement: Retirement,
    },
}

/// Writes to the registry that are committed together.
#[derive(Clone)]
pub struct ChangeSet {
    /// The generation against which the writes were planned.
    pub base: Generation,
    pub writes: Vec<RegistryWrite>,
    pub revision: Option<(Revision, Provenance)>,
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

    /// Lists the retired objects of one kind that are within the undo window or are disabled.
    pub async fn retired_records(&self, kind: ObjectKind, now: Timestamp) -> Result<Vec<Record>> {
        use declaration::Column;
        let retired = declaration::Entity::find()
            .filter(Column::Kind.eq(kind.to_string()))
            .filter(Column::UndoUntil.is_not_null())
            .filter(Condition::any().add(Column::UndoUntil.gt(now.0)).add(Column::Disabled.eq(true)));
        to_records(retired.all(&self.readers).await?).await
    }

    /// Applies all writes in one transaction. Fails with `Conflict` if the registry has changed since `changes.base`.
    pub async fn commit_registry_changes(&self, changes: ChangeSet, now: Timestamp) -> Result<()> {
        let writer = self.writer.with_timeout_for(changes.writes.len());
        let by = Attribution { at: now, ..self.attribution() };
        writer.write(move |transaction| Box::pin(commit(transaction, changes, by))).await
    }

    /// Records that a self-registered client has been used, so that it is not removed as unused.
    pub async fn mark_client_used(&self, id: RecordId) -> Result<()> {
        use declaration::Column;
        // Read first, so that a client that is already marked causes no new generation.
        let unused = declaration::Entity::find_by_id(id.0).filter(Column::UnusedUntil.is_not_null());
        if unused.one(&self.readers).await?.is_none() {
            return Ok(());
        }
        self.writer
            .write(move |transaction| {
                Box::pin(async move {
                    let update = declaration::Entity::update_many()
                        .col_expr(
                            Column::Generation,
                            Expr::val(lock_and_advance_generation(transaction).await?),
                        )
                        .col_expr(Column::UnusedUntil, Expr::val(None::<i64>));
                    Ok(update.filter(Column::Id.eq(id.0)).exec(transaction).await.map(drop)?)
                })
            })
            .await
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
    Ok(RegistryChanges {
        generation: current,
        is_whole_registry,
        was_rewound: continuity == Continuity::Rewound,
        records: to_records(rows.limit(limit).all(snapshot).await?).await?,
        revision: revision.map(to_revision).transpose()?,
        signing_keys: keys::signing_keys(snapshot).await?,
    })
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

/// Deletes the rows of retired objects. A process that has not yet seen them retired will read the whole registry
/// again.
pub(in crate::store) async fn delete_declarations(
    transaction: &DatabaseTransaction,
    retired: sea_orm::Select<declaration::Entity>,
) -> Result<u64> {
    let rows = retired.all(transaction).await?;
    let Some(swept) = rows.iter().map(|row| row.generation).max() else { return Ok(0) };
    state::Entity::update_many()
        .col_expr(state::Column::SweptGeneration, Expr::val(swept))
        .filter(state::Column::SweptGeneration.lt(swept))
        .exec(transaction)
        .await?;
    let ids = declaration::Column::Id.is_in(rows.iter().map(|row| row.id));
    Ok(declaration::Entity::delete_many().filter(ids).exec(transaction).await?.rows_affected)
}

async fn commit(transaction: &DatabaseTransaction, changes: ChangeSet, by: Attribution) -> Result<()> {
    let now = by.at;
    let generation = lock_and_advance_generation(transaction).await?;
    // This transaction has just incremented the counter, so the previous generation must be the planned one.
    if Generation::read(transaction, generation - 1).await? != changes.base {
        return Err(StoreError::Conflict);
    }
    let retires = changes.writes.iter().any(|write| matches!(write, RegistryWrite::Retire { .. }));
    apply_writes(transaction, changes.writes, generation, by).await?;
    if retires {
        logouts::make_due_for_retired(transaction, generation).await?;
    }
    if let Some(new) = changes.revision {
        add_revision(transaction, new, now).await?;
    }
    Ok(())
}

/// Applies `writes`. The caller holds the registry lock, and `generation` is the one that it got.
pub(in crate::store) async fn apply_writes(
    transaction: &DatabaseTransaction,
    writes: Vec<RegistryWrite>,
    generation: i64,
    by: Attribution,
) -> Result<()> {
    let now = by.at;
    let note = RevocationNote { occasion: RevocationOccasion::ClientChanged, attribution: by };
    // Who disabled each purged object, by its kind and name. A new object with that name inherits the stop.
    let mut purged_stops = HashMap::new();
    let mut inserts = Vec::new();
    for write in writes {
        // The update may replace a user's password. Grants that have no password fingerprint get the old one first,
        // so that a new password invalidates them too.
        if let RegistryWrite::Update { id, declared } = &write
            && declared.declaration.key().0 == ObjectKind::User
        {
            grants::bind_to_stored_password(transaction, *id).await?;
        }

        let touched = declaration::ActiveModel { generation: Set(generation), ..Default::default() };
        let (id, row) = match write {
            RegistryWrite::Purge { id } => {
                let retired = declaration::Entity::find_by_id(id.0)
                    .filter(declaration::Column::UndoUntil.is_not_null());
                if let Some(row) = retired.clone().one(transaction).await? {
                    purged_stops.insert((row.kind, row.name), row.disabled_by);
                }
                delete_declarations(transaction, retired).await?;
                continue;
            }
            RegistryWrite::AddTombstone { kind, name } => {
                tombstones::set(transaction, tombstones::name_for_declaration(kind, &name), now).await?;
                continue;
            }
            RegistryWrite::AddUndoableTombstone { kind, name } => {
                tombstones::set_undoable(transaction, tombstones::name_for_declaration(kind, &name), now)
                    .await?;
                continue;
            }
            RegistryWrite::RemoveTombstone { kind, name } => {
                tombstones::undo(transaction, &tombstones::name_for_declaration(kind, &name)).await?;
                continue;
            }
            RegistryWrite::DeleteApprovals { id } => {
                approval::Entity::delete_many()
                    .filter(approval::Column::Client.eq(id.0))
                    .exec(transaction)
                    .await?;
                continue;
            }
            RegistryWrite::NewEpoch { id } => {
                let revoked_by = Set(Some(serde_json::to_string(&note)?));
                (id, declaration::ActiveModel { epoch: Set(Epoch::random().0), revoked_by, ..touched })
            }
            RegistryWrite::Insert { declared, disabled, created_at, unused_until } => {
                let (kind, name) = declared.declaration.key();
                let disabled_by = if disabled {
                    purged_stops.remove(&(kind.to_string(), name.to_owned())).flatten()
                } else {
                    None
                };
                inserts.push(declaration::ActiveModel {
                    disabled_by: Set(disabled_by),
                    epoch: Set(Epoch::random().0),
                    disabled: Set(disabled),
                    created_at: Set(created_at.0),
                    unused_until: Set(unused_until.map(|time| time.0)),
                    ..to_row(&declared, touched)?
                });
                continue;
            }
            // A self-registered client that a file has adopted is not removed as unused.
            RegistryWrite::Update { id, declared } if declared.origin.is_file() => {
                (id, to_row(&declared, declaration::ActiveModel { unused_until: Set(None), ..touched })?)
            }
            RegistryWrite::Update { id, declared } => (id, to_row(&declared, touched)?),
            RegistryWrite::SetOrigin { id, origin } => {
                (id, declaration::ActiveModel { origin: Set(serde_json::to_string(&origin)?), ..touched })
            }
            RegistryWrite::Retire { id, retirement } => {
                (id, declaration::ActiveModel { undo_until: Set(Some(retirement.undo_until.0)), ..touched })
            }
        };
        let update = declaration::Entity::update_many().set(row).filter(declaration::Column::Id.eq(id.0));
        if update.exec(transaction).await?.rows_affected != 1 {
            return Err(StoreError::Conflict);
        }
    }

    for rows in inserts.chunks(ROWS_PER_STATEMENT) {
        declaration::Entity::insert_many(rows.to_vec()).exec_without_returning(transaction).await?;
    }
    Ok(())
}

/// The row of an active object. `rest` supplies the columns that `declared` does not determine.
fn to_row(declared: &DeclaredObject, rest: declaration::ActiveModel) -> Result<declaration::ActiveModel> {
    let (kind, name) = declared.declaration.key();
    let spec = serde_json::to_string(&declared.declaration)?;
    // Check that the row can be read back, because one unreadable row would keep every process from starting.
    Declaration::from_json(kind, &spec)?;
    Ok(declaration::ActiveModel {
        kind: Set(kind.to_string()),
        name: Set(name.to_owned()),
        spec: Set(spec),
        credentials: Set(serde_json::to_string(&declared.credentials)?),
        origin: Set(serde_json::to_string(&declared.origin)?),
        notes: Set(serde_json::to_string(&declared.notes)?),
        undo_until: Set(None),
        ..rest
    })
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
    Ok(Record {
        id: RecordId(row.id),
        declared: DeclaredObject {
            declaration: Declaration::from_json(parse_variant(row.kind)?, &row.spec)?,
            credentials: serde_json::from_str(&row.credentials)?,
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
