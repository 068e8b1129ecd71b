//! Finds the fields in which two versions of an object differ.

use std::collections::{BTreeSet, HashSet};

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    config::SourceLocation,
    model::{Credential, CredentialRole, DeclaredObject, MASK, ObjectKind},
    reconcile::{PlanAction, plan::PlanStep},
};

/// The change to one field. A value is null where the field is absent.
#[derive(Serialize, JsonSchema)]
pub struct FieldChange {
    /// The name of the field. A nested field has a dotted name.
    pub field: String,
    pub before: Value,
    pub after: Value,
    /// The file and line of the field, or of its nearest parent.
    pub origin: Option<String>,
    pub widens: bool,
}

impl FieldChange {
    pub(super) fn new(field: String, before: Value, after: Value, location: Option<&SourceLocation>) -> Self {
        let origin = location.map(|location| location.line_of(&field).to_string());
        Self { field, before, after, origin, widens: false }
    }

    pub fn added_items(&self) -> impl Iterator<Item = &Value> {
        missing_from(&self.before, &self.after)
    }

    pub fn removed_items(&self) -> impl Iterator<Item = &Value> {
        missing_from(&self.after, &self.before)
    }
}

/// The items of `list` that `other` lacks.
fn missing_from<'v>(other: &'v Value, list: &'v Value) -> impl Iterator<Item = &'v Value> {
    let other_items: HashSet<_> = items(other).iter().collect();
    items(list).iter().filter(move |item| !other_items.contains(item))
}

/// Views a value as a list. A list of one item may be written without brackets.
pub(super) fn items(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        single => std::slice::from_ref(single),
    }
}

/// Calls `on_difference` with the dotted name and both values of each field that differs. It descends into
/// mappings, except those for which `is_atomic` returns true.
pub(super) fn for_each_difference(
    path: &str,
    (before, after): (&Value, &Value),
    is_atomic: &dyn Fn(&str) -> bool,
    on_difference: &mut dyn FnMut(String, &Value, &Value),
) {
    if before == after {
        return;
    }
    let members = [before, after].map(|side| side.as_object().into_iter().flat_map(|object| object.keys()));
    let keys: BTreeSet<_> = members.into_iter().flatten().collect();
    let are_mappings = [before, after].iter().all(|side| side.is_object() || side.is_null());
    if keys.is_empty() || !are_mappings || is_atomic(path) {
        on_difference(path.to_owned(), before, after);
    } else {
        for key in keys {
            let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
            for_each_difference(&path, (&before[key], &after[key]), is_atomic, on_difference);
        }
    }
}

/// Lists the fields that a step changes, including its secrets in masked form.
pub(super) fn step_fields(step: &PlanStep) -> Vec<FieldChange> {
    let old = step.before.as_ref().map(|record| &record.declared);
    let new = if step.action == PlanAction::Remove { None } else { Some(&step.declared) };
    let location = step.location.as_ref();
    let (kind, name) = step.declared.declaration.key();
    let mut fields = Vec::new();
    let [before, after] = [old, new].map(|declared| json!(declared.map(|declared| &declared.declaration)));
    // The mere presence of these mappings has a meaning, so adding or removing one is a single change.
    let comes_or_goes = |pointer| before.pointer(pointer).is_none() || after.pointer(pointer).is_none();
    let is_atomic = |path: &str| match (kind, path) {
        (ObjectKind::Client, "jwks") | (ObjectKind::IdentityProvider, "trusted_roots") => true,
        (ObjectKind::IdentityProvider, "roles.map") => comes_or_goes("/roles/map"),
        (ObjectKind::Scope, "structured") => comes_or_goes("/structured"),
        _ => false,
    };
    for_each_difference("", (&before, &after), &is_atomic, &mut |field, before, after| {
        // The certificates in a provider's `ca_file` are shown by their fingerprints.
        if kind == ObjectKind::IdentityProvider && field == "trusted_roots" {
            let [before, after] = [before, after]
                .map(|roots| json!(roots.as_object().map(|roots| roots.keys().collect::<Vec<_>>())));
            fields.push(FieldChange::new("ca_file.sha256".into(), before, after, location));
            return;
        }
        // The heading of a new or removed object already shows its name.
        let is_object_name = old.is_none() != new.is_none()
            && (before == name || after == name)
            && ["name", "client_id", "username", "id", "uri"].contains(&&*field);
        if !is_object_name {
            fields.push(FieldChange::new(field, before.clone(), after.clone(), location));
        }
    });

    // Secrets are not part of the declaration. Their change is listed under the config key that sets them.
    let secret_field = if kind == ObjectKind::User {
        "password"
    } else if location.is_some_and(|location| location.has_key("secrets")) {
        "secrets"
    } else {
        "secret"
    };
    for (field, role) in [(secret_field, CredentialRole::Secret), ("api_key", CredentialRole::ApiKey)] {
        let [old, new] = [old, new].map(|declared| credentials_of(declared, role));
        fields.extend(credential_change(field, &old, &new, location));
    }
    fields
}

fn credentials_of(declared: Option<&DeclaredObject>, role: CredentialRole) -> Vec<&Credential> {
    declared.into_iter().flat_map(|declared| declared.credentials_for(role)).collect()
}

/// Describes a change to the credentials in `field`. The change widens access if any value is new or is valid for longer.
fn credential_change(
    field: &str,
    old: &[&Credential],
    new: &[&Credential],
    location: Option<&SourceLocation>,
) -> Option<FieldChange> {
    let declared_values = |credentials: &[&Credential]| {
        let current = credentials.iter().filter(|credential| credential.replaced_at.is_none());
        current.map(|credential| (credential.fingerprint, credential.expires)).collect::<BTreeSet<_>>()
    };
    if declared_values(old) == declared_values(new) {
        return None;
    }

    let covers = |old: &Credential, new: &Credential| {
        old.fingerprint == new.fingerprint
            && old.expires.is_none_or(|old_end| new.expires.is_some_and(|new_end| new_end <= old_end))
    };
    let widens = new.iter().any(|new| !old.iter().any(|old| covers(old, new)));
    let before = describe_credentials(old, old);
    let after = describe_credentials(new, old);
    Some(FieldChange { widens, ..FieldChange::new(field.into(), before, after, location) })
}

/// Shows each credential masked, with its source and expiry. `(new)` marks a value that is not among the `old` ones.
fn describe_credentials(credentials: &[&Credential], old: &[&Credential]) -> Value {
    if credentials.is_empty() {
        return Value::Null;
    }
    let describe = |credential: &&Credential| {
        let source = match &credential.source {
            Some(source) => format!(" from {source}"),
            // The secrets of the APIs have no source, and differ by their versions.
            None => format!(" version {}", credential.version.unwrap_or(1)),
        };
        let expiry = credential.expires.map(|expires| format!(" until {expires}")).unwrap_or_default();
        let is_new = !old.is_empty() && old.iter().all(|old| old.fingerprint != credential.fingerprint);
        format!("{MASK}{source}{expiry}{}", if is_new { " (new)" } else { "" })
    };
    credentials.iter().map(describe).collect()
}
