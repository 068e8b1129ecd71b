//! Which scopes a client can be given (RFC 6749 section 3.3).

use std::collections::HashSet;

use crate::{
    model::{Client, OFFLINE_ACCESS, OPENID, Origin, RefusalCause, Scope, grant_type, is_reserved_scope},
    oauth::{Engine, ErrorCode, Refusal, loggable},
    registry::{RegisteredClient, Registry},
};

/// What clients put between scopes by mistake.
const WRONG_SEPARATORS: [char; 3] = [',', '+', ';'];
/// How many of a request's ignored scopes are logged.
const MAX_LOGGED: usize = 10;

/// What authorizes a request for scopes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ScopeBasis {
    /// A user's consent in a browser.
    Consent,
    /// A user's password or an earlier token, without a consent page.
    PasswordOrToken,
    /// Only the client's credentials.
    ClientOnly,
}

/// Whether the client's config allows this scope. A structured scope in the config allows all its values, and a
/// single value allows only itself.
pub fn is_allowed(registry: &Registry, client: &Client, name: &str) -> bool {
    if registry.withholds_scope(name) {
        return false;
    }
    (name == OFFLINE_ACCESS && client.grant_types.contains(grant_type::REFRESH_TOKEN))
        // The admin API can give a client a scope that is not declared.
        || client.scopes.contains(name)
        || registry.scope(name).is_some_and(|scope| client.scopes.contains(&scope.name))
}

/// Keeps the scopes that the client can have together, if a user consents.
///
/// A self-registered client can also have open scopes (see `may_request_unregistered`) that it did not register. It gets all of them
/// if the config's rules would have let it register them together, and otherwise none.
pub fn allowed_with_consent<'n>(
    engine: &Engine,
    client: &RegisteredClient,
    mut names: Vec<&'n str>,
) -> Vec<&'n str> {
    let is_listed = |name: &str| is_allowed(&engine.registry, client, name);
    names.retain(|name| is_listed(name) || may_request_unregistered(engine, client, name));
    if client.origin != Origin::Registration {
        return names;
    }

    let unlisted: Vec<&str> = names.iter().copied().filter(|name| !is_listed(name)).collect();
    if engine.registry.bans.ban_reason_with_extra_scopes(client, &client.origin, &unlisted).is_some() {
        names.retain(|name| is_listed(name));
    }
    names
}

/// Whether this scope is open: a self-registered client may ask a user for it without having registered it. A scope is
/// open if it has `dynamic_registration`, or is in `server.registration.defaults.scopes`.
fn may_request_unregistered(engine: &Engine, client: &RegisteredClient, name: &str) -> bool {
    if client.origin != Origin::Registration || client.protected_resource {
        return false;
    }
    // `offline_access` depends only on the refresh grant.
    if name == OFFLINE_ACCESS || is_reserved_scope(name) || engine.registry.withholds_scope(name) {
        return false;
    }
    let defaults = &engine.settings().registration.defaults.scopes;
    let is_open = |scope: &Scope| scope.dynamic_registration || defaults.contains(&scope.name);
    defaults.contains(name) || engine.registry.scope(name).is_some_and(is_open)
}

/// Checks the `scope` parameter against the client. Without the parameter, returns the client's default scopes.
pub fn requested_or_default(
    engine: &Engine,
    client: &RegisteredClient,
    scope: Option<&str>,
    basis: ScopeBasis,
) -> Result<Vec<String>, Refusal> {
    let registry = &engine.registry;
    let names = split(scope.unwrap_or_default());
    if names.is_empty() {
        let defaults = client.default_scopes.as_ref().unwrap_or(&client.scopes).iter();
        return Ok(defaults.filter(|name| !is_reserved_scope(name)).cloned().collect());
    }

    let names = without_ignored(engine, client, names, basis, &[])?;
    let unlisted: Vec<&str> =
        names.iter().map(String::as_str).filter(|name| !is_allowed(registry, client, name)).collect();
    let can_be_added =
        |name: &str| basis == ScopeBasis::Consent && may_request_unregistered(engine, client, name);
    if let Some(name) = unlisted.iter().find(|name| !can_be_added(name)) {
        return Err(invalid_scope(registry, client, name));
    }
    if let Some(ban) = registry.bans.ban_reason_with_extra_scopes(client, &client.origin, &unlisted) {
        let description = format!("with these scopes the client is refused: {}", ban.public_message());
        return Err(Refusal::new(ErrorCode::InvalidScope, description)
            .because(&ban)
            .decided_by(ban.origin()));
    }
    Ok(names)
}

