//! Describes a plan for a reviewer: what changes field by field, which changes widen access, and which tokens
//! they affect.
//!
//! `fields` compares two versions of an object, `widening` judges each difference, and `impact` counts
//! tokens. `settings`, `plugin_capabilities` and `config_tests` describe the changes that are not steps of a
//! plan. `edits` describes the edits of an API.

mod config_tests;
mod edits;
mod fields;
mod impact;
mod plugin_capabilities;
mod settings;
mod widening;

pub use config_tests::test_changes;
pub use edits::{ProposedEdit, review_edits};
pub use fields::FieldChange;
pub use impact::{AffectedTokens, Impact, assess_impact};
pub use plugin_capabilities::plugin_capability_change;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};
pub use settings::settings_changes;

use super::{Plan, PlanAction, plan::PlanStep};
use crate::{
    config::ServerSettings,
    model::{ADMIN_ROLE, ADMIN_SCOPE, DEFAULT_REAUTHENTICATE_AFTER, ObjectKind},
};

/// The change to one object, as `grantry plan` prints it and the history stores it.
#[derive(Serialize, JsonSchema)]
pub struct ReviewedChange {
    pub action: PlanAction,
    /// The kind of a stored object, or `server`, `plugin` or `test`.
    pub kind: String,
    pub name: String,
    /// Where the object is declared, or was before its removal.
    pub origin: String,
    /// Whether a client or user may get access that it did not have.
    pub widens: bool,
    /// Whether a client or user may become an admin of this server.
    pub gives_admin: bool,
    /// Why the client is disabled, or was before it is enabled. For a client of a held-back team, also why it changes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub fields: Vec<FieldChange>,
    /// Set only for a plan against a database.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub impact: Option<Impact>,
}

impl ReviewedChange {
    /// Judges whether the change widens access. `defaults` has the values of the fields that are left out.
    fn new(
        action: PlanAction,
        kind: String,
        name: &str,
        origin: String,
        mut fields: Vec<FieldChange>,
        defaults: &Value,
    ) -> Self {
        if action != PlanAction::Remove {
            for field in &mut fields {
                field.widens = widening::field_widens(&kind, action, field, defaults);
            }
        }
        let gives_admin = fields.iter().any(|field| field.widens && adds_admin_access(&kind, field));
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

    /// Whether the object leaves the files.
    pub fn object_leaves_files(&self) -> bool {
        matches!(self.action, PlanAction::Remove | PlanAction::Release)
    }

    /// Whether a half-written file could cause this change: it widens access, or drops a key or a list item.
    pub fn may_come_from_truncation(&self) -> bool {
        let drops = |field: &FieldChange| {
            field.after.is_null() || (field.before.is_array() && field.removed_items().next().is_some())
        };
        self.widens || self.fields.iter().any(drops)
    }

    fn from_step(step: &PlanStep, defaults: &Value) -> Self {
        let (kind, name) = step.declared.declaration.key();
        let origin = match &step.location {
            Some(location) => location.first_line().to_string(),
            None => step.declared.origin.to_string(),
        };
        let change =
            Self::new(step.action, kind.to_string(), name, origin, fields::step_fields(step), defaults);
        // A revived object is compared with its retired record, so its unchanged admin access is in no changed field.
        let is_revived_admin = step.action == PlanAction::Revive && has_admin_access(step);
        let restriction = step.declared.notes.restriction.as_ref();
        let reason = if let Some(ban) = &step.ban {
            Some(ban.to_string())
        } else if step.action == PlanAction::Update
            && restriction.is_some_and(|it| !it.lost_scopes.is_empty())
        {
            Some(
                "its team is held back, and it keeps only the scopes that are still open to that team".into(),
            )
        } else {
            None
        };
        Self {
            reason,
            gives_admin: change.gives_admin || is_revived_admin,
            widens: change.widens || step.becomes_structured_scope_value,
            ..change
        }
    }
}

/// Whether the change to `field` gives a client the admin scope, or gives users the admin role.
fn adds_admin_access(kind: &str, field: &FieldChange) -> bool {
    let admin_name = match kind {
        "client" if field.field == "scopes" => ADMIN_SCOPE,
        // On these kinds, `roles` requires roles and grants none.
        "client" | "scope" | "api" => return false,
        _ if field.field.starts_with("roles") => ADMIN_ROLE,
        _ => return false,
    };
    field.added_items().any(|item| mentions(item, admin_name))
}

/// Whether `word` is a string anywhere in `value`.
fn mentions(value: &Value, word: &str) -> bool {
    match value {
        Value::Array(items) => items.iter().any(|item| mentions(item, word)),
        Value::Object(members) => members.values().any(|member| mentions(member, word)),
        other => other == word,
    }
}

/// Whether the step's user has the admin role, or its client has the admin scope.
fn has_admin_access(step: &PlanStep) -> bool {
    let (field, admin_name) = if step.declared.declaration.key().0 == ObjectKind::User {
        ("roles", ADMIN_ROLE)
    } else {
        ("scopes", ADMIN_SCOPE)
    };
    json!(step.declared.declaration)[field]
        .as_array()
        .is_some_and(|items| items.iter().any(|item| item == admin_name))
}

/// Describes each step of the plan, in order.
pub fn changes<'p>(
    plan: &'p Plan,
    settings: &ServerSettings,
) -> impl Iterator<Item = ReviewedChange> + use<'p> {
    let defaults = field_defaults(settings);
    plan.steps.iter().map(move |step| ReviewedChange::from_step(step, &defaults))
}

/// The values of the fields that an object leaves out.
fn field_defaults(settings: &ServerSettings) -> Value {
    json!({"tokens": settings.tokens, "reauthenticate_after": DEFAULT_REAUTHENTICATE_AFTER})
}

/// Puts the changes that give admin access first, then those that widen access. The sort is stable.
pub fn sort_widening_first(changes: &mut [ReviewedChange]) {
    changes.sort_by_key(|change| (!change.gives_admin, !change.widens));
}

/// Summarises a plan for the history: the number of changes, and the hundred that matter most.
pub(super) fn summary_for_history(
    plan: &Plan,
    settings: &ServerSettings,
    settings_changes: Vec<ReviewedChange>,
) -> Value {
    const MAX_CHANGES_KEPT: usize = 100;
    let mut kept: Vec<_> = plugin_capability_change(plan).into_iter().chain(settings_changes).collect();
    sort_widening_first(&mut kept);
    let total = kept.len() + plan.steps.len();

    // The steps are described in batches, so that a large plan is never in memory as a whole.
    let mut changes = changes(plan, settings).peekable();
    while changes.peek().is_some() {
        kept.extend(changes.by_ref().take(MAX_CHANGES_KEPT));
        sort_widening_first(&mut kept);
        kept.truncate(MAX_CHANGES_KEPT);
    }
    json!({"total": total, "changes": kept})
}
