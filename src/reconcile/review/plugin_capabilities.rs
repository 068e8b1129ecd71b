//! The grant types, token formats and hooks that a revision leaves to plugins.

use serde_json::{Value, json};

use super::{FieldChange, ReviewedChange, fields::for_each_difference};
use crate::reconcile::{Plan, PlanAction};

/// The little that a revision records of the plugins.
pub fn plugin_capability_change(plan: &Plan) -> Option<ReviewedChange> {
    let (served, wanted) = &plan.revisions;
    let [before, after] = [served.as_ref(), Some(wanted)].map(|revision| {
        let duties = revision.map(|revision| revision.plugins.clone()).unwrap_or_default();
        let hooks = duties.claims_hooks.iter().flat_map(|(name, clients)| match clients {
            Some(ids) => ids.iter().map(|id| format!("{name} for {id}")).collect(),
            None => vec![name.clone()],
        });
        json!({
            "grant_types": duties.grant_types, "token_formats": duties.token_formats,
            "directories": duties.directories, "hooks": hooks.collect::<Vec<_>>(),
        })
    });
    let mut fields = Vec::new();
    for_each_difference("", (&before, &after), &|_| false, &mut |field, before, after| {
        fields.push(FieldChange::new(field, before.clone(), after.clone(), None));
    });
    let origin = "the section `plugins`".into();
    (!fields.is_empty()).then(|| {
        ReviewedChange::new(PlanAction::Update, "plugin".into(), "duties", origin, fields, &Value::Null)
    })
}
