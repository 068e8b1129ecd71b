//! The fields in which two versions of an object differ.

use std::collections::{BTreeSet, HashSet};

use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    config::SourceLocation,
    model::{Credential, CredentialRole, DeclaredObject, MASK, ObjectKind},
    reconcile::{PlanAction, plan::PlanStep},
};

#[derive(Serialize)]
pub struct FieldChange {
    /// Dotted where it is nested.
    pub field: String,
    pub before: Value,
    pub after: Value,
    /// Its line, or that of the nearest thing around it.
    pub origin: Option<String>,
    pub widens: bool,
}

impl FieldChange {
    pub(super) fn new(field: String, before: Value, after: Value, place: Option<&SourceLocation>) -> Self {
        let origin = place.map(|place| place.line_of(&field).to_string());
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
    let known: HashSet<_> = items(other).iter().collect();
    items(list).iter().filter(move |item| !known.contains(item))
}

/// A list of one may be written without brackets.
pub(super) fn items(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        one => std::slice::from_ref(one),
    }
}

/// Goes into mappings, except the fields that are `whole`.
pub(super) fn for_each_difference(
    path: &str,
    (before, after): (&Value, &Value),
    whole: &dyn Fn(&str) -> bool,
    found: &mut dyn FnMut(String, &Value, &Value),
) {
    let members = [before, after].map(|side| side.as_object().into_iter().flat_map(|object| object.keys()));
    let keys: BTreeSet<_> = members.into_iter().flatten().collect();
    let are_mappings = [before, after].iter().all(|side| side.is_object() || side.is_null());
    if before == after {
    } else if keys.is_empty() || !are_mappings || whole(path) {
        found(path.to_owned(), before, after);
    } else {
        for key in keys {
            let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
            for_each_difference(&path, (&before[key], &after[key]), whole, found);
        }
    }
}

pub(super) fn step_fields(step: &PlanStep) -> Vec<FieldChange> {
    let (old, place) = (step.before.as_ref().map(|record| &record.declared), step.place.as_ref());
    let new = Some(&step.declared).filter(|_| step.action != PlanAction::Remove);
    let ((kind, name), mut fields) = (step.declared.declaration.key(), Vec::new());
    let [before, after] = [old, new].map(|declared| json!(declared.map(|declared| &declared.declaration)));
    // That these mappings are there at all has a meaning.
    let comes_or_goes = |pointer| before.pointer(pointer).is_none() || after.pointer(pointer).is_none();
    let whole = |path: &str| match (kind, path) {
        (ObjectKind::Client, "jwks") | (ObjectKind::IdentityProvider, "trusted_roots") => true,
        (ObjectKind::IdentityProvider, "roles.map") => comes_or_goes("/roles/map"),
        (ObjectKind::Scope, "structured") => comes_or_goes("/structured"),
        _ => false,
    };
    for_each_difference("", (&before, &after), &whole, &mut |field, before, after| {
        // The certificates of a provider's `ca_file` are told by their fingerprints.
        if kind == ObjectKind::IdentityProvider && field == "trusted_roots" {
            let [before, after] = [before, after]
                .map(|roots| json!(roots.as_object().map(|roots| roots.keys().collect::<Vec<_>>())));
            fields.push(FieldChange::new("ca_file.sha256".into(), before, after, place));
            return;
        }
        let is_its_name = old.is_none() != new.is_none()
            && (before == name || after == name)
            && ["name", "client_id", "username", "id", "uri"].contains(&&*field);
        fields.extend((!is_its_name).then(|| FieldChange::new(field, before.clone(), after.clone(), place)));
    });
    let secret = if kind == ObjectKind::User { "password" } else { "secret" };
    for (field, role) in [(secret, CredentialRole::Secret), ("api_key", CredentialRole::ApiKey)] {
        fields.extend(credential_change(old, new, role).map(|(before, after, widens)| {
            let is_listed = field == "secret" && place.is_some_and(|place| place.has_key("secrets"));
            let field = if is_listed { "secrets" } else { field };
            FieldChange { widens, ..FieldChange::new(field.into(), before, after, place) }
        }));
    }
    fields
}

/// Each is told by where it comes from. `(new)` marks a value that was not accepted before. The flag says that
/// some value is new, or lasts longer.
fn credential_change(
    old: Option<&DeclaredObject>,
    new: Option<&DeclaredObject>,
    role: CredentialRole,
) -> Option<(Value, Value, bool)> {
    let [old, new] =
        [old, new].map(|side| side.into_iter().flat_map(|own| own.credentials_for(role)).collect::<Vec<_>>());
    let facts = |all: &[&Credential]| {
        let current = all.iter().filter(|one| one.replaced_at.is_none());
        current.map(|one| (one.fingerprint, one.expires)).collect::<BTreeSet<_>>()
    };
    let shown = |one: &Credential| {
        let source = one.source.as_ref().map(|source| format!(" from {source}")).unwrap_or_default();
        let end = one.expires.map(|expires| format!(" until {expires}")).unwrap_or_default();
        let is_new = !old.is_empty() && old.iter().all(|own| own.fingerprint != one.fingerprint);
        format!("{MASK}{source}{end}{}", if is_new { " (new)" } else { "" })
    };
    let list = |all: &[&Credential]| {
        json!((!all.is_empty()).then(|| all.iter().map(|one| shown(one)).collect::<Vec<_>>()))
    };
    let covers = |old: &Credential, new: &Credential| {
        old.fingerprint == new.fingerprint
            && old.expires.is_none_or(|end| new.expires.is_some_and(|own| own <= end))
    };
    let widens = new.iter().any(|new| !old.iter().any(|old| covers(old, new)));
    (facts(&old) != facts(&new)).then(|| (list(&old), list(&new), widens))
}
