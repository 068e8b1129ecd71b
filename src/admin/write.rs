//! Writing to the registry. The process that takes a write serves it before it answers.

use std::sync::Arc;

use super::{AdminError, Result, audit::event_of, check::check};
use crate::{
    keys::rotation,
    model::{Declaration, Declared, Kind, Origin, Record, RecordId, Retirement, Scope, Timestamp, Whitelist},
    oauth::{Engine, Services},
    policy::{Lapse, has_moved},
    reconcile::Live,
    store::{ChangeSet, StoreError, Write},
    telemetry::Actor,
};

/// Each attempt after the first means that another process wrote meanwhile.
const ATTEMPTS: usize = 50;

pub enum Edit {
    Create {
        declared: Declared,
        unused_until: Option<Timestamp>,
    },
    Replace {
        old: Arc<Record>,
        declared: Declared,
        ends_tokens: bool,
    },
    /// It is final.
    Delete(Arc<Record>),
}

/// `edits` is asked again whenever the registry has moved on. Returns the engine that serves the result.
pub async fn write(
    live: &Live,
    by: &Actor,
    mut edits: impl FnMut(&Engine) -> Result<Vec<Edit>>,
) -> Result<Arc<Engine>> {
    let _turn = live.turn_to_write().await;
    for _ in 0..ATTEMPTS {
        live.swap(None).await?;
        let engine = live.engine();
        let (mut writes, mut events, now) = (Vec::new(), Vec::new(), engine.services.clock.now());
        for edit in edits(&engine)?.into_iter().flat_map(|edit| with_whitelist(&engine, edit)) {
            events.push(event_of(&edit, by, now));
            writes.extend(writes_of(&engine, edit).await?);
        }
        if writes.is_empty() {
            return Ok(engine);
        }
        let changes = ChangeSet { base: engine.registry.generation, writes, revision: None };
        match engine.services.store.recording(events).commit(changes, now).await {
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
    live: &Live,
    by: &Actor,
    kind: Kind,
    id: Option<RecordId>,
    mut build: impl FnMut(&Engine, Option<&Record>) -> Result<Declared>,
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
            refuse_if_guarding(engine, old, Some(&declared.declaration))?;
        }
        Ok(vec![match old {
            Some(old) => Edit::Replace { old, declared, ends_tokens: false },
            None => Edit::Create { declared, unused_until: None },
        }])
    })
    .await?;
    engine.registry.records.named(kind, &name).cloned().ok_or(AdminError::no_such(kind))
}

pub async fn delete(live: &Live, by: &Actor, kind: Kind, id: RecordId) -> Result<()> {
    let edits = |engine: &Engine| {
        let old = editable(engine, kind, id)?;
        refuse_if_guarding(engine, &old, None).map(|()| vec![Edit::Delete(old)])
    };
    write(live, by, edits).await.map(drop)
}

fn editable(engine: &Engine, kind: Kind, id: RecordId) -> Result<Arc<Record>> {
    let record = engine.registry.records.get(kind, id).ok_or(AdminError::no_such(kind))?;
    refuse_if_in_files(record).map(|()| record.clone())
}

