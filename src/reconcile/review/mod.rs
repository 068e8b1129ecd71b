//! A plan as a reviewer reads it: field by field, what widens access first, and whom it touches.

mod config_tests;
mod fields;
mod impact;
mod plugin_capabilities;
mod settings;
mod widening;

pub use config_tests::test_changes;
pub use fields::FieldChange;
pub use impact::{AffectedTokens, Impact, assess_impact};
pub use plugin_capabilities::plugin_capability_change;
use serde::Serialize;
use serde_json::{Value, json};
pub use settings::settings_changes;

use super::{Plan, PlanAction, plan::PlanStep};
use crate::{
    config::ServerSettings,
    model::{ADMIN_ROLE, ADMIN_SCOPE, DEFAULT_REAUTHENTICATE_AFTER, ObjectKind},
};

#[derive(Serialize)]
pub struct ReviewedChange {
    pub action: PlanAction,
    /// That of a stored object, or `server`, `plugin` or `test`.
    pub kind: String,
    pub name: String,
    /// Where it is declared, or was.
    pub origin: String,
    /// Somebody may get something that they could not before.
    pub widens: bool,
    /// Somebody may come to run this server.
    pub gives_admin: bool,
    /// Why it is disabled, or was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub fields: Vec<FieldChange>,
    /// Known only against a database.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub impact: Option<Impact>,
}

impl ReviewedChange {
    /// `defaults` holds what a field that is left out stands for.
    fn new(
        action: PlanAction,
        kind: String,
        name: &str,
        origin: String,
        mut fields: Vec<FieldChange>,
        defaults: &Value,
    ) -> Self {
        if action != PlanAction::Remove {
            fields
                .iter_mut()
                .for_each(|field| field.widens = widening::field_widens(&kind, action, field, defaults));
        }
        let gives_admin = fields.iter().filter(|field| field.widens).any(|field| {
            let prize = if field.field == "scopes" { ADMIN_SCOPE } else { ADMIN_ROLE };
            let is_source = (kind == "client" && field.field == "scopes")
                || (!["client", "scope", "api"].contains(&kind.as_str()) && field.field.starts_with("roles"));
            is_source && field.added_items().any(|item| mentions(item, prize))
        });
        let widens =
            widening::action_widens(&kind, action, &fields) || fields.iter().any(|field| field.widens);
        Self {
            action,
            kind,
            name: name.to_owned(),
            origin,
            widens,
            gives_admin,
            reason: None,
            fields,
            impact: None,
        }
    }

    /// Whether an object leaves the files.
    pub fn removes(&self) -> bool {
        matches!(self.action, PlanAction::Remove | PlanAction::Release)
    }

    /// Whether it widens access, or drops a key or an item of a list.
    pub fn loosens(&self) -> bool {
        let drops = |field: &FieldChange| {
            field.after.is_null() || (field.before.is_array() && field.removed_items().next().is_some())
        };
        self.widens || self.fields.iter().any(drops)
    }

    fn from_step(step: &PlanStep, defaults: &Value) -> Self {
        let (kind, name) = step.declared.declaration.key();
        let origin = step
            .place
            .as_ref()
            .map_or_else(|| step.declared.origin.to_string(), |place| place.line_of("").to_string());
        let change =
            Self::new(step.action, kind.to_string(), name, origin, fields::step_fields(step), defaults);
        let is_revived_admin = step.action == PlanAction::Revive && has_admin_access(step);
        Self {
            reason: step.ban.as_ref().map(ToString::to_string),
            gives_admin: change.gives_admin || is_revived_admin,
            widens: change.widens || step.becomes_value,
            ..change
        }
    }
}

fn mentions(value: &Value, word: &str) -> bool {
    match value {
        Value::Array(items) => items.iter().any(|item| mentions(item, word)),
        Value::Object(members) => members.values().any(|member| mentions(member, word)),
        other => other == word,
    }
}

fn has_admin_access(step: &PlanStep) -> bool {
    let (field, prize) = if step.declared.declaration.key().0 == ObjectKind::User {
        ("roles", ADMIN_ROLE)
    } else {
        ("scopes", ADMIN_SCOPE)
    };
    json!(step.declared.declaration)[field]
        .as_array()
        .is_some_and(|items| items.iter().any(|item| item == prize))
}

/// One for each step, in their order.
pub fn changes<'p>(
    plan: &'p Plan,
    settings: &ServerSettings,
) -> impl Iterator<Item = ReviewedChange> + use<'p> {
    let defaults = json!({"tokens": settings.tokens, "reauthenticate_after": DEFAULT_REAUTHENTICATE_AFTER});
    plan.steps.iter().map(move |step| ReviewedChange::from_step(step, &defaults))
}

pub fn sort_widening_first(changes: &mut [ReviewedChange]) {
    changes.sort_by_key(|change| (!change.gives_admin, !change.widens));
}

/// What the history keeps of a plan.
pub(super) fn summary(plan: &Plan, settings: &ServerSettings, of_settings: Vec<ReviewedChange>) -> Value {
    const MOST_KEPT: usize = 100;
    let mut kept: Vec<_> = plugin_capability_change(plan).into_iter().chain(of_settings).collect();
    sort_widening_first(&mut kept);
    let total = kept.len() + plan.steps.len();
    let mut changes = changes(plan, settings).peekable();
    while changes.peek().is_some() {
        kept.extend(changes.by_ref().take(MOST_KEPT));
        sort_widening_first(&mut kept);
        kept.truncate(MOST_KEPT);
    }
    json!({"total": total, "changes": kept})
}
