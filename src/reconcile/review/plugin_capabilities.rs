//! Describes the changes to the grant types, token formats and hooks that a revision assigns to plugins, and to its
//! `directories`: the plugins that can have users of their own. A plan shows these changes under the name `duties`.

use serde_json::{Value, json};

use super::{FieldChange, ReviewedChange, fields::for_each_difference};
use crate::{
    model::PluginCapabilities,
    reconcile::{Plan, PlanAction},
};

/// Compares what the served and the desired revision record about plugins.
pub fn plugin_capability_change(plan: &Plan) -> Option<ReviewedChange> {
    let before = match &plan.served_revision {
        Some(served) => to_json(&served.plugins),
        None => to_json(&PluginCapabilities::default()),
    };
    let after = to_json(&plan.desired.revision.plugins);
    let mut fields = Vec::new();
    for_each_difference("", (&before, &after), &|_| false, &mut |field, before, after| {
        fields.push(FieldChange::new(field, before.clone(), after.clone(), None));
    });
    if fields.is_empty() {
        return None;
    }
    let origin = "the section `plugins`".into();
    Some(ReviewedChange::new(PlanAction::Update, "plugin".into(), "duties", origin, fields, &Value::Null))
}

fn to_json(capabilities: &PluginCapabilities) -> Value {
    let mut hooks = Vec::new();
    for (plugin, clients) in &capabilities.claims_hooks {
        match clients {
            Some(ids) => hooks.extend(ids.iter().map(|id| format!("{plugin} for {id}"))),
            None => hooks.push(plugin.clone()),
        }
    }
    json!({
        "grant_types": capabilities.grant_types,
        "token_formats": capabilities.token_formats,
        "directories": capabilities.with_own_users,
        "hooks": hooks,
    })
}
