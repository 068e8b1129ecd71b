use super::{
    Catalog, Violation, check_name, check_slug,
    client::{check_scope_names, warn_if_no_user_allowed},
    user::check_roles,
};
use crate::model::{Api, ApiAuth, is_reserved_scope};

pub fn check_api(api: &Api, catalog: &Catalog<'_>) -> Vec<Violation> {
    let mut findings = Vec::from_iter(check_slug("name", &api.name));
    findings.extend(check_scope_names("scopes", &api.scopes, catalog));
    findings.extend(api.scopes.iter().filter(|name| is_reserved_scope(name)).map(|name| {
        Violation::error(
            "scopes",
            format!("`{name}` is for Grantry's own APIs"),
            "declare a scope for this one",
        )
        .at_item(name)
    }));
    findings.extend(api.audience.as_deref().and_then(|audience| check_name("audience", audience)));
    findings.extend(check_any_token(api));
    findings.extend(api.roles.iter().flat_map(|roles| check_roles("roles", roles)));
    findings.extend(warn_if_no_user_allowed("roles", api.roles.as_ref()));
    findings.extend(check_roles_with_api_key(api));
    findings.extend(
        api.auth
            .is_empty()
            .then(|| Violation::error("auth", "nobody could call this API", "list bearer, basic or api_key")),
    );
    findings
}

/// An API key alone has no user, and so never has a role.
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

/// An API must say whom it admits. A token that was issued for another API would otherwise open it.
fn check_any_token(api: &Api) -> Option<Violation> {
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
            "remove `any_token`, or the other two",
        )),
        _ => None,
    }
}
