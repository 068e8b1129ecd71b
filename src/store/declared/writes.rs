//! Writing the declared objects.

use std::collections::HashMap;

use sea_orm::{
    ActiveValue::Set, ColumnTrait, DatabaseTransaction, EntityTrait, QueryFilter, sea_query::Expr,
};

use super::{
    applied_commit,
    generations::lock_and_advance_generation,
    lines::{self, FileLines},
    revisions::add_revision,
    tombstones,
};
use crate::{
    model::{
        AppliedCommit, Attribution, Declaration, DeclaredObject, Epoch, ObjectKind, Origin, RecordId,
        Retirement, Revision, RevocationNote, RevocationOccasion, Timestamp,
    },
    store::{
        Generation, Provenance, ROWS_PER_STATEMENT, Result, Store, StoreError,
        db::entity::{approval, declaration, state},
        tokens::grants,
        users::logouts,
    },
};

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
    /// Moves an object to another file.
    SetOrigin {
        id: RecordId,
        origin: Origin,
    },
    SetLines(FileLines),
    SetAppliedCommit(AppliedCommit),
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
    mut writes: Vec<RegistryWrite>,
    generation: i64,
    by: Attribution,
) -> Result<()> {
    let now = by.at;
    let note = RevocationNote { occasion: RevocationOccasion::ClientChanged, attribution: by };
    // Who disabled each purged object, by its kind and name. A new object with that name inherits the stop.
    let mut purged_stops = HashMap::new();
    // New objects come last, because one may take a name that another write frees.
    writes.sort_by_key(|write| matches!(write, RegistryWrite::Insert { .. }));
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
            RegistryWrite::SetLines(file) => {
                lines::write(transaction, file, generation).await?;
                continue;
            }
            RegistryWrite::SetAppliedCommit(applied) => {
                applied_commit::write(transaction, applied).await?;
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
                if inserts.len() == ROWS_PER_STATEMENT {
                    insert_rows(transaction, std::mem::take(&mut inserts)).await?;
                }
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
    insert_rows(transaction, inserts).await
}

async fn insert_rows(transaction: &DatabaseTransaction, rows: Vec<declaration::ActiveModel>) -> Result<()> {
    if !rows.is_empty() {
        declaration::Entity::insert_many(rows).exec_without_returning(transaction).await?;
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
