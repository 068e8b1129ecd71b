//! Writing to the registry. The process that takes a write serves it before it answers.

mod audit;
pub(super) mod check;

use std::sync::Arc;

use super::{AdminError, Result};
use crate::{
    keyring::rotation,
    model::{
        Declaration, DeclaredObject, ObjectKind, Origin, Record, RecordId, Retirement, Scope, Timestamp,
        Whitelist,
    },
    oauth::{Engine, Services},
    policy::{Invalidation, has_new_redirect_destinations},
    reconcile::LiveEngine,
    store::{ChangeSet, RegistryWrite, StoreError},
    telemetry::Actor,
};
use audit::audit_event;
use check::check_declaration;

/// Each attempt after the first means that another process wrote meanwhile.
const MAX_WRITE_ATTEMPTS: usize = 50;

pub enum RegistryEdit {
    Create {
        declared: DeclaredObject,
        unused_until: Option<Timestamp>,
    },
    Replace {
        old: Arc<Record>,
        declared: DeclaredObject,
        ends_tokens: bool,
    },
    /// It is final.
    Delete(Arc<Record>),
}

/// `edits` is asked again whenever the registry has moved on. Returns the engine that serves the result.
pub async fn write(
    live: &LiveEngine,
    by: &Actor,
    mut edits: impl FnMut(&Engine) -> Result<Vec<RegistryEdit>>,
) -> Result<Arc<Engine>> {
    let _turn = live.lock_writes().await;
    for _ in 0..MAX_WRITE_ATTEMPTS {
        live.swap(None).await?;
        let engine = live.engine();
        let (mut writes, mut events, now) = (Vec::new(), Vec::new(), engine.services.clock.now());
        for edit in edits(&engine)?.into_iter().flat_map(|edit| with_whitelist_edit(&engine, edit)) {
            events.push(audit_event(&edit, by, now));
            writes.extend(writes_of(&engine, edit).await?);
        }
        if writes.is_empty() {
            return Ok(engine);
        }
        let changes = ChangeSet { base: engine.registry.generation, writes, revision: None };
        match engine.services.store.with_audit_events(events).commit(changes, now).await {
            Err(StoreError::Conflict) => {}
            outcome => {
                outcome?;
                live.swap(None).await?;
                return Ok(live.engine());
            }
        }
    }
    Err(StoreError::Conflict.into())
}

/// Creates an object, or replaces the one with this id. `build` is given the old one.
pub async fn save(
    live: &LiveEngine,
    by: &Actor,
    kind: ObjectKind,
    id: Option<RecordId>,
    mut build: impl FnMut(&Engine, Option<&Record>) -> Result<DeclaredObject>,
) -> Result<Arc<Record>> {
    let mut name = String::new();
    let engine = write(live, by, |engine| {
        let old = id.map(|id| editable(engine, kind, id)).transpose()?;
        if old.as_ref().is_some_and(|old| old.declared.notes.from_document) {
            return Err(AdminError::Conflict(
                "this client is what the document at its id says; change it there".into(),
            ));
        }
        let declared = build(engine, old.as_deref())?;
        declared.declaration.key().1.clone_into(&mut name);
        if let Some(old) = &old {
            refuse_if_scope_restrictions_lost(engine, old, Some(&declared.declaration))?;
        }
        Ok(vec![match old {
            Some(old) => RegistryEdit::Replace { old, declared, ends_tokens: false },
            None => RegistryEdit::Create { declared, unused_until: None },
        }])
    })
    .await?;
    engine.registry.records.named(kind, &name).cloned().ok_or(AdminError::not_found(kind))
}

pub async fn delete(live: &LiveEngine, by: &Actor, kind: ObjectKind, id: RecordId) -> Result<()> {
    let edits = |engine: &Engine| {
        let old = editable(engine, kind, id)?;
        refuse_if_scope_restrictions_lost(engine, &old, None).map(|()| vec![RegistryEdit::Delete(old)])
    };
    write(live, by, edits).await.map(drop)
}

fn editable(engine: &Engine, kind: ObjectKind, id: RecordId) -> Result<Arc<Record>> {
    let record = engine.registry.records.get(kind, id).ok_or(AdminError::not_found(kind))?;
    refuse_if_in_files(record).map(|()| record.clone())
}

/// Clients keep a scope that its successor does not cover, and would then have it without its restrictions.
fn refuse_if_scope_restrictions_lost(
    engine: &Engine,
    record: &Record,
    successor: Option<&Declaration>,
) -> Result<()> {
    let Declaration::Scope(scope) = &record.declared.declaration else { return Ok(()) };
    let is_covered = |name: &str| match successor {
        Some(Declaration::Scope(new)) => {
            Scope::resolve(name, |base| (base == new.name).then_some(new)).is_some()
        }
        _ => false,
    };
    let is_freed = |name: &String| {
        engine.registry.scope(name).is_some_and(|own| own.name == scope.name) && !is_covered(name)
    };
    match scope
        .is_restricted()
        .then(|| engine.registry.clients().find(|client| client.scopes.iter().any(is_freed)))
        .flatten()
    {
        Some(client) => Err(AdminError::Conflict(format!(
            "client {:?} would keep {:?} without its roles or usage limit; take it from the client first",
            client.client_id, scope.name
        ))),
        None => Ok(()),
    }
}

fn refuse_if_in_files(record: &Record) -> Result<()> {
    let ((kind, name), origin) = (record.declared.declaration.key(), &record.declared.origin);
    if origin.is_file() {
        return Err(AdminError::Conflict(format!(
            "the {kind} {name:?} is declared in {origin}; change it there"
        )));
    }
    Ok(())
}

