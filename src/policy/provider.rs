//! The checks of an identity provider.

use url::Url;

use super::{
    Violation,
    fields::{check_lifetime, check_role_names, check_slug, check_user_claim},
};
use crate::model::{LOCAL_PROVIDER, Provider, ProviderKind, RoleMapping, is_loopback};

/// The parameters of the authorization request that Grantry sets, because the security of the login depends on
/// them.
const RESERVED_PARAMETERS: [&str; 9] = [
    "client_id",
    "redirect_uri",
    "response_type",
    "response_mode",
    "scope",
    "state",
    "nonce",
    "code_challenge",
    "code_challenge_method",
];

/// Checks a provider. `has_secret` says whether it has a `secret`, which is not part of `Provider`.
pub fn check_provider(provider: &Provider, has_secret: bool) -> Vec<Violation> {
    if let Some(violation) = check_type(provider) {
        return vec![violation];
    }

    let mut violations = Vec::from_iter(check_slug("id", &provider.id));
    violations.extend(check_keys_fit_type(provider, has_secret));
    violations.extend(provider.issuer.as_deref().and_then(check_issuer));
    violations.extend(check_entra_tenant_id(provider).or_else(|| check_open_issuer(provider)));
    // `trusted_roots` can be decoded because it is stored, but only Grantry fills it in, from `ca_file`.
    if !provider.trusted_roots.is_empty() {
        let remedy = "put the certificates in a file, and name it in `ca_file`";
        violations.push(Violation::error("trusted_roots", "this key cannot be set", remedy));
    }

    violations.extend(provider.claims.iter().flatten().filter_map(|(name, _)| check_user_claim(name)));
    if let Some(period) = provider.reauthenticate_after {
        violations.extend(check_lifetime("reauthenticate_after", period));
    }
    violations.extend(check_role_mapping(&provider.roles));

    violations.extend(provider.acr.as_deref().and_then(|acr| check_acr("acr", acr)));
    for (local, upstream) in &provider.acr_values {
        violations.extend(check_acr("acr_values", local));
        violations.extend(check_acr("acr_values", upstream));
    }
    for name in provider.authorization_parameters.keys() {
        if RESERVED_PARAMETERS.contains(&name.as_str()) {
            let message = format!("`{name}` is set by the server");
            violations.push(Violation::error("authorization_parameters", message, "remove it").at_item(name));
        }
    }
    if provider.kind == ProviderKind::Header {
        violations.extend(check_header_names(provider));
    }
    violations
}

/// Checks that the provider `local`, and no other, is without a `type`.
fn check_type(provider: &Provider) -> Option<Violation> {
    let has_local_id = provider.id == LOCAL_PROVIDER;
    let has_type = provider.kind != ProviderKind::Local;
    if has_local_id && has_type {
        Some(Violation::error("id", "the id `local` is taken by `users`", "use another id"))
    } else if !has_local_id && !has_type {
        Some(Violation::error("type", "this provider has no type", "add `type: oidc` or `type: header`"))
    } else {
        None
    }
}

/// The types of provider that a key is for.
#[derive(Clone, Copy)]
enum KeyUse {
    RequiredFor(ProviderKind),
    OptionalFor(ProviderKind),
    /// Optional for every type but the local provider.
    OptionalUnlessLocal,
}

/// Checks that the provider has the keys that its type needs. A key that would have no effect is refused.
fn check_keys_fit_type(provider: &Provider, has_secret: bool) -> Vec<Violation> {
    use KeyUse::{OptionalFor, OptionalUnlessLocal, RequiredFor};
    use ProviderKind::{Header, Local, Oidc};

    let keys = [
        ("issuer", provider.issuer.is_some(), RequiredFor(Oidc)),
        ("client_id", provider.client_id.is_some(), RequiredFor(Oidc)),
        ("secret", has_secret, OptionalFor(Oidc)),
        ("ca_file", provider.ca_file.is_some(), OptionalFor(Oidc)),
        ("scopes", provider.scopes.is_some(), OptionalFor(Oidc)),
        ("authorization_parameters", !provider.authorization_parameters.is_empty(), OptionalFor(Oidc)),
        ("subject_claim", provider.subject_claim.is_some(), OptionalFor(Oidc)),
        ("trust_unverified_email", provider.trust_unverified_email, OptionalFor(Oidc)),
        ("allow_anyone", provider.allow_anyone, OptionalFor(Oidc)),
        ("acr_values", !provider.acr_values.is_empty(), OptionalFor(Oidc)),
        ("user_header", provider.user_header.is_some(), RequiredFor(Header)),
        ("request_parameters", !provider.request_parameters.is_empty(), OptionalFor(Header)),
        ("name", provider.name.is_some(), OptionalUnlessLocal),
        ("require_claims", !provider.require_claims.is_empty(), OptionalUnlessLocal),
        ("claims", provider.claims.is_some(), OptionalUnlessLocal),
        ("roles", provider.roles != RoleMapping::default(), OptionalUnlessLocal),
        ("reauthenticate_after", provider.reauthenticate_after.is_some(), OptionalUnlessLocal),
    ];

    let mut violations = Vec::new();
    for (key, is_set, key_use) in keys {
        let applies = match key_use {
            RequiredFor(kind) | OptionalFor(kind) => provider.kind == kind,
            OptionalUnlessLocal => provider.kind != Local,
        };
        if is_set && !applies {
            let message = format!("this type of provider takes no `{key}`");
            violations.push(Violation::error(key, message, "remove the key"));
        } else if !is_set && applies && matches!(key_use, RequiredFor(_)) {
            violations.push(Violation::error(
                key,
                format!("`{key}` is missing"),
                format!("add `{key}`, with a value"),
            ));
        }
    }
    violations
}

