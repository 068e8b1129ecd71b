//! The checks of a client, and the decisions about each of its config keys.
//!
//! To add a key to `Client`, start at the table in `key_table`.

mod invalidation;
mod jwks;
mod key_table;
mod profile;
mod redirect;

pub use invalidation::{Invalidation, has_new_redirect_destinations};
pub use key_table::{BlankValue, CLIENT_KEYS, TeamAccess, client_metadata_keys, resource_metadata_keys};
pub use profile::check_grant_attributes;
pub use redirect::{
    OUT_OF_BAND_REDIRECT_URI, is_forbidden_http_redirect, redirect_destination, redirect_destinations,
    redirect_matches, web_origin,
};

use super::{
    Catalog, Violation,
    fields::{
        check_identity_name, check_lifetime, check_name, check_required_roles, check_scope_names,
        check_token_format, warn_if_no_user_allowed,
    },
};
use crate::model::{
    Client, IntrospectionPermission, LegacyOption, OFFLINE_ACCESS, TokenOverrides, grant_type,
    is_protocol_claim, is_reserved_scope,
};

/// Checks everything about a client but its secrets, which are not part of `Client`.
pub fn check_client(client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    let mut violations = Vec::from_iter(check_identity_name("client_id", &client.client_id));
    violations.extend(check_grant_types(client, catalog));
    violations.extend(check_response_types(client));
    violations.extend(check_scope_names("scopes", &client.scopes, catalog));
    violations.extend(check_default_scopes(client, catalog));
    violations.extend(redirect::check_redirect_uris(client, catalog));
    violations.extend(check_allowed_users(client, catalog));
    violations.extend(check_token_contents(client));
    violations.extend(check_token_overrides(&client.tokens, catalog));
    violations.extend(check_unauthenticated_use(client));
    violations.extend(profile::check_profile(client));
    violations.extend(jwks::check_public_keys(client));

    for flag in &client.legacy {
        let message = format!("`{flag}` makes client {:?} weaker than RFC 9700 allows", client.client_id);
        let remedy = "remove the flag once the client can do without it";
        violations.push(Violation::warning("legacy", message, remedy).at_item(flag));
    }
    violations
}

fn check_grant_types(client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    const FIELD: &str = "grant_types";
    let declared = &catalog.grant_types;
    let mut violations = Vec::new();

    for name in client.grant_types.iter().filter(|name| !declared.contains(name.as_str())) {
        let remedy = format!("use {}, or one of a plugin's `grant_types`", grant_type::BUILT_IN.join(", "));
        violations.push(Violation::undeclared(FIELD, "grant type", name, declared.iter().copied(), &remedy));
    }

    if client.grant_types.contains(grant_type::AUTHORIZATION_CODE) && client.redirect_uris.is_empty() {
        violations.push(Violation::warning(
            FIELD,
            format!("client {:?} has the authorization_code grant and no redirect URI", client.client_id),
            "add `redirect_uris`; or, for a service, set `grant_types: [client_credentials]`",
        ));
    }

    // The response type `code id_token` needs the implicit grant, but gets no warning. RFC 9700 section 2.1.2 objects
    // only to access tokens in the authorization response.
    let always_uses_code = !client.response_types.is_empty()
        && client.response_types.iter().all(|response| response.code && !response.token);
    if client.grant_types.contains(grant_type::IMPLICIT) && !always_uses_code {
        violations.push(discouraged_grant(grant_type::IMPLICIT));
    }
    if client.grant_types.contains(grant_type::PASSWORD) {
        violations.push(discouraged_grant(grant_type::PASSWORD));
    }
    violations
}

fn discouraged_grant(name: &str) -> Violation {
    let message = format!("RFC 9700 advises against the {name} grant");
    Violation::warning("grant_types", message, "move the client to authorization_code").at_item(name)
}

fn check_response_types(client: &Client) -> Vec<Violation> {
    let mut violations = Vec::new();
    for response_type in client.response_types.iter() {
        let Some(missing) = response_type.missing_grant_type(&client.grant_types) else { continue };
        let message = format!("the response type `{response_type}` needs the grant type {missing}");
        let remedy = "add that grant type to `grant_types`, or remove this response type";
        violations.push(Violation::error("response_types", message, remedy).at_item(response_type));
    }
    violations
}

