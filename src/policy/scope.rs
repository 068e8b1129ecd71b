use super::{
    Violation, check_identity_name, check_name,
    client::warn_if_no_user_allowed,
    user::{check_roles, check_user_claim},
};
use crate::model::{GROUPS_CLAIM, Scope, is_reserved_scope};

pub fn check_scope(scope: &Scope) -> Vec<Violation> {
    let mut findings = Vec::from_iter(check_identity_name("name", &scope.name));
    if findings.is_empty() && !Scope::is_well_formed(&scope.name) {
        findings.push(Violation::error(
            "name",
            format!("{:?} cannot be a scope's name", scope.name),
            "use visible ASCII without spaces, quotes or backslashes (RFC 6749 section 3.3)",
        ));
    }
    if is_reserved_scope(&scope.name) {
        if Scope::built_in().all(|built_in| built_in.name != scope.name) {
            findings.push(Violation::error(
                "name",
                "names that start with `grantry.` are reserved",
                "rename the scope",
            ));
        }
        let widening = [
            ("default", scope.default),
            ("dynamic_registration", scope.dynamic_registration),
            ("audience", scope.audience.is_some()),
            ("teams", scope.teams.is_some()),
            ("structured", scope.structured.is_some()),
        ];
        findings.extend(widening.into_iter().filter(|(_, set)| *set).map(|(field, _)| {
            Violation::error(field, format!("a `grantry.` scope cannot have `{field}`"), "remove the key")
        }));
    }
    findings.extend(
        scope.claims.iter().filter(|name| *name != GROUPS_CLAIM).filter_map(|name| check_user_claim(name)),
    );
    findings.extend(scope.roles.iter().flat_map(|roles| check_roles("roles", roles)));
    findings.extend(warn_if_no_user_allowed("roles", scope.roles.as_ref()));
    findings.extend(scope.audience.as_deref().and_then(|audience| check_name("audience", audience)));
    findings
}
