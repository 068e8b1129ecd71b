//! Writes to the registry on behalf of an API. The process that handles a write serves the result before it
//! responds.
//!
//! `check` validates an edit, `store_writes` turns it into writes, and `audit` describes it.

mod audit;
mod check;
mod store_writes;

use std::sync::Arc;

use audit::audit_event;
pub(super) use check::check_declaration;
pub(super) use store_writes::purge_write_if_allowed;
use store_writes::{ensure_signing_keys, store_writes_for};

use super::{AdminError, AdminResult};
use crate::{
    keyring::BackendError,
    model::{Declaration, DeclaredObject, ObjectKind, Record, RecordId, Scope, Timestamp, Whitelist},
    oauth::Engine,
    policy::has_new_redirect_destinations,
    reconcile::{LiveEngine, review::ProposedEdit},
    registry::RegisteredClient,
    store::{ChangeSet, StoreError},
    telemetry::Actor,
};

/// How many times a write is tried. Each retry means that another process wrote first.
const MAX_WRITE_ATTEMPTS: usize = 50;

/// A change to one object that no file owns.
pub enum RegistryEdit {
    Create {
        declared: DeclaredObject,
        /// For a self-registered client, the time at which it expires unless it has got a token.
        unused_until: Option<Timestamp>,
    },
    Replace {
        old: Arc<Record>,
        declared: DeclaredObject,
        /// Revokes the object's tokens even if the change itself does not require that.
        ends_tokens: bool,
    },
    /// Adapts an object to another edit of the same write, such as the renaming of a scope that it has. It is not
    /// checked, because the registry does not have that other edit yet.
    Follow { old: Arc<Record>, declared: DeclaredObject },
    /// Deletes the object for good. There is no undo window.
    Delete(Arc<Record>),
}

/// Applies the result of `make_edits` in one transaction, and returns the engine that serves it. `make_edits`
/// is called again with a newer engine whenever another process writes first.
pub async fn write(
    live: &LiveEngine,
    by: &Actor,
    make_edits: impl FnMut(&Engine) -> AdminResult<Vec<RegistryEdit>>,
) -> AdminResult<Arc<Engine>> {
    try_write(live, by, make_edits).await
}

/// Like [`write`], for a caller with its own type of error.
pub(super) async fn try_write<E: From<AdminError> + From<BackendError> + From<StoreError>>(
    live: &LiveEngine,
    by: &Actor,
    mut make_edits: impl FnMut(&Engine) -> Result<Vec<RegistryEdit>, E>,
) -> Result<Arc<Engine>, E> {
    let _write_lock = live.lock_writes().await;
    for _ in 0..MAX_WRITE_ATTEMPTS {
        live.swap_from_store(None).await?;
        let engine = live.engine();
        let now = engine.services.clock.now();

        let mut writes = Vec::new();
        let mut events = Vec::new();
        let edits = make_edits(&engine)?;
        for edit in edits.into_iter().flat_map(|edit| with_whitelist_edit(&engine, edit)) {
            events.push(audit_event(&edit, by, now));
            writes.extend(store_writes_for(&engine, edit).await?);
        }
        if writes.is_empty() {
            return Ok(engine);
        }
        ensure_signing_keys(&engine, &writes).await?;

        let changes = ChangeSet { base: engine.registry.generation, writes, revision: None };
        match engine.services.store.with_audit_events(events).commit_registry_changes(changes, now).await {
            Err(StoreError::Conflict) => {}
            Err(error) => return Err(error.into()),
            Ok(()) => {
                live.swap_from_store(None).await?;
                return Ok(live.engine());
            }
        }
    }
    Err(StoreError::Conflict.into())
}

/// Makes the checks of [`write`], and returns the edits together with those that they imply.
pub(super) async fn check_without_writing(
    engine: &Engine,
    edits: Vec<RegistryEdit>,
) -> AdminResult<Vec<ProposedEdit>> {
    let mut proposed = Vec::new();
    for edit in edits.into_iter().flat_map(|edit| with_whitelist_edit(engine, edit)) {
        proposed.push(match &edit {
            RegistryEdit::Create { declared, .. } => ProposedEdit::Create(declared.clone()),
            RegistryEdit::Replace { old, declared, .. } | RegistryEdit::Follow { old, declared } => {
                ProposedEdit::Replace(old.clone(), declared.clone())
            }
            RegistryEdit::Delete(old) => ProposedEdit::Delete(old.clone()),
        });
        store_writes_for(engine, edit).await?;
    }
    Ok(proposed)
}

