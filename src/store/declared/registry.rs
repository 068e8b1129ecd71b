//! Reading and writing what is declared.

use std::time::{Duration, Instant};

use sea_orm::{
    AccessMode, ActiveValue::Set, ColumnTrait, ConnectionTrait, DatabaseTransaction, DbBackend, EntityTrait,
    IsolationLevel, QueryFilter, QueryOrder, QuerySelect, TransactionTrait, sea_query::Expr,
};

use super::{
    generations::{Continuity, next_generation, read_state},
    keys,
    revisions::add_revision,
    tombstones,
};
use crate::{
    model::{
        Declaration, DeclaredObject, Epoch, ObjectKind, Origin, Record, RecordId, Retirement, Revision,
        SealedSigningKey, Timestamp,
    },
    store::{
        Generation, Provenance, ROWS_PER_STATEMENT, Result, Store, StoreError,
        db::{
            connection::{LONG_TIMEOUT, SHORT_TIMEOUT},
            entity::{approval, declaration, revision, state},
        },
        parse_variant,
        tokens::grants,
        users::logouts,
    },
};

/// Records that take no time to read and parse.
const SMALL_CHANGE_LIMIT: usize = 100;

/// What a process needs to catch up, as of one moment.
#[derive(Default)]
pub struct RegistryChanges {
    pub generation: Generation,
    /// `records` is everything, and replaces what the process had.
    pub complete: bool,
    /// The database has lost writes that the process had seen.
    pub was_rewound: bool,
    /// Retired ones included.
    pub records: Vec<Record>,
    pub revision: Option<Revision>,
    pub signing_keys: Vec<SealedSigningKey>,
}

#[derive(Clone, Debug)]
pub enum RegistryWrite {
    /// A new object.
    Insert {
        declared: DeclaredObject,
        disabled: bool,
        created_at: Timestamp,
        unused_until: Option<Timestamp>,
    },
    /// Ends all of its tokens.
    NewEpoch {
        id: RecordId,
    },
    /// Of a client, whose users are then asked again.
    DeleteApprovals {
        id: RecordId,
    },
    /// Keeps an import of an older export from bringing the name back.
    AddTombstone {
        kind: ObjectKind,
        name: String,
    },
    /// The same for one that left the files, until it returns as itself.
    AddUndoableTombstone {
        kind: ObjectKind,
        name: String,
    },
    RemoveTombstone {
        kind: ObjectKind,
        name: String,
    },
    /// Removes a retired object, to free its name.
    Purge {
        id: RecordId,
    },
    /// Also ends a retirement.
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

#[derive(Clone)]
pub struct ChangeSet {
    /// The state that the writes were worked out against.
    pub base: Generation,
    pub writes: Vec<RegistryWrite>,
    pub revision: Option<(Revision, Provenance)>,
}

impl Store {
    pub async fn read_registry(&self) -> Result<RegistryChanges> {
        self.changes_since(Generation::default()).await
    }

    /// An emergency stop waits for this, so the first try is short. Its connection may be silent or the read only
    /// slow, so the second is long, and on another connection.
    pub async fn changes_since(&self, seen: Generation) -> Result<RegistryChanges> {
        if seen != Generation::default() {
            let started = Instant::now();
            match self.changes_within(SHORT_TIMEOUT, seen, Some(SMALL_CHANGE_LIMIT as u64 + 1)).await {
                Ok(first) if first.records.len() <= SMALL_CHANGE_LIMIT => return Ok(first),
                Err(error) if started.elapsed() < SHORT_TIMEOUT => return Err(error),
                Err(cause) => tracing::warn!(%cause, "the latest changes are read again, with more time"),
                Ok(_) => {}
            }
        }
        self.changes_within(LONG_TIMEOUT, seen, None).await
    }

    async fn changes_within(
        &self,
        patience: Duration,
        seen: Generation,
        most: Option<u64>,
    ) -> Result<RegistryChanges> {
        let reading = Box::pin(async {
            let snapshot = self.begin_snapshot_read().await?;
            let changes = read_changes(&snapshot, seen, most).await?;
            snapshot.commit().await?;
            Ok(changes)
        });
        self.readers.with_timeout(patience, reading).await
    }

    /// All its queries see one moment.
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

    /// The retired object that still holds this name.
    pub async fn find_retired(&self, kind: ObjectKind, name: &str) -> Result<Option<Record>> {
        find_retired(&self.readers, kind, name).await
    }

