//! One line of a plan, for people and programs.

use std::{collections::BTreeSet, fmt};

use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    model::{CredentialRole, Declared, Kind},
    store::Binding,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Create,
    Update,
    Remove,
    /// It returns within the undo window, with its tokens.
    Revive,
    /// A client that no file owns stops, for as long as a new blacklist entry stands.
    Disable,
}

#[derive(Serialize)]
pub struct Change {
    pub action: Action,
    pub kind: Kind,
    pub name: String,
    /// Where it is declared, or was.
    pub origin: String,
    pub fields: Vec<FieldChange>,
    /// The stored tokens that it cuts off or revives. A client's own JWTs are not stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tokens: Option<u64>,
    /// Whose tokens those are.
    #[serde(skip)]
    pub(super) holder: Option<Binding>,
}

#[derive(Serialize)]
pub struct FieldChange {
    pub field: String,
    pub before: Value,
    pub after: Value,
}

impl Change {
    pub(super) fn new(action: Action, declared: &Declared) -> Self {
        let (kind, name) = declared.declaration.key();
        let origin = declared.origin.to_string();
        Self { action, kind, name: name.to_owned(), origin, fields: Vec::new(), tokens: None, holder: None }
    }
}

pub(super) fn differences(before: &Declared, after: &Declared) -> Vec<FieldChange> {
    let mut changes = Vec::new();
    if before.declaration != after.declaration {
        let (old, new) = (json!(before.declaration), json!(after.declaration));
        let keys = [&old, &new].into_iter().filter_map(Value::as_object).flat_map(|object| object.keys());
        let changed = keys.collect::<BTreeSet<_>>().into_iter().filter(|key| old[*key] != new[*key]);
        changes.extend(changed.map(|key| FieldChange {
            field: key.clone(),
            before: old[key].clone(),
            after: new[key].clone(),
        }));
    }
    let secret = if after.declaration.key().0 == Kind::User { "password" } else { "secret" };
    for (field, role) in [(secret, CredentialRole::Secret), ("api_key", CredentialRole::ApiKey)] {
        let (old, new) = (before.credential_set(role), after.credential_set(role));
        let masked = |set: &[_]| json!((!set.is_empty()).then_some("********"));
        changes.extend((old != new).then(|| FieldChange {
            field: field.into(),
            before: masked(&old),
            after: masked(&new),
        }));
    }
    changes
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, verb) = match self.action {
            Action::Create => ('+', "create"),
            Action::Update => ('~', "update"),
            Action::Remove => ('-', "remove"),
            Action::Revive => ('+', "revive"),
            Action::Disable => ('!', "disable"),
        };
        write!(f, "{sign} {verb} {} {} ({})", self.kind, self.name.escape_debug(), self.origin)?;
        if let Some(count) = self.tokens {
            let effect = if self.action == Action::Revive { "brings back" } else { "cuts off" };
            let plural = if count == 1 { "" } else { "s" };
            let uncounted = if self.kind == Kind::Client { ", and any JWTs that are not stored" } else { "" };
            write!(f, ": {effect} {count} stored token{plural}{uncounted}")?;
        }
        let shown = |value: &Value| if value.is_null() { "(none)".into() } else { value.to_string() };
        for FieldChange { field, before, after } in &self.fields {
            write!(f, "\n    {field}: {} -> {}", shown(before), shown(after))?;
        }
        Ok(())
    }
}
