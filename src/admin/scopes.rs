//! Adds and removes scopes by name alone.

use std::sync::Arc;

use super::{AdminError, AdminResult, RegistryEdit, clients::with_scopes, write};
use crate::{
    model::{Declaration, DeclaredObject, ObjectKind, Origin, Scope, WordSet},
    reconcile::LiveEngine,
    telemetry::Actor,
};

/// Creates the scopes that do not exist yet, and returns their names.
pub async fn add(live: &LiveEngine, by: &Actor, names: &[String]) -> AdminResult<Vec<String>> {
    let mut added = Vec::new();
    write(live, by, |engine| {
        let is_new = |name: &&String| engine.registry.records.named(ObjectKind::Scope, name).is_none();
        added = names.iter().filter(is_new).cloned().collect();

        let mut edits = Vec::new();
        for name in &added {
            let declaration = Declaration::Scope(Arc::new(Scope { name: name.clone(), ..Scope::default() }));
            let declared = DeclaredObject::new(declaration, Vec::new(), Origin::Api);
            edits.push(RegistryEdit::Create { declared, unused_until: None });
        }
        Ok(edits)
    })
    .await?;
    Ok(added)
}

/// Deletes the scopes that exist, and returns their names. It also takes them from every client that no file
/// owns.
pub async fn remove(live: &LiveEngine, by: &Actor, names: &[String]) -> AdminResult<Vec<String>> {
    let mut removed = Vec::new();
    write(live, by, |engine| {
        let records: Vec<_> =
            names.iter().filter_map(|name| engine.registry.records.named(ObjectKind::Scope, name)).collect();
        removed = records.iter().map(|record| record.declared.declaration.key().1.to_owned()).collect();
        let mut edits: Vec<_> = records.into_iter().cloned().map(RegistryEdit::Delete).collect();
        let is_removed =
            |name: &String| engine.registry.scope(name).is_some_and(|scope| removed.contains(&scope.name));
        for client in engine.registry.clients() {
            if client.origin.is_file() || !client.scopes.iter().any(is_removed) {
                continue;
            }
            let kept: WordSet = client.scopes.iter().filter(|name| !is_removed(name)).collect();
            let declaration = Declaration::Client(Arc::new(with_scopes((***client).clone(), kept)));
            let declared = DeclaredObject { declaration, ..client.record.declared.clone() };
            edits.push(RegistryEdit::Replace { old: client.record.clone(), declared, ends_tokens: false });
        }
        Ok::<_, AdminError>(edits)
    })
    .await?;
    Ok(removed)
}
