//! Checks of single values that several kinds of object have, such as names, lifetimes and roles.

use serde_json::Value;

use super::{Catalog, MAX_NAME_LENGTH, Violation};
use crate::model::{
    GATEWAY_NO_VALUE, GROUPS_CLAIM, JsonObject, NameSet, Period, WordSet, is_token_or_login_claim,
};

/// How deeply free-form data may be nested.
const MAX_FREE_FORM_DEPTH: usize = 32;

/// Checks that an identifier is safe to put in a header, a log line and a database index.
pub fn check_name(field: &'static str, name: &str) -> Option<Violation> {
    let cause = if name.is_empty() {
        "is empty"
    } else if name.len() > MAX_NAME_LENGTH {
        "is too long"
    } else if name.trim() != name || name.chars().any(char::is_control) {
        "has a control character, or starts or ends with white space"
    } else {
        return None;
    };
    let remedy = format!("use 1 to {MAX_NAME_LENGTH} visible characters");
    Some(Violation::error(field, format!("`{field}` {cause}"), remedy))
}

/// Checks the name of a user, a client or a scope. The gateway check passes these on in headers.
pub fn check_identity_name(field: &'static str, name: &str) -> Option<Violation> {
    if name == GATEWAY_NO_VALUE {
        let message =
            format!("`{field}` is {GATEWAY_NO_VALUE:?}, which the gateway check sends to mean \"none\"");
        return Some(Violation::error(field, message, "choose another name"));
    }
    check_name(field, name)
}

/// Checks that a name is safe in the path of a URL, and before the colon of a `sub`.
pub fn check_slug(field: &'static str, name: &str) -> Option<Violation> {
    if let Some(violation) = check_name(field, name) {
        return Some(violation);
    }
    if name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
        return None;
    }
    Some(Violation::error(
        field,
        format!("{name:?} cannot be used as `{field}`"),
        "use letters, digits, - and _",
    ))
}

/// Checks that a lifetime is at least one second.
pub fn check_lifetime(field: &'static str, lifetime: Period) -> Option<Violation> {
    if lifetime.seconds() >= 1 {
        return None;
    }
    Some(Violation::error(field, format!("`{field}` is under a second"), "use 1s or more"))
}

/// Checks that the value of `tokens.format` is built in or provided by a plugin.
pub fn check_token_format(format: &str, catalog: &Catalog<'_>) -> Option<Violation> {
    let declared = &catalog.token_formats;
    if declared.contains(format) {
        return None;
    }
    let remedy = "use jwt, opaque, or one of a plugin's `token_formats`";
    Some(Violation::undeclared("tokens.format", "token format", format, declared.iter().copied(), remedy))
}

/// Checks that each of the scopes is declared.
pub fn check_scope_names(field: &'static str, names: &WordSet, catalog: &Catalog<'_>) -> Vec<Violation> {
    let mut violations = Vec::new();
    for name in names.iter().filter(|name| catalog.scope(name).is_none()) {
        let remedy = if name.contains(',') {
            "separate scopes with spaces, or write a list in brackets"
        } else {
            "declare it under `scopes`"
        };
        violations.push(Violation::undeclared(field, "scope", name, catalog.scopes.keys().copied(), remedy));
    }
    violations
}

pub fn check_role_names(field: &'static str, roles: &NameSet) -> Vec<Violation> {
    roles.iter().filter_map(|role| Some(check_name(field, role)?.at_item(role))).collect()
}

/// Checks the `roles` key of a client, a scope or an API, which restricts access to users with one of the roles.
pub fn check_required_roles(roles: Option<&NameSet>) -> Vec<Violation> {
    let Some(roles) = roles else { return Vec::new() };
    let mut violations = check_role_names("roles", roles);
    violations.extend(warn_if_no_user_allowed("roles", roles));
    violations
}

/// Warns if a list of who may sign in is present but empty.
pub fn warn_if_no_user_allowed(field: &'static str, list: &NameSet) -> Option<Violation> {
    if !list.is_empty() {
        return None;
    }
    let message = format!("with `{field}` empty, no user is admitted");
    Some(Violation::warning(field, message, "remove the key to admit anyone"))
}

/// Refuses a name for a user's claim if the server sets that claim itself.
pub fn check_user_claim(name: &str) -> Option<Violation> {
    let remedy = if name == GROUPS_CLAIM {
        "it holds the user's roles, so use `roles`"
    } else if is_token_or_login_claim(name) {
        "use another name"
    } else {
        return None;
    };
    Some(Violation::error("claims", format!("the claim `{name}` is set by the server"), remedy).at_item(name))
}

/// Refuses free-form JSON that could not be read back from the database or from an export. That is data which is
/// nested too deeply, or has a key with the prefix that serde_json gives a special meaning.
pub fn check_free_form(field: &'static str, object: &JsonObject) -> Option<Violation> {
    if is_storable_object(object, 0) {
        return None;
    }
    let message = format!(
        "`{field}` is nested more than {MAX_FREE_FORM_DEPTH} deep, or has a key that starts with $serde_json::"
    );
    Some(Violation::error(field, message, "use fewer levels, or rename that key"))
}

fn is_storable_object(members: &JsonObject, depth: usize) -> bool {
    members.iter().all(|(key, value)| !key.starts_with("$serde_json::") && is_storable(value, depth))
}

fn is_storable(value: &Value, depth: usize) -> bool {
    match value {
        Value::Array(items) => {
            depth < MAX_FREE_FORM_DEPTH && items.iter().all(|item| is_storable(item, depth + 1))
        }
        Value::Object(members) => depth < MAX_FREE_FORM_DEPTH && is_storable_object(members, depth + 1),
        _ => true,
    }
}
