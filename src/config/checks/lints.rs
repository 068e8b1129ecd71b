//! Warnings for what is legal, and seldom meant.

use std::net::{Ipv4Addr, Ipv6Addr};

use url::Url;

use crate::{
    config::{ConfigTree, RegistrationMode, ServerSettings},
    model::{ADMIN_ROLE, ADMIN_SCOPE, Client, Period, Provider, Scope, TokenOverrides, is_loopback},
    policy::{Catalog, Violation},
};

const DAY: u64 = 86_400;

pub fn client(client: &Client) -> impl Iterator<Item = Violation> {
    let admin = (client.is_public() && client.scopes.contains(ADMIN_SCOPE)).then(|| {
        Violation::warning(
            "scopes",
            format!(
                "client {:?} is public, so a token that runs this server rests on no secret",
                client.client_id
            ),
            "give the client a secret, or take `grantry.admin` from it",
        )
        .at_item(ADMIN_SCOPE)
    });
    let unexpanded = client.redirect_uris.iter().find(|uri| uri.contains("${")).map(|uri| {
        let remedy = "for a var, write {template: \"...\"} around it";
        Violation::warning("redirect_uris", "`${` is not expanded in plain text", remedy).at_item(uri)
    });
    lifetimes(&client.tokens).chain(admin).chain(unexpanded)
}

fn lifetimes(tokens: &TokenOverrides) -> impl Iterator<Item = Violation> + use<> {
    const JWT: &str = "a stolen token works that long wherever it is verified by its signature";
    let limits = [
        ("tokens.access_lifetime", tokens.access_lifetime, DAY, JWT),
        ("tokens.id_lifetime", tokens.id_lifetime, DAY, JWT),
        ("tokens.refresh_lifetime", tokens.refresh_lifetime, 366 * DAY, "a login then hardly ever ends"),
        (
            "tokens.refresh_grace",
            tokens.refresh_grace,
            300,
            "a stolen refresh token goes unnoticed that long",
        ),
    ];
    limits.into_iter().filter_map(|(field, own, most, risk)| too_long(field, own?, most, risk))
}

fn too_long(field: &'static str, own: Period, most: u64, risk: &str) -> Option<Violation> {
    let most = Period::from_secs(most);
    (own > most).then(|| {
        Violation::warning(field, format!("`{field}` is {own}: {risk}"), format!("use {most} or less"))
    })
}

/// RFC 8252 section 8.6.
pub fn whitelist(client: &Client) -> Option<Violation> {
    let is_local = |url: Url| is_loopback(&url) || !matches!(url.scheme(), "http" | "https");
    let uri =
        client.redirect_uris.iter().find(|uri| client.is_public() && Url::parse(uri).is_ok_and(is_local))?;
    let message = format!(
        "any program that can claim {uri:?} can pose as the public client {:?}, and get tokens unasked",
        client.client_id
    );
    Some(Violation::warning(
        "client_id",
        message,
        "remove the entry, or give the client only https redirect URIs",
    ))
}

pub fn provider(provider: &Provider) -> Option<Violation> {
    (provider.roles.default.contains(ADMIN_ROLE) && provider.is_enabled()).then(|| {
        let message = "every user of this provider whose groups give no role can run this server";
        Violation::warning("roles.default", message, "give `admin` to a group, under `roles.map`")
            .at_item(ADMIN_ROLE)
    })
}

pub fn server(server: &ServerSettings, tree: &ConfigTree, catalog: &Catalog<'_>) -> Vec<Violation> {
    let mut findings: Vec<_> = lifetimes(&server.tokens.as_overrides()).collect();
    let risk = "a browser that was left signed in stays so that long";
    findings.extend(too_long("sessions.lifetime", server.sessions.lifetime, 90 * DAY, risk));
    let ends = [
        [Ipv4Addr::UNSPECIFIED.into(), Ipv4Addr::BROADCAST.into()],
        [Ipv6Addr::UNSPECIFIED.into(), Ipv6Addr::from_bits(u128::MAX).into()],
    ];
    let mut proxies = server.trusted_proxies.iter();
    if proxies.any(|range| ends.iter().any(|ends| ends.iter().all(|end| range.contains(*end)))) {
        let message =
            "every address is a trusted proxy, so any caller can choose its address and its user header";
        findings.push(Violation::warning("trusted_proxies", message, "list only the proxies' own ranges"));
    }

    findings.extend(open_registration(server, tree, catalog));
    findings
}

/// With `allow_client_credentials`, a client that registers itself needs no user.
fn open_registration(server: &ServerSettings, tree: &ConfigTree, catalog: &Catalog<'_>) -> Option<Violation> {
    let defaults = &server.registration.defaults;
    if server.registration.mode != RegistrationMode::Open || !server.registration.allow_client_credentials {
        return None;
    }
    let is_for_api = |scope: &&Scope| {
        scope.roles.is_none()
            && scope.claims.is_empty()
            && Scope::built_in().all(|own| own.name != scope.name)
    };
    let open = tree.scopes.iter().map(|entry| &entry.value).filter(|scope| scope.dynamic_registration);
    let scope = defaults.scopes.iter().filter_map(|name| catalog.scope(name)).chain(open).find(is_for_api);
    let prize = scope.map(|scope| &scope.name).or(defaults.audience.first())?;
    Some(Violation::warning(
        "registration.mode",
        format!("anybody can register a client and, with no user, get a token for {prize:?}"),
        "remove registration.allow_client_credentials, give the scope `roles`, or use the mode `token`",
    ))
}