/// Checks that a value can be an item of the space-separated `acr_values` parameter.
fn check_acr(field: &'static str, acr: &str) -> Option<Violation> {
    if !acr.is_empty() && !acr.contains(char::is_whitespace) {
        return None;
    }
    let message = format!("{acr:?} cannot be asked for in `acr_values`");
    Some(Violation::error(field, message, "use one word or URI, without spaces"))
}

fn check_issuer(issuer: &str) -> Option<Violation> {
    if issuer.contains("/.well-known/") {
        let message = "this is the discovery document, not the issuer";
        return Some(Violation::error("issuer", message, "remove the part from /.well-known on"));
    }
    let url = Url::parse(issuer)
        .ok()
        .filter(|url| url.query().is_none() && url.fragment().is_none() && !url.authority().contains('@'));
    match url {
        Some(url) if url.scheme() == "https" || (url.scheme() == "http" && is_loopback(&url)) => None,
        Some(url) if url.scheme() == "http" => Some(Violation::warning(
            "issuer",
            "the issuer is not https, so whoever can intercept the connection can sign in as anybody",
            "use https",
        )),
        _ => Some(Violation::error(
            "issuer",
            "this is not an issuer's URL",
            "write it as in https://login.example.com",
        )),
    }
}

/// Checks that a Microsoft Entra issuer contains a tenant id. Entra also serves metadata under `common`,
/// `organizations` and a tenant's domain, but no token has such an issuer.
fn check_entra_tenant_id(provider: &Provider) -> Option<Violation> {
    // Entra's multi-tenant metadata has the placeholder `{tenantid}` in its issuer.
    let is_template = provider.issuer.as_deref()?.to_ascii_lowercase().contains("{tenant");
    let lacks_id = provider.entra_tenant().is_some_and(|tenant| uuid::Uuid::try_parse(&tenant).is_err());
    if !provider.is_enabled() || !(is_template || lacks_id) {
        return None;
    }
    Some(Violation::error(
        "issuer",
        "this issuer has no tenant's id, so no ID token would match it",
        "name the tenant by its Directory (tenant) ID, as in https://login.microsoftonline.com/<id>/v2.0; for \
         several tenants, declare a provider for each",
    ))
}

/// Refuses a public issuer, such as Google, if the provider does not say which of its users may sign in.
fn check_open_issuer(provider: &Provider) -> Option<Violation> {
    if !provider.is_enabled() || !provider.is_unintentionally_open() {
        return None;
    }
    Some(Violation::error(
        "issuer",
        "anybody can make an account at this issuer, and sign in here with it",
        "name your own users in `require_claims`, by a claim such as `hd`, `groups` or `email`, or write \
         `allow_anyone: true`",
    ))
}

fn check_role_mapping(roles: &RoleMapping) -> Vec<Violation> {
    let mut violations = check_role_names("roles.default", &roles.default);
    for (_, mapped_roles) in roles.map.iter().flatten() {
        violations.extend(check_role_names("roles.map", mapped_roles));
    }
    if roles.map.is_some() && roles.claim.is_none() {
        violations.push(Violation::error(
            "roles.map",
            "there are no groups to map, because `roles.claim` is missing",
            "name the claim that lists the user's groups, as in `claim: groups`",
        ));
    }
    violations
}

/// Checks the keys that name headers in a provider of `type: header`.
fn check_header_names(provider: &Provider) -> impl Iterator<Item = Violation> {
    let names = (provider.user_header.iter().map(|name| ("user_header", name)))
        .chain(provider.claims.iter().flatten().map(|(_, name)| ("claims", name)))
        .chain(provider.require_claims.keys().map(|name| ("require_claims", name)))
        .chain(provider.roles.claim.iter().map(|name| ("roles.claim", name)));
    names.filter(|(_, name)| http::HeaderName::try_from(*name).is_err()).map(|(field, name)| {
        Violation::error(field, format!("{name:?} cannot be a header's name"), "write it as in X-Remote-User")
    })
}