    /// All or nothing. Fails with `Conflict` if anything was written since `changes.base`.
    pub async fn commit(&self, changes: ChangeSet, now: Timestamp) -> Result<()> {
        let writer = self.writer.with_timeout_for(changes.writes.len());
        writer.write(move |transaction| Box::pin(commit(transaction, changes, now))).await
    }

    /// A client that registered itself is kept once it has been used.
    pub async fn mark_client_used(&self, id: RecordId) -> Result<()> {
        use declaration::Column;
        let on_trial = declaration::Entity::find_by_id(id.0).filter(Column::UnusedUntil.is_not_null());
        if on_trial.one(&self.readers).await?.is_none() {
            return Ok(());
        }
        self.writer
            .write(move |transaction| {
                Box::pin(async move {
                    let update = declaration::Entity::update_many()
                        .col_expr(Column::Generation, Expr::val(next_generation(transaction).await?))
                        .col_expr(Column::UnusedUntil, Expr::val(None::<i64>));
                    Ok(update.filter(Column::Id.eq(id.0)).exec(transaction).await.map(drop)?)
                })
            })
            .await
    }
}

pub(in crate::store) async fn read_changes(
    snapshot: &DatabaseTransaction,
    seen: Generation,
    most: Option<u64>,
) -> Result<RegistryChanges> {
    let state = read_state(snapshot).await?;
    let current = Generation::read(snapshot, state.generation).await?;
    let continuity = seen.continuity(snapshot, current).await?;
    let complete = continuity != Continuity::Intact || seen.number < state.swept_generation;
    let after = if complete { 0 } else { seen.number };
    let rows = declaration::Entity::find().filter(declaration::Column::Generation.gt(after));
    let revision = revision::Entity::find().order_by_desc(revision::Column::Id).one(snapshot).await?;
    Ok(RegistryChanges {
        generation: current,
        complete,
        was_rewound: continuity == Continuity::Rewound,
        records: to_records(rows.limit(most).all(snapshot).await?).await?,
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

/// A process that has not seen these retired is made to read everything again.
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

async fn commit(transaction: &DatabaseTransaction, changes: ChangeSet, now: Timestamp) -> Result<()> {
    let generation = next_generation(transaction).await?;
    if Generation::read(transaction, generation - 1).await? != changes.base {
        return Err(StoreError::Conflict);
    }
    let retires = changes.writes.iter().any(|write| matches!(write, RegistryWrite::Retire { .. }));
    apply_writes(transaction, changes.writes, generation, now).await?;
    if retires {
        logouts::make_due_for_retired(transaction, generation).await?;
    }
    if let Some(new) = changes.revision {
        add_revision(transaction, new, now).await?;
    }
    Ok(())
}

pub(in crate::store) async fn apply_writes(
    transaction: &DatabaseTransaction,
    writes: Vec<RegistryWrite>,
    generation: i64,
    now: Timestamp,
) -> Result<()> {
    let mut inserts = Vec::new();
    for write in writes {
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
                (id, declaration::ActiveModel { epoch: Set(Epoch::random().0), ..touched })
            }
            RegistryWrite::Insert { declared, disabled, created_at, unused_until } => {
                inserts.push(declaration::ActiveModel {
                    epoch: Set(Epoch::random().0),
                    disabled: Set(disabled),
                    created_at: Set(created_at.0),
                    unused_until: Set(unused_until.map(|time| time.0)),
                    ..to_row(&declared, touched)?
                });
                continue;
            }
            // A client that a file has adopted no longer lapses.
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

fn to_row(declared: &DeclaredObject, rest: declaration::ActiveModel) -> Result<declaration::ActiveModel> {
    let ((kind, name), spec) = (declared.declaration.key(), serde_json::to_string(&declared.declaration)?);
    // One row that cannot be read back would keep every process from starting.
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

async fn to_records(rows: Vec<declaration::Model>) -> Result<Vec<Record>> {
    let is_quick = rows.len() <= SMALL_CHANGE_LIMIT;
    let parse = || rows.into_iter().map(to_record).collect();
    if is_quick {
        return parse();
    }
    let parsing = tokio::task::spawn_blocking(parse);
    parsing.await.map_err(|cause| StoreError::Unreadable(cause.to_string()))?
}

fn to_record(row: declaration::Model) -> Result<Record> {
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
        created_at: Timestamp(row.created_at),
        unused_until: row.unused_until.map(Timestamp),
        retirement: row.undo_until.map(|until| Retirement { undo_until: Timestamp(until) }),
    })
}

fn to_revision(row: revision::Model) -> Result<Revision> {
    Ok(Revision { hash: row.hash, plugins: serde_json::from_str(&row.plugins)? })
}