/// Creates an object, or replaces the one with `id`. `build` receives the old record and returns the new
/// declaration.
pub async fn save(
    live: &LiveEngine,
    by: &Actor,
    kind: ObjectKind,
    id: Option<RecordId>,
    mut build: impl FnMut(&Engine, Option<&Record>) -> AdminResult<DeclaredObject>,
) -> AdminResult<Arc<Record>> {
    let mut name = String::new();
    let engine = write(live, by, |engine| {
        let old = id.map(|id| find_editable_record(engine, kind, id)).transpose()?;
        if old.as_ref().is_some_and(|old| old.declared.notes.from_document) {
            return Err(AdminError::Conflict(
                "this client is defined by the metadata document at its client_id; change it there".into(),
            ));
        }
        let declared = build(engine, old.as_deref())?;
        declared.declaration.key().1.clone_into(&mut name);
        if let Some(old) = &old {
            refuse_if_scope_restrictions_lost(engine, old, Some(&declared.declaration), |_| true)?;
        }
        Ok(vec![match old {
            Some(old) => RegistryEdit::Replace { old, declared, ends_tokens: false },
            None => RegistryEdit::Create { declared, unused_until: None },
        }])
    })
    .await?;
    engine.registry.records.named(kind, &name).cloned().ok_or(AdminError::not_found(kind))
}

/// Deletes the object with `id` for good.
pub async fn delete(live: &LiveEngine, by: &Actor, kind: ObjectKind, id: RecordId) -> AdminResult<()> {
    write(live, by, |engine| {
        let old = find_editable_record(engine, kind, id)?;
        refuse_if_scope_restrictions_lost(engine, &old, None, |_| true)?;
        Ok(vec![RegistryEdit::Delete(old)])
    })
    .await?;
    Ok(())
}

/// Finds the record. Fails if a file owns it.
fn find_editable_record(engine: &Engine, kind: ObjectKind, id: RecordId) -> AdminResult<Arc<Record>> {
    let record = engine.registry.records.get(kind, id).ok_or(AdminError::not_found(kind))?;
    refuse_if_in_files(record)?;
    Ok(record.clone())
}

/// Refuses to delete or rename a restricted scope that a client still has. The client would keep the name,
/// and get it without its `roles` or usage limit. `keeps_name` says which clients the write leaves as they are.
pub(super) fn refuse_if_scope_restrictions_lost(
    engine: &Engine,
    record: &Record,
    successor: Option<&Declaration>,
    keeps_name: impl Fn(&RegisteredClient) -> bool,
) -> AdminResult<()> {
    let Declaration::Scope(scope) = &record.declared.declaration else { return Ok(()) };
    if !scope.has_roles_or_usage_limit() {
        return Ok(());
    }
    // Whether the edited scope still has this name, or has it as a value if it is structured.
    let is_covered = |name: &str| match successor {
        Some(Declaration::Scope(new)) => {
            Scope::resolve(name, |base| (base == new.name).then_some(new)).is_some()
        }
        _ => false,
    };
    let loses_restrictions = |name: &String| {
        engine.registry.scope(name).is_some_and(|resolved| resolved.name == scope.name) && !is_covered(name)
    };
    match engine
        .registry
        .clients()
        .find(|client| keeps_name(client) && client.scopes.iter().any(loses_restrictions))
    {
        Some(client) => Err(AdminError::Conflict(format!(
            "client {:?} would keep {:?} without its roles or usage limit; take it from the client first",
            client.client_id, scope.name
        ))),
        None => Ok(()),
    }
}

fn refuse_if_in_files(record: &Record) -> AdminResult<()> {
    let (kind, name) = record.declared.declaration.key();
    let origin = &record.declared.origin;
    if origin.is_file() {
        return Err(AdminError::Conflict(format!(
            "the {kind} {name:?} is declared in {origin}; change it there"
        )));
    }
    Ok(())
}

/// Returns `edit` together with the edit that it implies for the client's whitelist entry. The entry is
/// renamed and deleted with its client.
fn with_whitelist_edit(engine: &Engine, edit: RegistryEdit) -> Vec<RegistryEdit> {
    let whitelist_of = |old: &Record| match old.declared.declaration.key() {
        (ObjectKind::Client, id) => engine.registry.records.named(ObjectKind::Whitelist, id).cloned(),
        _ => None,
    };
    let whitelist_edit = match &edit {
        RegistryEdit::Delete(old) => whitelist_of(old).map(RegistryEdit::Delete),
        RegistryEdit::Replace { old, declared, .. }
            if old.declared.declaration.key() != declared.declaration.key() =>
        {
            whitelist_of(old).and_then(|entry| {
                let Declaration::Whitelist(whitelist) = &entry.declared.declaration else { return None };
                let renamed =
                    Whitelist { client_id: declared.declaration.key().1.to_owned(), ..(**whitelist).clone() };
                let declared = DeclaredObject {
                    declaration: Declaration::Whitelist(Arc::new(renamed)),
                    ..entry.declared.clone()
                };
                Some(RegistryEdit::Follow { old: entry, declared })
            })
        }
        // The admin whitelisted the client with its old redirect URIs, so new ones end the entry. A client
        // with a metadata document is exempt, because the host in its id identifies it.
        RegistryEdit::Replace { old, declared, .. }
            if has_new_redirect_destinations(&old.declared, declared) && !declared.notes.from_document =>
        {
            whitelist_of(old).filter(|entry| !entry.declared.origin.is_file()).map(RegistryEdit::Delete)
        }
        _ => None,
    };
    [edit].into_iter().chain(whitelist_edit).collect()
}