/// Clients keep a scope that its successor does not cover, and would then have it without its restrictions.
fn refuse_if_guarding(engine: &Engine, record: &Record, successor: Option<&Declaration>) -> Result<()> {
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
        .is_guarded()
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
fn with_whitelist(engine: &Engine, edit: Edit) -> Vec<Edit> {
    let entry_of = |old: &Record| match old.declared.declaration.key() {
        (Kind::Client, id) => engine.registry.records.named(Kind::Whitelist, id).cloned(),
        _ => None,
    };
    let follower = match &edit {
        Edit::Delete(old) => entry_of(old).map(Edit::Delete),
        Edit::Replace { old, declared, .. }
            if old.declared.declaration.key() != declared.declaration.key() =>
        {
            entry_of(old).and_then(|entry| {
                let Declaration::Whitelist(whitelist) = &entry.declared.declaration else { return None };
                let renamed =
                    Whitelist { client_id: declared.declaration.key().1.to_owned(), ..(**whitelist).clone() };
                let declared = Declared {
                    declaration: Declaration::Whitelist(Arc::new(renamed)),
                    ..entry.declared.clone()
                };
                Some(Edit::Replace { old: entry, declared, ends_tokens: false })
            })
        }
        // The admin trusted a destination. A document's client is known by the host of its id instead.
        Edit::Replace { old, declared, .. }
            if has_moved(&old.declared, declared) && !declared.notes.from_document =>
        {
            entry_of(old).filter(|entry| !entry.declared.origin.is_file()).map(Edit::Delete)
        }
        _ => None,
    };
    [edit].into_iter().chain(follower).collect()
}

async fn writes_of(engine: &Engine, edit: Edit) -> Result<Vec<Write>> {
    let now = engine.services.clock.now();
    let bury = |record: &Record| {
        let (kind, name) = record.declared.declaration.key();
        if record.declared.origin == Origin::BuiltIn {
            return Err(AdminError::Conflict(format!(
                "the {kind} {name:?} is built in: it can be edited, but not renamed or deleted"
            )));
        }
        Ok(Write::Bury { kind, name: name.to_owned() })
    };
    let mut writes = Vec::new();
    match edit {
        Edit::Delete(old) => {
            refuse_if_in_files(&old)?;
            writes.extend([bury(&old)?, Write::Retire { id: old.id, retirement: Retirement::FINAL }]);
        }
        Edit::Create { declared, unused_until } => {
            prepare(engine, &declared).await?;
            writes.extend(free_name(engine, &declared).await?);
            writes.push(Write::Insert { declared, disabled: false, created_at: now, unused_until });
        }
        Edit::Replace { old, declared, ends_tokens } => {
            refuse_if_in_files(&old)?;
            // One that follows its client names an id that the registry does not have yet.
            let follows = old.declared.notes.client.is_some()
                && engine.registry.client(declared.declaration.key().1).is_none();
            if !follows || old.declared.notes.client != declared.notes.client {
                prepare(engine, &declared).await?;
            }
            if old.declared.declaration.key() != declared.declaration.key() {
                writes.push(bury(&old)?);
                writes.extend(free_name(engine, &declared).await?);
            }
            let lapse =
                if ends_tokens { Some(Lapse::Tokens) } else { Lapse::between(&old.declared, &declared) };
            writes.extend(lapse.map(|lapse| match lapse {
                Lapse::Tokens => Write::NewEpoch { id: old.id },
                Lapse::Approvals => Write::ForgetApprovals { id: old.id },
            }));
            writes.push(Write::Update { id: old.id, declared });
        }
    }
    Ok(writes)
}

/// Checks it, and makes the keys that it signs with before any process can see it.
async fn prepare(engine: &Engine, declared: &Declared) -> Result<()> {
    check(engine, &engine.registry, &engine.catalog(), declared)?;
    let Declaration::Client(client) = &declared.declaration else { return Ok(()) };
    let Services { store, vault, clock, .. } = &engine.services;
    let missing: Vec<_> = client
        .algorithms()
        .filter(|algorithm| engine.keys.signer(*algorithm, clock.now()).is_err())
        .collect();
    if !missing.is_empty() {
        rotation::provide(missing, store, vault, clock.now()).await?;
    }
    Ok(())
}

async fn free_name(engine: &Engine, declared: &Declared) -> Result<Option<Write>> {
    let (kind, name) = declared.declaration.key();
    if let Some(holder) = engine.registry.records.named(kind, name) {
        refuse_if_in_files(holder)?;
        return Err(AdminError::Conflict(format!("the {kind} {name:?} exists already")));
    }
    let retired = engine.services.store.retired(kind, name).await?;
    retired.map(|retired| make_way(&retired, engine.services.clock.now())).transpose()
}

/// Taking the name must neither spoil a revert nor undo an emergency stop.
pub(super) fn make_way(retired: &Record, now: Timestamp) -> Result<Write> {
    let ((kind, name), origin) = (retired.declared.declaration.key(), &retired.declared.origin);
    let can_return = Kind::TOKEN_HOLDERS.contains(&kind)
        && retired.retirement.is_some_and(|retirement| now < retirement.undo_until);
    if can_return || retired.disabled {
        return Err(AdminError::Conflict(format!(
            "the name {name:?} is kept for the {kind} that was removed from {origin}"
        )));
    }
    Ok(Write::Purge { id: retired.id })
}