fn check_default_scopes(client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    const FIELD: &str = "default_scopes";
    let Some(default_scopes) = &client.default_scopes else { return Vec::new() };

    let mut violations = Vec::new();
    for name in default_scopes.iter() {
        if is_reserved_scope(name) {
            let message = format!("`{name}` is given only to a request that names it");
            violations
                .push(Violation::error(FIELD, message, "remove it from `default_scopes`").at_item(name));
        } else if !may_request_scope(client, name, catalog) {
            let message = format!("{name:?} is not among the client's `scopes`");
            violations
                .push(Violation::error(FIELD, message, "add it there, or remove it here").at_item(name));
        }
    }
    violations
}

/// Whether the client lists the scope, or the structured scope of which `name` is a value. `offline_access` need not
/// be listed, because it comes with the refresh grant.
fn may_request_scope(client: &Client, name: &str, catalog: &Catalog<'_>) -> bool {
    client.scopes.contains(name)
        || (name == OFFLINE_ACCESS && client.grant_types.contains(grant_type::REFRESH_TOKEN))
        || catalog.scope(name).is_some_and(|structured| client.scopes.contains(&structured.name))
}

/// Checks the keys that restrict who may sign in: `identity_providers` and `roles`.
fn check_allowed_users(client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    const FIELD: &str = "identity_providers";
    let Some(providers) = &client.identity_providers else {
        return check_required_roles(client.roles.as_ref());
    };

    let mut violations = Vec::new();
    for id in providers.iter().filter(|id| !catalog.providers.contains(id.as_str())) {
        let declared = catalog.providers.iter().copied();
        let remedy = "declare it under `identity_providers`";
        violations.push(Violation::undeclared(FIELD, "identity provider", id, declared, remedy));
    }
    violations.extend(check_required_roles(client.roles.as_ref()));
    violations.extend(warn_if_no_user_allowed(FIELD, providers));
    violations
}

/// Checks the keys whose values go into access tokens: `audience` and `claims`.
fn check_token_contents(client: &Client) -> Vec<Violation> {
    let mut violations = Vec::new();
    for audience in client.audience.iter() {
        violations.extend(check_name("audience", audience).map(|violation| violation.at_item(audience)));
    }
    for name in client.claims.keys().filter(|name| is_protocol_claim(name)) {
        let message = format!("the claim `{name}` is set by the server");
        violations.push(Violation::error("claims", message, "use another name").at_item(name));
    }
    violations
}

fn check_token_overrides(tokens: &TokenOverrides, catalog: &Catalog<'_>) -> Vec<Violation> {
    let mut violations =
        Vec::from_iter(tokens.format.as_deref().and_then(|format| check_token_format(format, catalog)));
    let lifetimes = [
        ("tokens.access_lifetime", tokens.access_lifetime),
        ("tokens.id_lifetime", tokens.id_lifetime),
        ("tokens.refresh_lifetime", tokens.refresh_lifetime),
        ("tokens.refresh_idle", tokens.refresh_idle),
    ];
    violations.extend(lifetimes.into_iter().filter_map(|(field, lifetime)| check_lifetime(field, lifetime?)));
    violations
}

/// Refuses what is unsafe without client authentication. Anybody can impersonate a public client, so such a client
/// gets nothing without a user.
fn check_unauthenticated_use(client: &Client) -> Vec<Violation> {
    const REMEDY: &str =
        "remove this, or give the client a secret in place of `token_endpoint_auth_method: none`";
    let mut violations = Vec::new();

    if client.is_public() {
        for name in grant_type::CONFIDENTIAL.into_iter().filter(|name| client.grant_types.contains(*name)) {
            let message = format!("a public client cannot use {name}");
            violations.push(Violation::error("grant_types", message, REMEDY).at_item(name));
        }
        if client.protected_resource || client.allow_introspection != IntrospectionPermission::default() {
            violations.push(Violation::error(
                "allow_introspection",
                "a public client cannot introspect",
                REMEDY,
            ));
        }
    }

    let refreshes_without_secret =
        client.is_public() || client.legacy.contains(&LegacyOption::UnauthenticatedRefresh);
    if client.reuse_refresh_token && refreshes_without_secret {
        let message = "a client that refreshes without a secret cannot reuse its refresh token, because only \
                       rotation reveals that one was stolen";
        violations.push(Violation::error("reuse_refresh_token", message, "remove the key"));
    }

    if client.is_public()
        && client.grant_types.contains(grant_type::PASSWORD)
        && !client.legacy.contains(&LegacyOption::UnauthenticatedPassword)
    {
        let message = "a public client is refused the password grant";
        let remedy = "give the client a secret, or `legacy: [unauthenticated_password]`";
        violations.push(Violation::warning("grant_types", message, remedy).at_item(grant_type::PASSWORD));
    }
    violations
}
