//! Keys that restrict something, and have been emptied. Such a key would count as absent, so deleting the last
//! role under `roles:` would let everybody in.

use crate::{
    config::{ConfigTree, Diagnostic, Located, SourceLocation},
    model::grant_type,
    policy::{BlankValue, CLIENT_KEYS, Violation},
};

const OF_SCOPE: [&str; 4] = ["roles", "teams", "audience", "usage_limit"];
const OF_API: [&str; 3] = ["scopes", "audience", "roles"];
const OF_PROVIDER: [&str; 3] = ["require_claims", "enabled", "roles.map"];
const OF_PLUGIN: [&str; 2] = ["hooks", "sha256"];
const OF_SERVER: [&str; 11] = [
    "compat",
    "dpop",
    "management",
    "management.listen",
    "delegated",
    "tls",
    "metrics",
    "metrics.token",
    "reveal_secrets",
    "registration.defaults",
    "registration.defaults.roles",
];

pub fn check(tree: &ConfigTree) -> Vec<Diagnostic> {
    let mut diagnostics = Vec::new();
    let client_keys = CLIENT_KEYS.iter().filter(|key| key.blank == BlankValue::Refused);
    let client_keys: Vec<_> = client_keys.map(|key| key.name).collect();
    diagnostics.extend(blank_in(&tree.clients, &client_keys));
    diagnostics.extend(blank_in(&tree.scopes, &OF_SCOPE));
    diagnostics.extend(blank_in(&tree.apis, &OF_API));
    diagnostics.extend(blank_in(&tree.providers, &OF_PROVIDER));
    diagnostics.extend(blank_in(&tree.plugins, &OF_PLUGIN));
    diagnostics.extend(emptied_server_file(tree));
    // For these, `[]` or `{}` would count as absent too.
    for provider in &tree.providers {
        diagnostics.extend(empty_list_at(&provider.location, "require_claims"));
    }
    if let Some(place) = tree.server_location() {
        diagnostics.extend(blank_at(place, &OF_SERVER));
        diagnostics.extend(empty_list_at(place, "registration.defaults.roles"));
    }
    for client in
        tree.clients.iter().filter(|entry| entry.value.client.grant_types.contains(grant_type::IMPLICIT))
    {
        diagnostics.extend(empty_list_at(&client.location, "response_types"));
    }
    diagnostics
}

fn blank_in<'t, T>(items: &'t [Located<T>], fields: &'t [&'static str]) -> impl Iterator<Item = Diagnostic> {
    items.iter().flat_map(|item| blank_at(&item.location, fields))
}

fn blank_at(place: &SourceLocation, fields: &[&'static str]) -> impl Iterator<Item = Diagnostic> {
    let blank = fields.iter().filter(|field| place.node.field(field).is_some_and(|value| value.is_blank()));
    blank.map(|field| refuse(place, field))
}

fn empty_list_at(place: &SourceLocation, field: &'static str) -> Option<Diagnostic> {
    let value = place.node.field(field)?;
    let is_empty = value.items().is_some_and(<[_]>::is_empty) || value.entries().is_some_and(<[_]>::is_empty);
    is_empty.then(|| refuse(place, field))
}

/// The database remembers that there was a `server`, but the emptied file may also have said where that database
/// is. A start would then make a new one, and serve it with no delegation.
fn emptied_server_file(tree: &ConfigTree) -> Option<Diagnostic> {
    if tree.server_location().is_some() {
        return None;
    }
    let message = "the section `server` is gone from this file, so every setting would fall to its default";
    let remedy = "restore it; for the defaults, write `server: {}`";
    Some(Diagnostic::for_path(tree.emptied_server_file.as_ref()?, message, remedy))
}

fn refuse(place: &SourceLocation, field: &'static str) -> Diagnostic {
    let message = format!("`{field}` is empty, and so would restrict nothing");
    place.diagnostic(Violation::error(
        field,
        message,
        "give it a value; to lift the restriction, remove the key",
    ))
}
