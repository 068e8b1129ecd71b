//! The checks of a local user.

use super::{
    Violation,
    fields::{check_free_form, check_identity_name, check_role_names, check_user_claim},
};
use crate::model::LocalUser;

/// The standard claims that OpenID Connect Core section 5.1 defines as booleans.
const BOOLEAN_CLAIMS: [&str; 2] = ["email_verified", "phone_number_verified"];

pub fn check_user(user: &LocalUser) -> Vec<Violation> {
    let mut violations = Vec::from_iter(check_identity_name("username", &user.username));
    violations.extend(user.id.as_deref().and_then(|id| check_identity_name("id", id)));
    violations.extend(check_role_names("roles", &user.roles));

    violations.extend(user.claims.keys().filter_map(|name| check_user_claim(name)));
    violations.extend(check_free_form("claims", &user.claims));
    for name in BOOLEAN_CLAIMS {
        if user.claims.get(name).is_some_and(|value| !value.is_boolean()) {
            let message = format!("`{name}` is neither true nor false");
            violations.push(
                Violation::error("claims", message, "write true or false, without quotes").at_item(name),
            );
        }
    }
    violations
}