/// Drops the scopes that libraries send regardless of what the server offers, unless they were `granted` before:
///
/// - `offline_access` from a client without the refresh grant (OpenID Connect Core section 11);
/// - unknown scopes in an OpenID Connect request (section 3.1.2.1).
pub fn without_ignored(
    engine: &Engine,
    client: &RegisteredClient,
    names: Vec<String>,
    basis: ScopeBasis,
    granted: &[String],
) -> Result<Vec<String>, Refusal> {
    let is_openid = basis != ScopeBasis::ClientOnly && names.iter().any(|name| name == OPENID);
    let is_ignored = |name: &String| {
        if granted.contains(name) {
            return false;
        }
        if name == OFFLINE_ACCESS {
            return !client.grant_types.contains(grant_type::REFRESH_TOKEN);
        }
        is_openid && is_unknown(engine, client, name)
    };

    let (ignored, kept): (Vec<_>, Vec<_>) = names.into_iter().partition(is_ignored);
    if ignored.is_empty() {
        return Ok(kept);
    }
    // A response without `scope` would mean that everything was granted (RFC 6749 section 5.1). Only `offline_access`
    // can have been dropped here, because unknown scopes are dropped only beside `openid`.
    if kept.is_empty() {
        let description =
            "the scope 'offline_access' needs the grant type refresh_token, which this client lacks";
        return Err(
            Refusal::new(ErrorCode::InvalidScope, description).decided_by(client.at_key("grant_types"))
        );
    }
    let shown: Vec<_> = ignored.iter().take(MAX_LOGGED).map(|name| loggable(name)).collect();
    tracing::info!(
        client_id = client.client_id.as_str(),
        scopes = shown.join(" "),
        "scopes that are undeclared, or that take the refresh grant, are left out of a request"
    );
    Ok(kept)
}

/// Whether the scope is neither declared nor listed by the client. Known scopes joined by a wrong separator do not
/// count as unknown, because an error helps their sender more than ignoring them.
fn is_unknown(engine: &Engine, client: &RegisteredClient, name: &str) -> bool {
    let is_known = |name: &str| {
        engine.registry.scope(name).is_some()
            || client.scopes.contains(name)
            || may_request_unregistered(engine, client, name)
    };
    let joins_known_scopes = name.split(WRONG_SEPARATORS).any(is_known);
    Scope::is_well_formed(name) && !is_known(name) && !joins_known_scopes
}

/// Splits a space-separated list, keeping the order and dropping duplicates.
pub fn split(scope: &str) -> Vec<String> {
    let mut seen = HashSet::new();
    scope.split(' ').filter(|name| !name.is_empty() && seen.insert(*name)).map(str::to_owned).collect()
}

fn invalid_scope(registry: &Registry, client: &RegisteredClient, name: &str) -> Refusal {
    let hint = if name.contains(WRONG_SEPARATORS) || !Scope::is_well_formed(name) {
        "; separate scopes with spaces"
    } else {
        ""
    };
    Refusal::new(ErrorCode::InvalidScope, format!("this client cannot have the scope '{name}'{hint}"))
        .caused_by(why_not_allowed(registry, client, name))
}

/// Why the client cannot have the scope `name`, whoever its user is.
pub(super) fn why_not_allowed(registry: &Registry, client: &RegisteredClient, name: &str) -> RefusalCause {
    if registry.withholds_scope(name) {
        let reason = format!(
            "nobody can have the scope {name:?} until it is declared, since it had `roles` or a usage limit"
        );
        return reason.into();
    }
    let reason = match registry.scope(name) {
        Some(scope) if client.origin == Origin::Registration && !scope.dynamic_registration => format!(
            "the scope {name:?} is not among the `scopes` of client {:?}, and has no `dynamic_registration`",
            client.client_id
        ),
        Some(_) => format!("the scope {name:?} is not among the `scopes` of client {:?}", client.client_id),
        None => format!("client {:?} asked for the undeclared scope {name:?}", client.client_id),
    };
    RefusalCause::decided_by(reason, client.at_key("scopes"))
}
