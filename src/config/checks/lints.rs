//! Warnings about settings that are valid, but risky and seldom intended.

use std::net::{Ipv4Addr, Ipv6Addr};

use url::Url;

use crate::{
    config::{ConfigTree, RegistrationMode, ServerSettings},
    model::{
        ADMIN_ROLE, ADMIN_SCOPE, Client, Network, Period, Provider, ProviderKind, Scope, TokenOverrides,
        is_loopback,
    },
    policy::{Catalog, Violation},
};

const MINUTE: u64 = 60;
const DAY: u64 = 86_400;

pub fn lint_client(client: &Client) -> Vec<Violation> {
    let mut warnings = lint_token_lifetimes(&client.tokens);
    if client.is_public() && client.scopes.contains(ADMIN_SCOPE) {
        let message = format!(
            "client {:?} is public, so it can get admin tokens without a client secret",
            client.client_id
        );
        let remedy = "give the client a secret, or remove `grantry.admin` from its scopes";
        warnings.push(Violation::warning("scopes", message, remedy).at_item(ADMIN_SCOPE));
    }
    if let Some(uri) = client.redirect_uris.iter().find(|uri| uri.contains("${")) {
        let message = "`${` is not expanded in plain text";
        let remedy = "to use a var, write the URI as {template: \"...\"}";
        warnings.push(Violation::warning("redirect_uris", message, remedy).at_item(uri));
    }
    warnings
}

fn lint_token_lifetimes(tokens: &TokenOverrides) -> Vec<Violation> {
    const STOLEN_JWT: &str = "a stolen token works that long wherever only its signature is verified";
    const ENDLESS_LOGIN: &str = "a user hardly ever has to sign in again";
    const UNNOTICED_THEFT: &str = "a stolen refresh token goes unnoticed that long";
    let limits = [
        ("tokens.access_lifetime", tokens.access_lifetime, DAY, STOLEN_JWT),
        ("tokens.id_lifetime", tokens.id_lifetime, DAY, STOLEN_JWT),
        ("tokens.refresh_lifetime", tokens.refresh_lifetime, 366 * DAY, ENDLESS_LOGIN),
        ("tokens.refresh_grace", tokens.refresh_grace, 5 * MINUTE, UNNOTICED_THEFT),
    ];
    limits
        .into_iter()
        .filter_map(|(field, period, max_seconds, risk)| warn_if_too_long(field, period?, max_seconds, risk))
        .collect()
}

fn warn_if_too_long(field: &'static str, period: Period, max_seconds: u64, risk: &str) -> Option<Violation> {
    let max = Period::from_secs(max_seconds);
    if period <= max {
        return None;
    }
    Some(Violation::warning(field, format!("`{field}` is {period}: {risk}"), format!("use {max} or less")))
}

/// Warns of a whitelisted public client that any program on the user's device can impersonate (RFC 8252
/// section 8.6).
pub fn lint_whitelisted_client(client: &Client) -> Option<Violation> {
    if !client.is_public() {
        return None;
    }
    let is_claimable = |url: Url| is_loopback(&url) || !matches!(url.scheme(), "http" | "https");
    let uri = client.redirect_uris.iter().find(|uri| Url::parse(uri).is_ok_and(is_claimable))?;

    let message = format!(
        "any program that can claim {uri:?} can pose as the public client {:?}, and get tokens without consent",
        client.client_id
    );
    Some(Violation::warning(
        "client_id",
        message,
        "remove the entry, or give the client only https redirect URIs",
    ))
}

pub fn lint_provider(provider: &Provider, server: Option<&ServerSettings>) -> Vec<Violation> {
    let mut warnings = Vec::new();
    if !provider.is_enabled() {
        return warnings;
    }
    if provider.kind == ProviderKind::Header && server.is_some_and(|server| server.trusted_proxies.is_empty())
    {
        let message = "no proxy is trusted, so nobody can sign in through this provider";
        warnings.push(Violation::warning("type", message, "set server.trusted_proxies"));
    }
    if provider.roles.default.contains(ADMIN_ROLE) {
        let message = "every user of this provider whose groups give no role becomes an admin of this server";
        let remedy = "give `admin` only to a group, under `roles.map`";
        warnings.push(Violation::warning("roles.default", message, remedy).at_item(ADMIN_ROLE));
    }
    warnings
}

pub fn lint_server(server: &ServerSettings, tree: &ConfigTree, catalog: &Catalog<'_>) -> Vec<Violation> {
    let mut warnings = lint_token_lifetimes(&server.tokens.as_overrides());

    let risk = "an unattended browser stays signed in that long";
    warnings.extend(warn_if_too_long("sessions.lifetime", server.sessions.lifetime, 90 * DAY, risk));

    if server.trusted_proxies.iter().any(covers_every_address) {
        let message =
            "every address is a trusted proxy, so any caller can forge its address and its user header";
        warnings.push(Violation::warning("trusted_proxies", message, "list only the ranges of your proxies"));
    }

    warnings.extend(lint_open_registration(server, tree, catalog));
    warnings
}

/// Whether the range is all of IPv4 or all of IPv6.
fn covers_every_address(range: &Network) -> bool {
    let all_ipv4 = range.contains(Ipv4Addr::UNSPECIFIED.into()) && range.contains(Ipv4Addr::BROADCAST.into());
    let all_ipv6 =
        range.contains(Ipv6Addr::UNSPECIFIED.into()) && range.contains(Ipv6Addr::from_bits(u128::MAX).into());
    all_ipv4 || all_ipv6
}

/// Warns if anybody can register a client and use `client_credentials` to get a token for an API.
fn lint_open_registration(
    server: &ServerSettings,
    tree: &ConfigTree,
    catalog: &Catalog<'_>,
) -> Option<Violation> {
    let registration = &server.registration;
    if registration.mode != RegistrationMode::Open || !registration.allow_client_credentials {
        return None;
    }

    let default_scopes = registration.defaults.scopes.iter().filter_map(|name| catalog.scope(name));
    let open_scopes = tree.scopes.iter().map(|entry| &entry.value).filter(|scope| scope.dynamic_registration);
    let exposed = match default_scopes.chain(open_scopes).find(|scope| is_unrestricted_api_scope(scope)) {
        Some(scope) => &scope.name,
        None => registration.defaults.audience.first()?,
    };
    Some(Violation::warning(
        "registration.mode",
        format!("anybody can register a client and, with no user, get a token for {exposed:?}"),
        "remove registration.allow_client_credentials, give the scope `roles`, or use the mode `token`",
    ))
}

/// Whether a token without a user can use the scope at an API. A scope with `roles` needs a user, a scope with
/// `claims` describes a user, and the built-in scopes are for Grantry's own endpoints.
fn is_unrestricted_api_scope(scope: &Scope) -> bool {
    scope.roles.is_none()
        && scope.claims.is_empty()
        && Scope::built_in().all(|built_in| built_in.name != scope.name)
}
