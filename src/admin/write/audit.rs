//! The audit event for a write to the registry. It lists the keys that changed, but not their values.

use std::collections::BTreeSet;

use serde_json::json;

use crate::{
    admin::RegistryEdit,
    model::{CredentialRole, DeclaredObject, Timestamp},
    telemetry::{Actor, AuditEvent},
};

pub fn audit_event(edit: &RegistryEdit, by: &Actor, now: Timestamp) -> AuditEvent {
    let (verb, declared, detail) = match edit {
        RegistryEdit::Create { declared, .. } => ("create", declared, String::new()),
        RegistryEdit::Delete(old) => ("delete", &old.declared, String::new()),
        RegistryEdit::Replace { old, declared, .. } | RegistryEdit::Follow { old, declared } => {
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
    for (key, role) in [("secret", CredentialRole::Secret), ("api_key", CredentialRole::ApiKey)] {
        if old.secret_identities_and_expiries(role) != new.secret_identities_and_expiries(role) {
            changed.insert(key.into());
        }
    }

    let mut parts = Vec::from_iter(changed);
    let old_name = old.declaration.key().1;
    if old_name != new.declaration.key().1 {
        parts.push(format!("was {old_name:?}"));
    }
    parts.join(", ")
}
