//! The claims that a team cannot put in its clients' access tokens, because APIs believe them.

use std::collections::HashMap;

use crate::{
    config::delegation::MOVE_TO_PLATFORM,
    model::{Client, GROUPS_CLAIM, is_login_claim},
    policy::{Catalog, Violation},
};

/// The claims by which APIs decide what a caller may do, or who it is: those of RFC 9068 section 2.2.3.1, RFC 8693
/// and RFC 9396, and those that libraries for Spring, Keycloak, Entra ID, Auth0 and Cognito read.
const AUTHORISING: [&str; 23] = [
    "tenant",
    "tenant_id",
    "tid",
    "org_id",
    "roles",
    "role",
    "entitlements",
    "act",
    "may_act",
    "authorization_details",
    "authorities",
    "user_name",
    "realm_access",
    "resource_access",
    "scp",
    "scopes",
    "wids",
    "oid",
    "upn",
    "unique_name",
    "permissions",
    "cognito:groups",
    "cognito:username",
];

/// Names are compared in lower case, since Go's and .NET's libraries ignore their case.
pub struct ReservedClaims<'c> {
    /// Each claim that a scope releases, with that scope.
    released: HashMap<String, &'c str>,
}

impl<'c> ReservedClaims<'c> {
    pub fn new(catalog: &Catalog<'c>) -> Self {
        let mut scopes: Vec<_> = catalog.scopes.values().copied().collect();
        // So that the same scope is named each time.
        scopes.sort_by_key(|scope| &scope.name);
        let mut released = HashMap::new();
        for scope in scopes {
            released.extend(scope.released_claims().map(|claim| (folded(claim), scope.name.as_str())));
        }
        Self { released }
    }

    pub fn check(&self, client: &Client) -> Vec<Violation> {
        let finding = |name: &String| {
            let reason = self.reason_against(name)?;
            let message = format!("a client in a delegated folder cannot have the claim `{name}`, {reason}");
            Some(Violation::error("claims", message, MOVE_TO_PLATFORM).at_item(name))
        };
        client.claims.keys().filter_map(finding).collect()
    }

    fn reason_against(&self, name: &str) -> Option<String> {
        let folded = folded(name);
        if let Some(scope) = self.released.get(&folded) {
            Some(format!("which the scope {scope:?} releases of a user"))
        } else if AUTHORISING.contains(&folded.as_str()) || is_namespaced_authorising(&folded) {
            Some("by which APIs authorise".into())
        } else if is_login_claim(&folded) && folded != name {
            // As it is usually spelt, another check refuses it.
            Some(format!("which APIs may take for `{folded}`"))
        } else {
            None
        }
    }
}

/// As in `https://example.com/roles`, which is how Auth0 and .NET name such claims.
fn is_namespaced_authorising(name: &str) -> bool {
    name.rsplit_once('/').is_some_and(|(_, last)| last == GROUPS_CLAIM || AUTHORISING.contains(&last))
}

/// Going through upper case also folds letters such as the long s, which Go takes for an `s`.
fn folded(name: &str) -> String {
    name.to_uppercase().to_lowercase()
}
