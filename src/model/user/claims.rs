//! Claims about users (OpenID Connect Core section 5).

use crate::model::is_protocol_claim;

/// The claim that lists a user's roles.
pub const GROUPS_CLAIM: &str = "groups";

/// The claims that each built-in scope releases (section 5.4).
pub const STANDARD_CLAIMS: [(&str, &[&str]); 5] = [
    (
        "profile",
        &[
            "name",
            "family_name",
            "given_name",
            "middle_name",
            "nickname",
            "preferred_username",
            "profile",
            "picture",
            "website",
            "gender",
            "birthdate",
            "zoneinfo",
            "locale",
            "updated_at",
        ],
    ),
    ("email", &["email", "email_verified"]),
    ("address", &["address"]),
    ("phone", &["phone_number", "phone_number_verified"]),
    ("groups", &[GROUPS_CLAIM]),
];

/// Whether the introspection endpoint itself adds a member of this name to its responses.
pub fn is_introspection_member(name: &str) -> bool {
    ["username", "user_attributes", "usage_limit", "usage_count"].contains(&name)
}

/// Whether the claim describes a token or a login. A user cannot have a claim of such a name.
pub fn is_token_or_login_claim(name: &str) -> bool {
    is_protocol_claim(name)
        || ["auth_time", "nonce", "acr", "amr", "azp", "at_hash", "c_hash", "sid"].contains(&name)
}
