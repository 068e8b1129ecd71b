//! Checks an edit and translates it into writes for the store.

use std::collections::BTreeSet;

use super::{RegistryEdit, check::check_declaration, refuse_if_in_files};
use crate::{
    admin::{AdminError, AdminResult},
    keyring::rotation,
    model::{Declaration, DeclaredObject, ObjectKind, Origin, Record, Retirement, Timestamp},
    oauth::{Engine, Services},
    policy::Invalidation,
    store::RegistryWrite,
};

/// Returns the writes that carry out `edit`, or the reason why it is refused.
pub async fn store_writes_for(engine: &Engine, edit: RegistryEdit) -> AdminResult<Vec<RegistryWrite>> {
    let now = engine.services.clock.now();
    let mut writes = Vec::new();
    match edit {
        RegistryEdit::Delete(old) => {
            refuse_if_in_files(&old)?;
            writes.extend([
                tombstone_for(&old)?,
                RegistryWrite::Retire { id: old.id, retirement: Retirement::FINAL },
            ]);
        }
        RegistryEdit::Create { declared, unused_until } => {
            check_declaration(engine, &engine.registry, &engine.catalog(), &declared)?;
            writes.extend(check_name_and_purge_retired(engine, &declared).await?);
            writes.push(RegistryWrite::Insert { declared, disabled: false, created_at: now, unused_until });
        }
        RegistryEdit::Replace { old, declared, ends_tokens } => {
            refuse_if_in_files(&old)?;
            check_declaration(engine, &engine.registry, &engine.catalog(), &declared)?;
            writes.extend(writes_for_rename(engine, &old, &declared).await?);
            let invalidation = if ends_tokens {
                Some(Invalidation::Tokens)
            } else {
                Invalidation::between(&old.declared, &declared)
            };
            writes.extend(invalidation.map(|invalidation| match invalidation {
                Invalidation::Tokens => RegistryWrite::NewEpoch { id: old.id },
                Invalidation::Approvals => RegistryWrite::DeleteApprovals { id: old.id },
            }));
            writes.push(RegistryWrite::Update { id: old.id, declared });
        }
        RegistryEdit::Follow { old, declared } => {
            refuse_if_in_files(&old)?;
            writes.extend(writes_for_rename(engine, &old, &declared).await?);
            writes.push(RegistryWrite::Update { id: old.id, declared });
        }
    }
    Ok(writes)
}

/// The writes that give up the old name and free the new one. There are none if the name stays.
async fn writes_for_rename(
    engine: &Engine,
    old: &Record,
    declared: &DeclaredObject,
) -> AdminResult<Vec<RegistryWrite>> {
    let mut writes = Vec::new();
    if old.declared.declaration.key() != declared.declaration.key() {
        writes.push(tombstone_for(old)?);
        writes.extend(check_name_and_purge_retired(engine, declared).await?);
    }
    Ok(writes)
}

/// Returns the write that records the deletion of `record`'s name, so that an import of an older export does not bring
/// the object back. Fails for a built-in object.
fn tombstone_for(record: &Record) -> AdminResult<RegistryWrite> {
    let (kind, name) = record.declared.declaration.key();
    if record.declared.origin == Origin::BuiltIn {
        return Err(AdminError::Conflict(format!(
            "the {kind} {name:?} is built in: it can be edited, but not renamed or deleted"
        )));
    }
    Ok(RegistryWrite::AddTombstone { kind, name: name.to_owned() })
}

/// Generates the signing keys that the written clients lack. That must happen before another process can see them.
pub async fn ensure_signing_keys(engine: &Engine, writes: &[RegistryWrite]) -> AdminResult<()> {
    let Services { store, vault, clock, .. } = &engine.services;
    let mut missing = BTreeSet::new();
    for write in writes {
        if let RegistryWrite::Insert { declared, .. } | RegistryWrite::Update { declared, .. } = write
            && let Declaration::Client(client) = &declared.declaration
        {
            missing.extend(client.declared_signing_algorithms());
        }
    }
    missing.retain(|algorithm| engine.keys.signer(*algorithm, clock.now()).is_err());
    if !missing.is_empty() {
        rotation::ensure_signing_keys(missing, store, vault, clock.now()).await?;
    }
    Ok(())
}

/// Checks that the name is free. If a retired record has it, this returns the write that purges that record.
async fn check_name_and_purge_retired(
    engine: &Engine,
    declared: &DeclaredObject,
) -> AdminResult<Option<RegistryWrite>> {
    let (kind, name) = declared.declaration.key();
    if let Some(existing) = engine.registry.records.named(kind, name) {
        refuse_if_in_files(existing)?;
        return Err(AdminError::Conflict(format!("the {kind} {name:?} exists already")));
    }
    let retired = engine.services.store.find_retired(kind, name).await?;
    retired.map(|retired| purge_write_if_allowed(&retired, engine.services.clock.now())).transpose()
}

/// Returns the write that frees a retired record's name. It fails if a revert could still revive the record,
/// or if the record is disabled, since reusing the name would undo the emergency stop.
pub fn purge_write_if_allowed(retired: &Record, now: Timestamp) -> AdminResult<RegistryWrite> {
    let (kind, name) = retired.declared.declaration.key();
    let origin = &retired.declared.origin;
    let can_be_revived = ObjectKind::TOKEN_OWNERS.contains(&kind)
        && retired.retirement.is_some_and(|retirement| now < retirement.undo_until);
    if can_be_revived || retired.disabled {
        return Err(AdminError::Conflict(format!(
            "the name {name:?} is kept for the {kind} that was removed from {origin}"
        )));
    }
    Ok(RegistryWrite::Purge { id: retired.id })
}
