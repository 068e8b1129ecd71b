//! Refuses the claims that a team may not put in its clients' access tokens, because APIs trust them.

use std::collections::HashMap;

use crate::{
    config::delegation::MOVE_TO_PLATFORM,
    model::{Client, GROUPS_CLAIM, is_token_or_login_claim},
    policy::{Catalog, Violation},
};

/// The claims from which APIs decide who a caller is or what it may do. They come from RFC 9068 section 2.2.3.1,
/// RFC 8693 and RFC 9396, and from the libraries for Spring, Keycloak, Entra ID, Auth0 and Cognito.
const AUTHORISATION_CLAIMS: [&str; 23] = [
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

/// The claims that teams may not set. Names are compared in lower case, because the JSON libraries of Go and .NET
/// ignore case.
pub struct ReservedClaims<'c> {
    /// Each user claim that a scope releases, with the name of that scope.
    releasing_scope_by_claim: HashMap<String, &'c str>,
}

impl<'c> ReservedClaims<'c> {
    pub fn new(catalog: &Catalog<'c>) -> Self {
        let mut scopes: Vec<_> = catalog.scopes.values().copied().collect();
        // Sorted, so that the message names the same scope on every run.
        scopes.sort_by_key(|scope| &scope.name);
        let mut released = HashMap::new();
        for scope in scopes {
            released.extend(scope.released_claims().map(|claim| (fold_case(claim), scope.name.as_str())));
        }
        Self { releasing_scope_by_claim: released }
    }

    pub fn check(&self, client: &Client) -> Vec<Violation> {
        let mut violations = Vec::new();
        for name in client.claims.keys() {
            let Some(reason) = self.why_reserved(name) else { continue };
            let message = format!("a client in a delegated folder cannot have the claim `{name}`, {reason}");
            violations.push(Violation::error("claims", message, MOVE_TO_PLATFORM).at_item(name));
        }
        violations
    }

    /// Why a team may not set the claim, as a clause that follows its name.
    fn why_reserved(&self, name: &str) -> Option<String> {
        let folded = fold_case(name);
        if let Some(scope) = self.releasing_scope_by_claim.get(&folded) {
            Some(format!("which is a user's claim that the scope {scope:?} releases"))
        } else if AUTHORISATION_CLAIMS.contains(&folded.as_str())
            || is_namespaced_authorization_claim(&folded)
        {
            Some("which APIs use for authorisation".into())
        } else if is_token_or_login_claim(&folded) && folded != name {
            // `check_client` or `check_team_client` has already reported the lower-case spelling.
            Some(format!("which APIs may take for `{folded}`"))
        } else {
            None
        }
    }
}

/// Whether the name is like `https://example.com/roles`, which is how Auth0 and .NET name such claims.
fn is_namespaced_authorization_claim(name: &str) -> bool {
    name.rsplit_once('/')
        .is_some_and(|(_, last)| last == GROUPS_CLAIM || AUTHORISATION_CLAIMS.contains(&last))
}

/// Converts to lower case by way of upper case. That also folds letters such as the long s, which Go matches to
/// `s`.
fn fold_case(name: &str) -> String {
    name.to_uppercase().to_lowercase()
}
