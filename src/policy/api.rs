//! The checks of an API that the gateway check protects.

use super::{
    Catalog, Violation,
    fields::{check_name, check_required_roles, check_scope_names, check_slug},
};
use crate::model::{Api, ApiAuth, is_reserved_scope};

pub fn check_api(api: &Api, catalog: &Catalog<'_>) -> Vec<Violation> {
    let mut violations = Vec::from_iter(check_slug("name", &api.name));

    violations.extend(check_scope_names("scopes", &api.scopes, catalog));
    for name in api.scopes.iter().filter(|name| is_reserved_scope(name)) {
        let message = format!("`{name}` is for Grantry's own APIs");
        violations.push(Violation::error("scopes", message, "declare a scope for this API").at_item(name));
    }
    violations.extend(api.audience.as_deref().and_then(|audience| check_name("audience", audience)));
    violations.extend(check_token_restriction(api));

    violations.extend(check_required_roles(api.roles.as_ref()));
    violations.extend(check_roles_with_api_key(api));
    if api.auth.is_empty() {
        let message = "`auth` is empty, so nobody could call this API";
        violations.push(Violation::error("auth", message, "list bearer, basic or api_key"));
    }
    violations
}

/// Warns of `roles` together with API keys. An API key alone has no user, and so never has a role.
fn check_roles_with_api_key(api: &Api) -> Option<Violation> {
    if api.roles.is_none() || !api.auth.contains(&ApiAuth::ApiKey) {
        return None;
    }
    Some(Violation::warning(
        "auth",
        format!("the API {:?} has `roles`, so it refuses an API key that comes without a user", api.name),
        "remove `api_key` from `auth`, or declare a second API for such callers",
    ))
}

/// Checks that the API either restricts its tokens or has `any_token`. Without a restriction, a token that was
/// issued for another API would be accepted.
fn check_token_restriction(api: &Api) -> Option<Violation> {
    let is_restricted = !api.scopes.is_empty() || api.audience.is_some();
    match (is_restricted, api.any_token) {
        (false, false) => Some(Violation::error(
            "name",
            format!("any client could call the API {:?}, whatever its token was issued for", api.name),
            "give the API `scopes` or an `audience`; if every client may call it, write `any_token: true`",
        )),
        (true, true) => Some(Violation::error(
            "any_token",
            format!("the API {:?} has `any_token`, and also `scopes` or an `audience`", api.name),
            "remove `any_token`, or remove `scopes` and `audience`",
        )),
        _ => None,
    }
}
