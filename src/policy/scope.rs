//! The checks of a scope.

use super::{
    Violation,
    fields::{check_identity_name, check_name, check_required_roles, check_user_claim},
};
use crate::model::{GROUPS_CLAIM, Scope, is_reserved_scope};

pub fn check_scope(scope: &Scope) -> Vec<Violation> {
    let mut violations = Vec::from_iter(check_scope_name(&scope.name));
    if is_reserved_scope(&scope.name) {
        violations.extend(check_reserved_scope(scope));
    }

    // A scope may release `groups`. `check_user_claim` would refuse that name, because Grantry fills it with roles.
    let claims = scope.claims.iter().filter(|name| *name != GROUPS_CLAIM);
    violations.extend(claims.filter_map(|name| check_user_claim(name)));
    violations.extend(check_required_roles(scope.roles.as_ref()));
    violations.extend(scope.audience.as_deref().and_then(|audience| check_name("audience", audience)));
    violations
}

fn check_scope_name(name: &str) -> Option<Violation> {
    if let Some(violation) = check_identity_name("name", name) {
        return Some(violation);
    }
    if Scope::is_well_formed(name) {
        return None;
    }
    Some(Violation::error(
        "name",
        format!("{name:?} cannot be a scope's name"),
        "use visible ASCII without spaces, quotes or backslashes (RFC 6749 section 3.3)",
    ))
}

/// A `grantry.` scope gives access to Grantry's own APIs. It must be a built-in one, and must not have a key that
/// would give it to more clients or make its tokens valid elsewhere.
fn check_reserved_scope(scope: &Scope) -> Vec<Violation> {
    let mut violations = Vec::new();
    if Scope::built_in().all(|built_in| built_in.name != scope.name) {
        violations.push(Violation::error(
            "name",
            "names that start with `grantry.` are reserved",
            "rename the scope",
        ));
    }

    let forbidden_keys = [
        ("default", scope.default),
        ("dynamic_registration", scope.dynamic_registration),
        ("audience", scope.audience.is_some()),
        ("teams", scope.teams.is_some()),
        ("structured", scope.structured.is_some()),
    ];
    for (field, is_set) in forbidden_keys {
        if is_set {
            let message = format!("a `grantry.` scope cannot have `{field}`");
            violations.push(Violation::error(field, message, "remove the key"));
        }
    }
    violations
}
