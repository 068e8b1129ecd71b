//! Describes the changes to `server` and `plugins`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{FieldChange, ReviewedChange, fields::for_each_difference};
use crate::{
    config::ServerSettings,
    reconcile::{
        PlanAction, WrittenSettings,
        desired::{secret_masks::is_secret_field, written_settings::WrittenSection},
    },
};

/// Returns one change for each plugin that differs, and one for `server` if it differs.
pub fn settings_changes(before: &WrittenSettings, after: &WrittenSettings) -> Vec<ReviewedChange> {
    let names: BTreeSet<_> = before.plugins.keys().chain(after.plugins.keys()).collect();
    let plugins = names.into_iter().map(|name| {
        let old = before.plugins.get(name);
        let new = after.plugins.get(name);
        let action = match (old, new) {
            (None, _) => PlanAction::Create,
            (_, None) => PlanAction::Remove,
            _ => PlanAction::Update,
        };
        compare(action, "plugin", name, old, new)
    });
    let server =
        compare(PlanAction::Update, "server", "settings", before.server.as_ref(), after.server.as_ref());
    plugins.chain([server]).flatten().collect()
}

fn compare(
    action: PlanAction,
    kind: &str,
    name: &str,
    old: Option<&WrittenSection>,
    new: Option<&WrittenSection>,
) -> Option<ReviewedChange> {
    let empty = json!({});
    let [before, after] = [old, new].map(|section| section.map_or(&empty, |section| &section.fields));
    let location = new.and_then(|section| section.location.as_ref());

    // A CI job that plans may lack the plugin libraries that the servers have. That does not count as a change.
    let lacks_library = after["library"].is_string() && after["code"].is_null();
    let mut fields = Vec::new();
    for_each_difference("", (before, after), &is_secret_field, &mut |field, before, after| {
        let is_unknown_code = lacks_library && field.starts_with("code.");
        // The heading of the change already shows the plugin's name.
        if field != "name" && !is_unknown_code {
            fields.push(FieldChange::new(field, before.clone(), after.clone(), location));
        }
    });

    // A changed secret looks the same when masked, so only its digest shows the change.
    if let Some((old, new)) = old.zip(new) {
        for (field, digest) in &new.digests {
            let has_other_secret = old.digests.get(field).is_some_and(|old_digest| old_digest != digest);
            if has_other_secret && fields.iter().all(|listed| listed.field != *field) {
                let shown: &Value = field.split('.').fold(after, |value, key| &value[key]);
                fields.push(FieldChange::new(field.clone(), shown.clone(), shown.clone(), location));
            }
        }
    }

    if fields.is_empty() {
        return None;
    }
    let origin = new.or(old)?.origin.clone();
    Some(ReviewedChange::new(action, kind.into(), name, origin, fields, &json!(ServerSettings::default())))
}
