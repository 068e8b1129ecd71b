//! `server` and `plugins`, which each replica reads for itself. Only another tree can show how they change.

use std::{collections::BTreeSet, fs};

use serde_json::{Value, json};

use super::{Change, FieldChange, fields::differences};
use crate::{
    config::{Inputs, Located, Place, PluginEntry, ServerSettings, Tree},
    keys::sha256,
    model::{JsonObject, MASK},
    plugin::locate_library,
    reconcile::{Action, Plan},
};

pub fn of_unstored(before: &Tree, after: &Tree) -> Vec<Change> {
    let names: BTreeSet<_> =
        [before, after].iter().flat_map(|tree| &tree.plugins).map(|one| &one.value.name).collect();
    let plugins = names.into_iter().map(|name| {
        let [old, new] = [before, after].map(|tree| tree.plugins.iter().find(|one| one.value.name == *name));
        let action = if old.is_none() {
            Action::Create
        } else if new.is_none() {
            Action::Remove
        } else {
            Action::Update
        };
        let written = |plugin: &Located<PluginEntry>, tree: &Tree| {
            let mut written = plugin.place.as_written();
            written["code"] = code(plugin, tree).into();
            written
        };
        compare(
            action,
            "plugin",
            name,
            [(old, before), (new, after)].map(|(one, tree)| one.map(|one| (&one.place, written(one, tree)))),
        )
    });
    let sections = [before, after].map(|tree| tree.server_place().map(|place| (place, place.as_written())));
    let server = compare(Action::Update, "server", "settings", sections);
    plugins.chain([server]).flatten().collect()
}

/// A digest of each of its files that can be found.
fn code(Located { value, place }: &Located<PluginEntry>, tree: &Tree) -> Option<JsonObject> {
    let plugin_path = tree.server.as_ref().map_or(&[][..], |server| &server.plugin_path.0);
    let library = value.library.iter().filter_map(|name| {
        Some((name, locate_library(name, place.folder(), plugin_path, &mut Inputs::default()).ok()?))
    });
    let named = value.command.iter().chain(value.watch.iter()).map(|name| (name, place.folder().join(name)));
    let digests = library.chain(named).filter(|(_, path)| path.is_file()).filter_map(|(name, path)| {
        let digest = sha256(&fs::read(path).ok()?);
        Some((name.clone(), format!("sha256 {}", hex::encode(&digest[..16])).into()))
    });
    Some(digests.collect::<JsonObject>()).filter(|digests| !digests.is_empty())
}

/// As they are written, since the paths that they resolve to differ between two checkouts.
fn compare(action: Action, kind: &str, name: &str, sides: [Option<(&Place, Value)>; 2]) -> Option<Change> {
    let [(old, before), (new, after)] = sides.map(Option::unzip);
    let [before, after] = [before, after].map(|written| written.unwrap_or_else(|| json!({})));
    let mut fields = Vec::new();
    differences("", (&before, &after), &holds_secrets, &mut |field, before, after| {
        let shown = |value: &Value| if holds_secrets(&field) { masked(value) } else { value.clone() };
        let (before, after) = (shown(before), shown(after));
        fields.extend((field != "name").then(|| FieldChange::new(field, before, after, new)));
    });
    let origin = new.or(old)?.line_of("").to_string();
    (!fields.is_empty())
        .then(|| Change::new(action, kind.into(), name, origin, fields, &json!(ServerSettings::default())))
}

fn holds_secrets(field: &str) -> bool {
    ["database", "master_key", "registration.initial_tokens", "metrics.token", "keys.supplied"]
        .contains(&field)
        || field.starts_with("secrets.")
}

fn masked(secret: &Value) -> Value {
    match secret {
        Value::Null => Value::Null,
        Value::Array(items) => items.iter().map(masked).collect(),
        Value::Object(keys) if keys.contains_key("private_key") => {
            let mut shown = secret.clone();
            shown["private_key"] = masked(&secret["private_key"]);
            shown
        }
        Value::Object(keys) if !keys.contains_key("hash") && !keys.contains_key("sha256") => secret.clone(),
        _ => MASK.into(),
    }
}

/// The little that a revision records of the plugins.
pub fn of_duties(plan: &Plan) -> Option<Change> {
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
    differences("", (&before, &after), &|_| false, &mut |field, before, after| {
        fields.push(FieldChange::new(field, before.clone(), after.clone(), None));
    });
    let origin = "the section `plugins`".into();
    (!fields.is_empty())
        .then(|| Change::new(Action::Update, "plugin".into(), "duties", origin, fields, &Value::Null))
}
