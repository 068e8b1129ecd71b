pub(super) mod invalidation;
mod jwks;
pub(super) mod key_table;
pub(super) mod profile;
pub(super) mod redirect;

use super::{Catalog, Violation, check_identity_name, check_name, user::check_roles};
use crate::model::{
    Client, IntrospectionPermission, LegacyOption, NameSet, OFFLINE_ACCESS, Period, WordSet, grant_type,
    is_protocol_claim, is_reserved_scope,
};
use jwks::check_keys;
use profile::check_profile;
use redirect::check_redirect_uri;

pub fn check_client(client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    let mut findings = Vec::from_iter(check_identity_name("client_id", &client.client_id));
    findings.extend(check_grant_types(client, catalog));
    findings.extend(check_scope_names("scopes", &client.scopes, catalog));
    findings.extend(check_default_scopes(client, catalog));
    for (field, uris) in [
        ("redirect_uris", &client.redirect_uris),
        ("post_logout_redirect_uris", &client.post_logout_redirect_uris),
    ] {
        findings.extend(uris.iter().filter_map(|uri| check_redirect_uri(field, uri, client, catalog)));
    }
    findings.extend(check_allowed_users(client, catalog));
    findings.extend(
        client
            .audience
            .iter()
            .filter_map(|audience| Some(check_name("audience", audience)?.at_item(audience))),
    );
    findings.extend(client.claims.keys().filter(|name| is_protocol_claim(name)).map(|name| {
        Violation::error("claims", format!("the claim `{name}` is set by the server"), "use another name")
            .at_item(name)
    }));
    findings.extend(client.tokens.format.as_deref().and_then(|format| check_token_format(format, catalog)));
    let lifetimes = [
        ("tokens.access_lifetime", client.tokens.access_lifetime),
        ("tokens.id_lifetime", client.tokens.id_lifetime),
        ("tokens.refresh_lifetime", client.tokens.refresh_lifetime),
        ("tokens.refresh_idle", client.tokens.refresh_idle),
    ];
    findings.extend(lifetimes.into_iter().filter_map(|(field, lifetime)| check_lifetime(field, lifetime?)));
    findings.extend(check_public(client));
    findings.extend(check_profile(client));
    findings.extend(check_keys(client));
    findings.extend(client.legacy.iter().map(|flag| {
        let message = format!("`{flag}` makes client {:?} weaker than RFC 9700 allows", client.client_id);
        Violation::warning("legacy", message, "remove the flag once the client can do without").at_item(flag)
    }));
    findings
}

pub fn check_token_format(format: &str, catalog: &Catalog<'_>) -> Option<Violation> {
    let known = &catalog.token_formats;
    (!known.contains(format)).then(|| {
        let remedy = "use jwt, opaque, or one of a plugin's `token_formats`";
        Violation::undeclared("tokens.format", "token format", format, known.iter().copied(), remedy)
    })
}

pub fn check_lifetime(field: &'static str, lifetime: Period) -> Option<Violation> {
    (lifetime.seconds() < 1)
        .then(|| Violation::error(field, format!("`{field}` is under a second"), "use 1s or more"))
}

pub fn check_scope_names(field: &'static str, names: &WordSet, catalog: &Catalog<'_>) -> Vec<Violation> {
    let unknown = names.iter().filter(|name| catalog.scope(name).is_none());
    unknown
        .map(|name| {
            let remedy = if name.contains(',') {
                "separate scopes with spaces, or write a list in brackets"
            } else {
                "declare it under `scopes`"
            };
            Violation::undeclared(field, "scope", name, catalog.scopes.keys().copied(), remedy)
        })
        .collect()
}

