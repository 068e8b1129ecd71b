//! Provisioning scopes by name alone. Each function gives those that it really added or removed.

use std::sync::Arc;

use super::{AdminError, RegistryEdit, Result, clients::with_scopes, write};
use crate::{
    model::{Declaration, DeclaredObject, ObjectKind, Origin, Scope, WordSet},
    reconcile::LiveEngine,
    telemetry::Actor,
};

pub async fn add(live: &LiveEngine, by: &Actor, names: &[String]) -> Result<Vec<String>> {
    let mut added = Vec::new();
    write(live, by, |engine| {
        added = names
            .iter()
            .filter(|name| engine.registry.records.named(ObjectKind::Scope, name).is_none())
            .cloned()
            .collect();
        let scopes = added
            .iter()
            .map(|name| Declaration::Scope(Arc::new(Scope { name: name.clone(), ..Scope::default() })));
        Ok(scopes
            .map(|scope| RegistryEdit::Create {
                declared: DeclaredObject::new(scope, Vec::new(), Origin::Api),
                unused_until: None,
            })
            .collect())
    })
    .await?;
    Ok(added)
}

/// The clients that the APIs own lose them too.
pub async fn remove(live: &LiveEngine, by: &Actor, names: &[String]) -> Result<Vec<String>> {
    let mut removed = Vec::new();
    write(live, by, |engine| {
        let records: Vec<_> =
            names.iter().filter_map(|name| engine.registry.records.named(ObjectKind::Scope, name)).collect();
        removed = records.iter().map(|record| record.declared.declaration.key().1.to_owned()).collect();
        let mut edits: Vec<_> = records.into_iter().cloned().map(RegistryEdit::Delete).collect();
        let is_lost =
            |name: &String| engine.registry.scope(name).is_some_and(|scope| removed.contains(&scope.name));
        for client in engine
            .registry
            .clients()
            .filter(|client| !client.origin.is_file() && client.scopes.iter().any(is_lost))
        {
            let kept: WordSet = client.scopes.iter().filter(|name| !is_lost(name)).collect();
            let declaration = Declaration::Client(Arc::new(with_scopes((***client).clone(), kept)));
            let declared = DeclaredObject { declaration, ..client.record.declared.clone() };
            edits.push(RegistryEdit::Replace { old: client.record.clone(), declared, ends_tokens: false });
        }
        Ok::<_, AdminError>(edits)
    })
    .await?;
    Ok(removed)
}
