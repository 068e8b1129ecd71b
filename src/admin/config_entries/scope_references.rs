//! Renames or removes a scope in the clients and whitelist entries that have it. They would otherwise keep a name that
//! nothing declares, and their tokens would lose the scope's audience, claims and restrictions.

use std::sync::Arc;

use crate::{
    admin::{AdminResult, RegistryEdit, write::refuse_if_scope_restrictions_lost},
    model::{Client, Declaration, DeclaredObject, ObjectKind, Record, Whitelist, WordSet},
    oauth::Engine,
};

/// The edits that follow from replacing `record` with `successor`, or from deleting it. There are none unless a scope
/// is renamed or deleted.
pub fn edits_of_dependents(
    engine: &Engine,
    record: &Record,
    successor: Option<&Declaration>,
) -> AdminResult<Vec<RegistryEdit>> {
    let Declaration::Scope(scope) = &record.declared.declaration else { return Ok(Vec::new()) };
    let new_name = successor.map(|declaration| declaration.key().1);
    if new_name == Some(&scope.name) {
        refuse_if_scope_restrictions_lost(engine, record, successor, |_| true)?;
        return Ok(Vec::new());
    }
    refuse_if_scope_restrictions_lost(engine, record, successor, |client| client.origin.is_file())?;

    let stays_structured = matches!(successor, Some(Declaration::Scope(new)) if new.structured.is_some());
    let updated_name = |name: &String| {
        if engine.registry.scope(name).is_none_or(|resolved| resolved.name != scope.name) {
            return Some(name.clone());
        }
        // The value of a structured scope, with its colon.
        let value = name.strip_prefix(&scope.name)?;
        if !value.is_empty() && !stays_structured {
            return None;
        }
        Some(format!("{}{value}", new_name?))
    };
    let updated = |names: &WordSet| names.iter().filter_map(updated_name).collect::<WordSet>();

    let mut edits = Vec::new();
    let records = &engine.registry.records;
    for old in records.all(ObjectKind::Client).chain(records.all(ObjectKind::Whitelist)) {
        if old.declared.origin.is_file() {
            continue;
        }
        let declaration = match &old.declared.declaration {
            Declaration::Client(client) => Declaration::Client(Arc::new(Client {
                scopes: updated(&client.scopes),
                default_scopes: client.default_scopes.as_ref().map(updated),
                ..(**client).clone()
            })),
            Declaration::Whitelist(entry) => Declaration::Whitelist(Arc::new(Whitelist {
                allowed_scopes: updated(&entry.allowed_scopes),
                ..(**entry).clone()
            })),
            _ => continue,
        };
        if declaration != old.declared.declaration {
            let declared = DeclaredObject { declaration, ..old.declared.clone() };
            edits.push(RegistryEdit::Follow { old: old.clone(), declared });
        }
    }
    Ok(edits)
}