fn check_grant_types(client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    let unknown = client.grant_types.iter().filter(|name| !catalog.grant_types.contains(name.as_str()));
    let mut findings: Vec<_> = unknown
        .map(|name| {
            let remedy =
                format!("use {}, or one of a plugin's `grant_types`", grant_type::BUILT_IN.join(", "));
            Violation::undeclared(
                "grant_types",
                "grant type",
                name,
                catalog.grant_types.iter().copied(),
                &remedy,
            )
        })
        .collect();
    if client.grant_types.contains(grant_type::AUTHORIZATION_CODE) && client.redirect_uris.is_empty() {
        findings.push(Violation::warning(
            "grant_types",
            format!("client {:?} has the authorization_code grant and no redirect URI", client.client_id),
            "add `redirect_uris`; or, for a service, set `grant_types: [client_credentials]`",
        ));
    }
    let has_only_codes = !client.response_types.is_empty()
        && client.response_types.iter().all(|response| response.code && !response.token);
    for weak in [grant_type::IMPLICIT, grant_type::PASSWORD]
        .into_iter()
        .filter(|name| client.grant_types.contains(*name))
        // Section 2.1.2 has nothing against an ID token beside a code.
        .filter(|name| *name != grant_type::IMPLICIT || !has_only_codes)
    {
        let message = format!("RFC 9700 advises against the {weak} grant");
        findings.push(
            Violation::warning("grant_types", message, "move the client to authorization_code").at_item(weak),
        );
    }
    findings.extend(client.response_types.iter().filter_map(|response| {
        let missing = response.missing_grant_type(&client.grant_types)?;
        let message = format!("the response type `{response}` needs the grant type {missing}");
        Some(
            Violation::error("response_types", message, "add it to `grant_types`, or remove this")
                .at_item(response),
        )
    }));
    findings
}

fn check_allowed_users(client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    let listed = client.identity_providers.iter().flat_map(|ids| ids.iter());
    let mut findings: Vec<_> = listed
        .filter(|id| !catalog.providers.contains(id.as_str()))
        .map(|id| {
            let (known, remedy) =
                (catalog.providers.iter().copied(), "declare it under `identity_providers`");
            Violation::undeclared("identity_providers", "identity provider", id, known, remedy)
        })
        .collect();
    findings.extend(client.roles.iter().flat_map(|roles| check_roles("roles", roles)));
    findings.extend(warn_if_no_user_allowed("roles", client.roles.as_ref()));
    findings.extend(warn_if_no_user_allowed("identity_providers", client.identity_providers.as_ref()));
    findings
}

pub(super) fn warn_if_no_user_allowed(field: &'static str, list: Option<&NameSet>) -> Option<Violation> {
    let message = format!("with `{field}` empty, no user is admitted");
    list?.is_empty().then(|| Violation::warning(field, message, "remove the key to admit anyone"))
}

fn check_default_scopes(client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    const FIELD: &str = "default_scopes";
    let allowed = |name: &String| {
        client.scopes.contains(name)
            || (name == OFFLINE_ACCESS && client.grant_types.contains(grant_type::REFRESH_TOKEN))
            || catalog.scope(name).is_some_and(|base| client.scopes.contains(&base.name))
    };
    let defaults = client.default_scopes.iter().flat_map(|scopes| scopes.iter());
    defaults
        .filter_map(|name| {
            let (message, remedy) = if is_reserved_scope(name) {
                (
                    format!("`{name}` is given only to a request that names it"),
                    "remove it from `default_scopes`",
                )
            } else if !allowed(name) {
                (format!("{name:?} is not among the client's `scopes`"), "add it there, or remove it here")
            } else {
                return None;
            };
            Some(Violation::error(FIELD, message, remedy).at_item(name))
        })
        .collect()
}

/// Anybody can pass for a public client, so it gets nothing on its own word.
fn check_public(client: &Client) -> Vec<Violation> {
    const REMEDY: &str =
        "remove this, or give the client a secret in place of `token_endpoint_auth_method: none`";
    let mut findings = Vec::new();
    for name in grant_type::CONFIDENTIAL
        .into_iter()
        .filter(|name| client.is_public() && client.grant_types.contains(*name))
    {
        findings.push(
            Violation::error("grant_types", format!("a public client cannot use {name}"), REMEDY)
                .at_item(name),
        );
    }
    if client.is_public()
        && (client.protected_resource || client.allow_introspection != IntrospectionPermission::default())
    {
        findings.push(Violation::error("allow_introspection", "a public client cannot introspect", REMEDY));
    }
    if client.reuse_refresh_token
        && (client.is_public() || client.legacy.contains(&LegacyOption::UnauthenticatedRefresh))
    {
        let message = "without a secret, only rotation reveals a stolen refresh token";
        findings.push(Violation::error("reuse_refresh_token", message, "remove the key"));
    }
    let has_password_grant = client.grant_types.contains(grant_type::PASSWORD);
    if client.is_public()
        && has_password_grant
        && !client.legacy.contains(&LegacyOption::UnauthenticatedPassword)
    {
        let remedy = "give the client a secret, or `legacy: [unauthenticated_password]`";
        let finding =
            Violation::warning("grant_types", "a public client is refused the password grant", remedy);
        findings.push(finding.at_item(grant_type::PASSWORD));
    }
    findings
}
