//! What the audit trail says of a write to the registry: which keys changed, and none of their values.

use std::collections::BTreeSet;

use serde_json::json;

use crate::{
    admin::RegistryEdit,
    model::{CredentialRole, DeclaredObject, Timestamp},
    telemetry::{Actor, AuditEvent},
};

pub(in crate::admin) fn audit_event(edit: &RegistryEdit, by: &Actor, now: Timestamp) -> AuditEvent {
    let (verb, declared, detail) = match edit {
        RegistryEdit::Create { declared, .. } => ("create", declared, String::new()),
        RegistryEdit::Delete(old) => ("delete", &old.declared, String::new()),
        RegistryEdit::Replace { old, declared, .. } => {
            ("update", declared, changed_keys(&old.declared, declared))
        }
    };
    let (kind, name) = declared.declaration.key();
    by.event(format!("{kind}.{verb}"), name, now).detail(detail)
}

fn changed_keys(old: &DeclaredObject, new: &DeclaredObject) -> String {
    let sides = [old, new].map(|declared| json!(declared.declaration));
    let keys = sides.iter().filter_map(|side| side.as_object()).flat_map(|side| side.keys());
    let mut changed: BTreeSet<_> = keys.filter(|key| sides[0][key] != sides[1][key]).cloned().collect();
    let [before, after] = [old, new].map(|declared| declared.credential_set(CredentialRole::Secret));
    changed.extend((before != after).then(|| "secret".into()));
    let [before, after] = [old, new].map(|declared| declared.declaration.key().1);
    let renamed = (before != after).then(|| format!("was {before:?}"));
    changed.into_iter().chain(renamed).collect::<Vec<_>>().join(", ")
}
