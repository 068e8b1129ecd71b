use super::{Catalog, Finding, check_name, redirect::check_redirect_uri};
use crate::model::{Client, Introspection, Period, Words, grant_type, is_protocol_claim, is_reserved_scope};

pub fn check_client(client: &Client, catalog: &Catalog<'_>) -> Vec<Finding> {
    let mut findings = Vec::from_iter(check_name("client_id", &client.client_id));
    findings.extend(check_grant_types(client, catalog));
    findings.extend(check_scope_names("scopes", &client.scopes, catalog));
    findings.extend(check_default_scopes(client, catalog));
    findings.extend(
        client
            .redirect_uris
            .iter()
            .filter_map(|uri| check_redirect_uri("redirect_uris", uri, client, catalog)),
    );
    findings.extend(
        client.audience.iter().filter_map(|audience| Some(check_name("audience", audience)?.at(audience))),
    );
    findings.extend(client.claims.keys().filter(|name| is_protocol_claim(name)).map(|name| {
        Finding::error("claims", format!("the claim `{name}` is set by the server"), "use another name")
            .at(name)
    }));
    findings.extend(client.tokens.format.as_deref().and_then(|format| check_token_format(format, catalog)));
    findings.extend(
        client.tokens.access_lifetime.and_then(|lifetime| check_lifetime("tokens.access_lifetime", lifetime)),
    );
    findings.extend(check_public(client));
    findings.extend(client.legacy.iter().map(|flag| {
        let message = format!("`{flag}` makes client {:?} weaker than RFC 9700 allows", client.client_id);
        Finding::warning("legacy", message, "remove the flag once the client can do without").at(flag)
    }));
    findings
}

pub fn check_token_format(format: &str, catalog: &Catalog<'_>) -> Option<Finding> {
    let known = &catalog.token_formats;
    (!known.contains(format)).then(|| {
        let remedy = "use jwt, opaque, or one of a plugin's `token_formats`";
        Finding::undeclared("tokens.format", "token format", format, known.iter().copied(), remedy)
    })
}

pub fn check_lifetime(field: &'static str, lifetime: Period) -> Option<Finding> {
    (lifetime.seconds() < 1)
        .then(|| Finding::error(field, format!("`{field}` is under a second"), "use 1s or more"))
}

pub(super) fn check_scope_names(field: &'static str, names: &Words, catalog: &Catalog<'_>) -> Vec<Finding> {
    let unknown = names.iter().filter(|name| catalog.scope(name).is_none());
    unknown
        .map(|name| {
            let remedy = if name.contains(',') {
                "separate scopes with spaces, or write a list in brackets"
            } else {
                "declare it under `scopes`"
            };
            Finding::undeclared(field, "scope", name, catalog.scopes.keys().copied(), remedy)
        })
        .collect()
}

fn check_grant_types(client: &Client, catalog: &Catalog<'_>) -> Vec<Finding> {
    let unknown = client.grant_types.iter().filter(|name| !catalog.grant_types.contains(name.as_str()));
    let mut findings: Vec<_> = unknown
        .map(|name| {
            let remedy =
                format!("use {}, or one of a plugin's `grant_types`", grant_type::BUILT_IN.join(", "));
            Finding::undeclared(
                "grant_types",
                "grant type",
                name,
                catalog.grant_types.iter().copied(),
                &remedy,
            )
        })
        .collect();
    if client.grant_types.contains(grant_type::AUTHORIZATION_CODE) && client.redirect_uris.is_empty() {
        findings.push(Finding::warning(
            "grant_types",
            format!("client {:?} has the authorization_code grant and no redirect URI", client.client_id),
            "add `redirect_uris`; or, for a service, set `grant_types: [client_credentials]`",
        ));
    }
    findings
}

fn check_default_scopes(client: &Client, catalog: &Catalog<'_>) -> Vec<Finding> {
    const FIELD: &str = "default_scopes";
    let allowed = |name: &String| {
        client.scopes.contains(name)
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
            Some(Finding::error(FIELD, message, remedy).at(name))
        })
        .collect()
}

/// Anybody can pass for a public client, so it gets nothing on its own word.
fn check_public(client: &Client) -> Vec<Finding> {
    const REMEDY: &str =
        "remove this, or give the client a secret in place of `token_endpoint_auth_method: none`";
    let mut findings = Vec::new();
    if client.is_public() && client.grant_types.contains(grant_type::CLIENT_CREDENTIALS) {
        let finding = Finding::error("grant_types", "a public client cannot use client_credentials", REMEDY);
        findings.push(finding.at(grant_type::CLIENT_CREDENTIALS));
    }
    if client.is_public() && client.allow_introspection != Introspection::default() {
        findings.push(Finding::error("allow_introspection", "a public client cannot introspect", REMEDY));
    }
    findings
}
