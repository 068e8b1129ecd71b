//! What a user may give a client, and what the client then learns of them.

use std::collections::BTreeSet;

use super::scopes;
use crate::{
    identity::User,
    model::{ADMIN_SCOPE, Client, GROUPS_CLAIM, GrantTerms, JsonObject, LOCAL_PROVIDER, Origin, Timestamp},
    oauth::Engine,
    registry::RegisteredClient,
};

/// Why this user cannot use this client, if that is so. It is asked at every use of a token, too.
pub fn exclusion_reason(client: &Client, user: &User) -> Option<String> {
    let key = if !client.allows_provider(&user.provider.id) {
        "identity_providers"
    } else if !user.has_any_role(client.roles.as_ref()) {
        "roles"
    } else {
        return None;
    };
    Some(format!("the `{key}` of client {:?} do not admit user {:?}", client.client_id, user.sub()))
}

/// Whether this client, acting for this user if there is one, can be given the scope without a consent page.
pub fn may_have_scope(
    engine: &Engine,
    client: &RegisteredClient,
    user: Option<&User>,
    name: &str,
    now: Timestamp,
) -> bool {
    meets_scope_requirements(engine, client, user, name, now)
        && scopes::is_allowed(&engine.registry, client, name)
}

/// Those of `names` that one token of this client, and of this user if it has one, can hold now. They are more than
/// `may_hold` admits only for a user's token of a client that registered itself.
pub fn permitted_scopes<'n>(
    engine: &Engine,
    client: &RegisteredClient,
    user: Option<&User>,
    names: impl Iterator<Item = &'n str>,
    now: Timestamp,
) -> Vec<String> {
    let held: Vec<&str> = if user.is_some() {
        let granted = names.filter(|name| meets_scope_requirements(engine, client, user, name, now));
        scopes::allowed_with_consent(engine, client, granted.collect())
    } else {
        names.filter(|name| may_have_scope(engine, client, user, name, now)).collect()
    };
    held.into_iter().map(str::to_owned).collect()
}

/// Whether the user, or the client if it acts alone, meets what the scope demands.
fn meets_scope_requirements(
    engine: &Engine,
    client: &RegisteredClient,
    user: Option<&User>,
    name: &str,
    now: Timestamp,
) -> bool {
    let scope = engine.registry.scope(name);
    let roles = scope.and_then(|scope| scope.roles.as_ref());
    let is_stranger = client.origin == Origin::Registration;
    // Else it would keep a scope that is no longer declared, freed of its roles and usage limit.
    if is_stranger && scope.is_none() && !engine.settings().registration.defaults.scopes.contains(name) {
        return false;
    }
    match user {
        Some(user) => user.has_any_role(roles) && (name != ADMIN_SCOPE || user.is_admin(now)),
        // An operator who gives a client such a scope means it. A stranger would only be getting round the roles.
        None => !is_stranger || roles.is_none(),
    }
}

/// The user's claims that these scopes release.
pub fn released_claims<'s>(
    engine: &Engine,
    user: &User,
    scopes: impl Iterator<Item = &'s str>,
) -> JsonObject {
    let mut released = JsonObject::new();
    for scope in scopes.filter_map(|name| engine.registry.scope(name)) {
        for name in scope.released_claims() {
            let value = match (name, user.claims.get(name).filter(|value| !value.is_null())) {
                (GROUPS_CLAIM, _) => user.roles.iter().map(String::as_str).collect(),
                (_, Some(value)) => value.clone(),
                // An upstream user's name may be their address, which only `email` releases.
                ("preferred_username", None) if user.provider.id == LOCAL_PROVIDER => {
                    user.username.as_str().into()
                }
                (_, None) => continue,
            };
            released.insert(name.to_owned(), value);
        }
    }
    released
}

/// Those of `names` that the user allowed in this grant, and could still allow.
pub fn individually_requested_claims(
    engine: &Engine,
    client: &RegisteredClient,
    user: &User,
    terms: &GrantTerms,
    names: &BTreeSet<String>,
    now: Timestamp,
) -> JsonObject {
    let for_claims = &terms.asked_claims.scopes;
    if for_claims.is_empty() {
        return JsonObject::new();
    }
    let together = terms.scopes.iter().chain(for_claims).map(String::as_str);
    let mut held = permitted_scopes(engine, client, Some(user), together, now);
    held.retain(|name| for_claims.contains(name));
    let released = released_claims(engine, user, held.iter().map(String::as_str));
    released.into_iter().filter(|(name, _)| names.contains(name)).collect()
}
