use super::{Violation, check_identity_name, check_name, client::profile::check_free_form};
use crate::model::{GROUPS_CLAIM, LocalUser, NameSet, is_login_claim};

pub fn check_user(user: &LocalUser) -> Vec<Violation> {
    let mut findings = Vec::from_iter(check_identity_name("username", &user.username));
    findings.extend(user.id.as_deref().and_then(|id| check_identity_name("id", id)));
    findings.extend(check_roles("roles", &user.roles));
    findings.extend(user.claims.keys().filter_map(|name| check_user_claim(name)));
    findings.extend(check_free_form("claims", &user.claims));
    let flags = ["email_verified", "phone_number_verified"].into_iter();
    let untyped = flags.filter(|name| user.claims.get(*name).is_some_and(|value| !value.is_boolean()));
    findings.extend(untyped.map(|name| {
        Violation::error(
            "claims",
            format!("`{name}` is neither true nor false"),
            "write true or false, without quotes",
        )
        .at_item(name)
    }));
    findings
}

pub(super) fn check_roles<'r>(
    field: &'static str,
    roles: &'r NameSet,
) -> impl Iterator<Item = Violation> + 'r {
    roles.iter().filter_map(move |role| Some(check_name(field, role)?.at_item(role)))
}

pub(super) fn check_user_claim(name: &str) -> Option<Violation> {
    let remedy = match name {
        GROUPS_CLAIM => "it holds the user's roles, so use `roles`",
        _ if is_login_claim(name) => "use another name",
        _ => return None,
    };
    Some(Violation::error("claims", format!("the claim `{name}` is set by the server"), remedy).at_item(name))
}
