//! Turns a request into the edits that carry it out.

use std::sync::Arc;

use super::{
    EntryError, EntryRequest, NewSecret, Target, etag_of, problems, scope_references, secrets, view,
};
use crate::{
    admin::{AdminError, RegistryEdit},
    config::{FieldProblem, JsonEntry},
    model::{Client, Declaration, DeclaredObject, Origin, Record},
    oauth::Engine,
    telemetry::Actor,
};

/// The edits of a request, and the secrets that they generate.
#[derive(Default)]
pub struct PlannedEdits {
    pub edits: Vec<RegistryEdit>,
    pub new_secrets: Vec<NewSecret>,
}

pub fn plan(engine: &Engine, by: &Actor, request: &EntryRequest) -> Result<PlannedEdits, EntryError> {
    match request {
        EntryRequest::Create(entry) => {
            let (declared, new_secrets) = declare(engine, by, entry, None)?;
            Ok(PlannedEdits {
                edits: vec![RegistryEdit::Create { declared, unused_until: None }],
                new_secrets,
            })
        }
        EntryRequest::Replace(target, entry) => {
            let old = find_target(engine, target)?;
            if let Some(reason) = view::read_only_reason(&old) {
                return Err(EntryError::ReadOnly(reason));
            }
            let (declared, new_secrets) = declare(engine, by, entry, Some(&old))?;
            if is_unchanged(engine, &old, &declared) {
                return Ok(PlannedEdits::default());
            }
            let dependents =
                scope_references::edits_of_dependents(engine, &old, Some(&declared.declaration))?;
            let mut edits = vec![RegistryEdit::Replace { old, declared, ends_tokens: false }];
            edits.extend(dependents);
            Ok(PlannedEdits { edits, new_secrets })
        }
        EntryRequest::Delete(target) => {
            let old = find_target(engine, target)?;
            let dependents = scope_references::edits_of_dependents(engine, &old, None)?;
            let mut edits = vec![RegistryEdit::Delete(old)];
            edits.extend(dependents);
            Ok(PlannedEdits { edits, new_secrets: Vec::new() })
        }
    }
}

fn find_target(engine: &Engine, target: &Target) -> Result<Arc<Record>, EntryError> {
    let record =
        engine.registry.records.get(target.kind, target.id).ok_or(AdminError::not_found(target.kind))?;
    match &target.etags {
        Some(etags) if !etags.contains(&etag_of(engine, record)) => Err(EntryError::Stale),
        _ => Ok(record.clone()),
    }
}

fn is_unchanged(engine: &Engine, old: &Record, declared: &DeclaredObject) -> bool {
    let new = Record { declared: declared.clone(), ..old.clone() };
    etag_of(engine, old) == etag_of(engine, &new)
}

/// Builds and checks the object to store. A replacement keeps the origin and the notes of `old`.
fn declare(
    engine: &Engine,
    by: &Actor,
    entry: &JsonEntry,
    old: Option<&Record>,
) -> Result<(DeclaredObject, Vec<NewSecret>), EntryError> {
    let declaration = with_default_scopes(engine, entry);
    let mut declared = match old {
        Some(old) => DeclaredObject { declaration: declaration.clone(), ..old.declared.clone() },
        None => DeclaredObject::new(declaration.clone(), Vec::new(), Origin::Api),
    };

    let mut new_secrets = Vec::new();
    match &declaration {
        Declaration::Client(client) => {
            (declared.credentials, new_secrets) =
                secrets::to_credentials(engine, client, &entry.secrets, old)?;
        }
        Declaration::Whitelist(whitelist) => {
            let Some(client) = engine.registry.client(&whitelist.client_id) else {
                return Err(EntryError::Invalid(problems::unknown_client(engine, &whitelist.client_id)));
            };
            declared.notes.creator.get_or_insert_with(|| by.by.clone());
            // A later client with the same client id must not inherit the entry.
            declared.notes.client_record_id = Some(client.binding.id.0);
        }
        _ => {}
    }

    match problems::first_error(engine, &declaration, old) {
        Some(violation) => Err(EntryError::Invalid(FieldProblem::from(violation))),
        None => Ok((declared, new_secrets)),
    }
}

/// The entry's declaration. As in a file, a client without the key `scopes` gets the default scopes.
fn with_default_scopes(engine: &Engine, entry: &JsonEntry) -> Declaration {
    match &entry.declaration {
        Declaration::Client(client) if !entry.lists_scopes => {
            let scopes =
                engine.registry.scopes().filter(|scope| scope.default).map(|scope| &scope.name).collect();
            Declaration::Client(Arc::new(Client { scopes, ..(**client).clone() }))
        }
        other => other.clone(),
    }
}
