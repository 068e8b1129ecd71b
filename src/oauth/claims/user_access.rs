//! Which clients a user may use, which scopes they may grant, and which of their claims a client gets.

use std::collections::BTreeSet;

use super::scopes;
use crate::{
    identity::User,
    model::{
        ADMIN_SCOPE, GROUPS_CLAIM, GrantTerms, JsonObject, LOCAL_PROVIDER, NameSet, ObjectKind, Origin,
        RefusalCause, Timestamp,
    },
    oauth::Engine,
    registry::RegisteredClient,
};

/// Why this user cannot use this client, if they cannot. It is checked when a token is issued and at every use.
pub fn exclusion_reason(client: &RegisteredClient, user: &User) -> Option<RefusalCause> {
    let id = &client.client_id;
    let provider = &user.provider.id;
    if !client.allows_provider(provider) {
        let reason = format!(
            "user {user} is from {provider:?}, which is not among the `identity_providers` of client {id:?}"
        );
        return Some(RefusalCause::decided_by(reason, client.at_key("identity_providers")));
    }
    let roles = client.roles.as_ref()?;
    if user.has_any_role(Some(roles)) {
        return None;
    }
    let reason = describe_missing_roles(user, roles, &format!("client {id:?}"));
    Some(RefusalCause::decided_by(reason, client.at_key("roles")))
}

/// Says that a user has none of the `roles` that `owner` requires.
fn describe_missing_roles(user: &User, roles: &NameSet, owner: &str) -> String {
    let names: Vec<_> = roles.iter().collect();
    format!("user {user} has none of the `roles` of {owner}: {names:?}")
}

/// Why [`permitted_scopes`] has left out the scope `name`.
pub fn why_not_permitted(
    engine: &Engine,
    client: &RegisteredClient,
    user: Option<&User>,
    name: &str,
    now: Timestamp,
) -> RefusalCause {
    if let Some(scope) = engine.registry.scope(name)
        && let Some(roles) = &scope.roles
    {
        let decider = engine.registry.at_key(ObjectKind::Scope, &scope.name, "roles");
        if let Some(user) = user
            && !user.has_any_role(Some(roles))
        {
            let reason = describe_missing_roles(user, roles, &format!("the scope {:?}", scope.name));
            return RefusalCause { reason, decider };
        }
        if user.is_none() && client.origin == Origin::Registration {
            let reason =
                format!("the scope {name:?} has `roles`, so a self-registered client needs a user for it");
            return RefusalCause { reason, decider };
        }
    }
    if name == ADMIN_SCOPE
        && let Some(reason) = user.and_then(|user| user.why_not_admin(now))
    {
        return reason.into();
    }
    scopes::why_not_allowed(&engine.registry, client, name)
}

/// Whether this client, acting for this user if there is one, can be given the scope without a consent page.
pub fn may_have_scope_without_consent(
    engine: &Engine,
    client: &RegisteredClient,
    user: Option<&User>,
    name: &str,
    now: Timestamp,
) -> bool {
    meets_scope_requirements(engine, client, user, name, now)
        && scopes::is_allowed(&engine.registry, client, name)
}

/// Keeps the scopes that a token of this client and user may have now. For a user's token of a self-registered
/// client, that includes the open scopes, which [`may_have_scope_without_consent`] does not allow.
pub fn permitted_scopes<'n>(
    engine: &Engine,
    client: &RegisteredClient,
    user: Option<&User>,
    names: impl Iterator<Item = &'n str>,
    now: Timestamp,
) -> Vec<String> {
    let permitted: Vec<&str> = if user.is_some() {
        let granted = names.filter(|name| meets_scope_requirements(engine, client, user, name, now));
        scopes::allowed_with_consent(engine, client, granted.collect())
    } else {
        names.filter(|name| may_have_scope_without_consent(engine, client, user, name, now)).collect()
    };
    permitted.into_iter().map(str::to_owned).collect()
}

/// Whether the user, or the client if it has no user, meets the scope's requirements.
fn meets_scope_requirements(
    engine: &Engine,
    client: &RegisteredClient,
    user: Option<&User>,
    name: &str,
    now: Timestamp,
) -> bool {
    let scope = engine.registry.scope(name);
    let roles = scope.and_then(|scope| scope.roles.as_ref());
    let is_self_registered = client.origin == Origin::Registration;
    // A self-registered client loses a scope that was removed from the config. Otherwise it would keep that scope
    // without the scope's roles and usage limit.
    if is_self_registered && scope.is_none() && !engine.settings().registration.defaults.scopes.contains(name)
    {
        return false;
    }
    match user {
        Some(user) => user.has_any_role(roles) && (name != ADMIN_SCOPE || user.is_admin(now)),
        // A client alone has no roles. An operator may give it a scope with `roles` on purpose, but a self-registered
        // client would be bypassing them.
        None => !is_self_registered || roles.is_none(),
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
                // An upstream user's name may be their email address, which only the scope `email` releases.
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

/// The user's claims among `names`, which the client requested in the `claims` parameter. A claim is included if the
/// user allowed its scope in this grant and may still grant that scope.
pub fn individually_requested_claims(
    engine: &Engine,
    client: &RegisteredClient,
    user: &User,
    terms: &GrantTerms,
    names: &BTreeSet<String>,
    now: Timestamp,
) -> JsonObject {
    let claim_scopes = &terms.asked_claims.scopes;
    if claim_scopes.is_empty() {
        return JsonObject::new();
    }

    let together = terms.scopes.iter().chain(claim_scopes).map(String::as_str);
    let mut permitted = permitted_scopes(engine, client, Some(user), together, now);
    permitted.retain(|name| claim_scopes.contains(name));
    let released = released_claims(engine, user, permitted.iter().map(String::as_str));
    released.into_iter().filter(|(name, _)| names.contains(name)).collect()
}