/// A client's whitelist entry follows its id, and ends with it.
fn with_whitelist_edit(engine: &Engine, edit: RegistryEdit) -> Vec<RegistryEdit> {
    let entry_of = |old: &Record| match old.declared.declaration.key() {
        (ObjectKind::Client, id) => engine.registry.records.named(ObjectKind::Whitelist, id).cloned(),
        _ => None,
    };
    let follower = match &edit {
        RegistryEdit::Delete(old) => entry_of(old).map(RegistryEdit::Delete),
        RegistryEdit::Replace { old, declared, .. }
            if old.declared.declaration.key() != declared.declaration.key() =>
        {
            entry_of(old).and_then(|entry| {
                let Declaration::Whitelist(whitelist) = &entry.declared.declaration else { return None };
                let renamed =
                    Whitelist { client_id: declared.declaration.key().1.to_owned(), ..(**whitelist).clone() };
                let declared = DeclaredObject {
                    declaration: Declaration::Whitelist(Arc::new(renamed)),
                    ..entry.declared.clone()
                };
                Some(RegistryEdit::Replace { old: entry, declared, ends_tokens: false })
            })
        }
        // The admin trusted a destination. A document's client is known by the host of its id instead.
        RegistryEdit::Replace { old, declared, .. }
            if has_new_redirect_destinations(&old.declared, declared) && !declared.notes.from_document =>
        {
            entry_of(old).filter(|entry| !entry.declared.origin.is_file()).map(RegistryEdit::Delete)
        }
        _ => None,
    };
    [edit].into_iter().chain(follower).collect()
}

async fn writes_of(engine: &Engine, edit: RegistryEdit) -> Result<Vec<RegistryWrite>> {
    let now = engine.services.clock.now();
    let bury = |record: &Record| {
        let (kind, name) = record.declared.declaration.key();
        if record.declared.origin == Origin::BuiltIn {
            return Err(AdminError::Conflict(format!(
                "the {kind} {name:?} is built in: it can be edited, but not renamed or deleted"
            )));
        }
        Ok(RegistryWrite::AddTombstone { kind, name: name.to_owned() })
    };
    let mut writes = Vec::new();
    match edit {
        RegistryEdit::Delete(old) => {
            refuse_if_in_files(&old)?;
            writes.extend([bury(&old)?, RegistryWrite::Retire { id: old.id, retirement: Retirement::FINAL }]);
        }
        RegistryEdit::Create { declared, unused_until } => {
            prepare(engine, &declared).await?;
            writes.extend(reserve_name(engine, &declared).await?);
            writes.push(RegistryWrite::Insert { declared, disabled: false, created_at: now, unused_until });
        }
        RegistryEdit::Replace { old, declared, ends_tokens } => {
            refuse_if_in_files(&old)?;
            // One that follows its client names an id that the registry does not have yet.
            let follows = old.declared.notes.client.is_some()
                && engine.registry.client(declared.declaration.key().1).is_none();
            if !follows || old.declared.notes.client != declared.notes.client {
                prepare(engine, &declared).await?;
            }
            if old.declared.declaration.key() != declared.declaration.key() {
                writes.push(bury(&old)?);
                writes.extend(reserve_name(engine, &declared).await?);
            }
            let lapse = if ends_tokens {
                Some(Invalidation::Tokens)
            } else {
                Invalidation::between(&old.declared, &declared)
            };
            writes.extend(lapse.map(|lapse| match lapse {
                Invalidation::Tokens => RegistryWrite::NewEpoch { id: old.id },
                Invalidation::Approvals => RegistryWrite::DeleteApprovals { id: old.id },
            }));
            writes.push(RegistryWrite::Update { id: old.id, declared });
        }
    }
    Ok(writes)
}

/// Checks it, and makes the keys that it signs with before any process can see it.
async fn prepare(engine: &Engine, declared: &DeclaredObject) -> Result<()> {
    check_declaration(engine, &engine.registry, &engine.catalog(), declared)?;
    let Declaration::Client(client) = &declared.declaration else { return Ok(()) };
    let Services { store, vault, clock, .. } = &engine.services;
    let missing: Vec<_> = client
        .signing_algorithms()
        .filter(|algorithm| engine.keys.signer(*algorithm, clock.now()).is_err())
        .collect();
    if !missing.is_empty() {
        rotation::ensure_signing_keys(missing, store, vault, clock.now()).await?;
    }
    Ok(())
}

async fn reserve_name(engine: &Engine, declared: &DeclaredObject) -> Result<Option<RegistryWrite>> {
    let (kind, name) = declared.declaration.key();
    if let Some(holder) = engine.registry.records.named(kind, name) {
        refuse_if_in_files(holder)?;
        return Err(AdminError::Conflict(format!("the {kind} {name:?} exists already")));
    }
    let retired = engine.services.store.find_retired(kind, name).await?;
    retired.map(|retired| purge_retired(&retired, engine.services.clock.now())).transpose()
}

/// Taking the name must neither spoil a revert nor undo an emergency stop.
pub(super) fn purge_retired(retired: &Record, now: Timestamp) -> Result<RegistryWrite> {
    let ((kind, name), origin) = (retired.declared.declaration.key(), &retired.declared.origin);
    let can_return = ObjectKind::TOKEN_OWNERS.contains(&kind)
        && retired.retirement.is_some_and(|retirement| now < retirement.undo_until);
    if can_return || retired.disabled {
        return Err(AdminError::Conflict(format!(
            "the name {name:?} is kept for the {kind} that was removed from {origin}"
        )));
    }
    Ok(RegistryWrite::Purge { id: retired.id })
}
