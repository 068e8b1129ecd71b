//! Refuses a restricting key that has been left without a value.
//!
//! A blank key counts as absent. Without this check, deleting the last role under `roles:` would admit everybody.

use crate::{
    config::{ConfigTree, Diagnostic, Located, SourceLocation},
    model::{Client, grant_type},
    policy::{BlankValue, CLIENT_KEYS, Violation},
};

// The keys that must not be blank. Those of a client are marked in `CLIENT_KEYS`.
const SCOPE_KEYS: [&str; 4] = ["roles", "teams", "audience", "usage_limit"];
const API_KEYS: [&str; 3] = ["scopes", "audience", "roles"];
const PROVIDER_KEYS: [&str; 3] = ["require_claims", "enabled", "roles.map"];
const PLUGIN_KEYS: [&str; 2] = ["hooks", "sha256"];
const SERVER_KEYS: [&str; 11] = [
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

pub fn check_client(client: &Client, location: &SourceLocation) -> Vec<Violation> {
    let keys = CLIENT_KEYS.iter().filter(|key| key.blank == BlankValue::Refused).map(|key| key.name);
    let mut violations: Vec<_> = keys.filter(|key| is_blank(location, key)).map(empty_key_error).collect();
    // Without `response_types`, a client may use every response type that its grant types allow. With the implicit
    // grant, that includes those that put tokens in the redirect.
    if client.grant_types.contains(grant_type::IMPLICIT) && is_empty(location, "response_types") {
        violations.push(empty_key_error("response_types"));
    }
    violations
}

/// Checks every section but `clients`.
pub fn check(tree: &ConfigTree) -> Vec<Diagnostic> {
    let mut errors = Vec::new();
    errors.extend(check_items_for_blank_keys(&tree.scopes, &SCOPE_KEYS));
    errors.extend(check_items_for_blank_keys(&tree.apis, &API_KEYS));
    errors.extend(check_items_for_blank_keys(&tree.providers, &PROVIDER_KEYS));
    errors.extend(check_items_for_blank_keys(&tree.plugins, &PLUGIN_KEYS));
    errors.extend(check_emptied_server_file(tree));

    // For the keys that are passed to `check_not_empty`, `[]` or `{}` would count as absent too.
    for provider in &tree.providers {
        errors.extend(check_not_empty(&provider.location, "require_claims"));
    }
    if let Some(location) = tree.server_location() {
        errors.extend(check_not_blank(location, &SERVER_KEYS));
        errors.extend(check_not_empty(location, "registration.defaults.roles"));
    }
    errors
}

fn check_items_for_blank_keys<'t, T>(
    items: &'t [Located<T>],
    fields: &'t [&'static str],
) -> impl Iterator<Item = Diagnostic> {
    items.iter().flat_map(|item| check_not_blank(&item.location, fields))
}

/// Reports each of `fields` that is written with nothing after it.
fn check_not_blank(location: &SourceLocation, fields: &[&'static str]) -> impl Iterator<Item = Diagnostic> {
    let blank = fields.iter().filter(|field| is_blank(location, field));
    blank.map(|field| location.diagnostic(empty_key_error(field)))
}

/// Reports `field` if it is written as `[]` or `{}`.
fn check_not_empty(location: &SourceLocation, field: &'static str) -> Option<Diagnostic> {
    is_empty(location, field).then(|| location.diagnostic(empty_key_error(field)))
}

fn is_blank(location: &SourceLocation, field: &str) -> bool {
    location.node.value_at_path(field).is_some_and(|value| value.is_blank())
}

fn is_empty(location: &SourceLocation, field: &str) -> bool {
    let Some(value) = location.node.value_at_path(field) else { return false };
    matches!(value.items(), Some([])) || matches!(value.entries(), Some([]))
}

/// Reports a file that has lost its `server` section. A reload also notices that by comparing with the database, but
/// the lost section may have said where that database is. Without this check, a restart would create a new database,
/// and give the teams' files the platform's rights.
fn check_emptied_server_file(tree: &ConfigTree) -> Option<Diagnostic> {
    if tree.server_location().is_some() {
        return None;
    }
    let message = "the section `server` is gone from this file, so every setting would fall to its default";
    let remedy = "restore the section; to use the defaults, write `server: {}`";
    Some(Diagnostic::for_path(tree.emptied_server_file.as_ref()?, message, remedy))
}

fn empty_key_error(field: &'static str) -> Violation {
    let message = format!("`{field}` is empty, and so would restrict nothing");
    let remedy = "give it a value; to lift the restriction, remove the key";
    Violation::error(field, message, remedy)
}
