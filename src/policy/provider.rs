use url::Url;

use super::{
    Violation, check_lifetime, check_slug,
    user::{check_roles, check_user_claim},
};
use crate::model::{LOCAL_PROVIDER, Provider, ProviderKind, RoleMapping, is_loopback};

/// The parameters on which the safety of an upstream login rests.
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

pub fn check_provider(provider: &Provider, has_secret: bool) -> Vec<Violation> {
    match (provider.id == LOCAL_PROVIDER, provider.kind == ProviderKind::Local) {
        (true, false) => {
            return vec![Violation::error("id", "the id `local` is taken by `users`", "use another id")];
        }
        (false, true) => {
            return vec![Violation::error(
                "type",
                "this provider has no type",
                "add `type: oidc` or `type: header`",
            )];
        }
        _ => {}
    }
    let mut findings = Vec::from_iter(check_slug("id", &provider.id));
    findings.extend(check_keys(provider, has_secret));
    findings.extend(provider.issuer.as_deref().and_then(check_issuer));
    findings.extend(check_tenant(provider).or_else(|| check_open_issuer(provider)));
    if !provider.trusted_roots.is_empty() {
        let remedy = "put the certificates in a file, and name it in `ca_file`";
        findings.push(Violation::error("trusted_roots", "this key cannot be set", remedy));
    }
    findings.extend(provider.claims.iter().flatten().filter_map(|(ours, _)| check_user_claim(ours)));
    findings.extend(
        provider.reauthenticate_after.and_then(|period| check_lifetime("reauthenticate_after", period)),
    );
    findings.extend(check_role_mapping(&provider.roles));
    let mapped =
        provider.acr_values.iter().flat_map(|(ours, theirs)| [("acr_values", ours), ("acr_values", theirs)]);
    let acrs = provider.acr.iter().map(|acr| ("acr", acr)).chain(mapped);
    findings.extend(acrs.filter(|(_, acr)| acr.is_empty() || acr.contains(char::is_whitespace)).map(
        |(field, acr)| {
            Violation::error(
                field,
                format!("{acr:?} cannot be asked for in `acr_values`"),
                "use one word or URI",
            )
        },
    ));
    let own =
        provider.authorization_parameters.keys().filter(|name| RESERVED_PARAMETERS.contains(&name.as_str()));
    findings.extend(own.map(|name| {
        Violation::error("authorization_parameters", format!("`{name}` is set by the server"), "remove it")
            .at_item(name)
    }));
    if provider.kind == ProviderKind::Header {
        findings.extend(check_header_names(provider));
    }
    findings
}

/// A key that does nothing for this type of provider is refused, not ignored.
fn check_keys(provider: &Provider, has_secret: bool) -> impl Iterator<Item = Violation> {
    let (oidc, header) = (provider.kind == ProviderKind::Oidc, provider.kind == ProviderKind::Header);
    // The key, whether it is set, whether it fits the type, and whether the type needs it.
    let keys = [
        ("issuer", provider.issuer.is_some(), oidc, oidc),
        ("client_id", provider.client_id.is_some(), oidc, oidc),
        ("secret", has_secret, oidc, false),
        ("ca_file", provider.ca_file.is_some(), oidc, false),
        ("scopes", provider.scopes.is_some(), oidc, false),
        ("authorization_parameters", !provider.authorization_parameters.is_empty(), oidc, false),
        ("subject_claim", provider.subject_claim.is_some(), oidc, false),
        ("trust_unverified_email", provider.trust_unverified_email, oidc, false),
        ("allow_anyone", provider.allow_anyone, oidc, false),
        ("acr_values", !provider.acr_values.is_empty(), oidc, false),
        ("user_header", provider.user_header.is_some(), header, header),
        ("request_parameters", !provider.request_parameters.is_empty(), header, false),
        ("name", provider.name.is_some(), oidc || header, false),
        ("require_claims", !provider.require_claims.is_empty(), oidc || header, false),
        ("claims", provider.claims.is_some(), oidc || header, false),
        ("roles", provider.roles != RoleMapping::default(), oidc || header, false),
        ("reauthenticate_after", provider.reauthenticate_after.is_some(), oidc || header, false),
    ];
    keys.into_iter().filter_map(|(key, is_set, fits, is_needed)| match (is_set, fits, is_needed) {
        (true, false, _) => {
            Some(Violation::error(key, format!("this type of provider takes no `{key}`"), "remove the key"))
        }
        (false, _, true) => {
            Some(Violation::error(key, format!("`{key}` is missing"), format!("add `{key}`, with a value")))
        }
        _ => None,
    })
}

fn check_issuer(issuer: &str) -> Option<Violation> {
    let url = Url::parse(issuer)
        .ok()
        .filter(|url| url.query().is_none() && url.fragment().is_none() && !url.authority().contains('@'));
    match url {
        _ if issuer.contains("/.well-known/") => Some(Violation::error(
            "issuer",
            "this is the discovery document, not the issuer",
            "leave off the part from /.well-known on",
        )),
        Some(url) if url.scheme() == "https" || (url.scheme() == "http" && is_loopback(&url)) => None,
        Some(url) if url.scheme() == "http" => Some(Violation::warning(
            "issuer",
            "whoever can reach this connection can sign in as anybody",
            "use https",
        )),
        _ => Some(Violation::error(
            "issuer",
            "this is not an issuer's URL",
            "write it as in https://login.example.com",
        )),
    }
}

/// Entra serves metadata under `common`, `organizations` and a tenant's domain too, but no token has such an issuer.
fn check_tenant(provider: &Provider) -> Option<Violation> {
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
    let mut findings: Vec<_> = check_roles("roles.default", &roles.default).collect();
    findings.extend(roles.map.iter().flatten().flat_map(|(_, given)| check_roles("roles.map", given)));
    if roles.map.is_some() && roles.claim.is_none() {
        findings.push(Violation::error(
            "roles.map",
            "there are no groups to map",
            "name their source, as in `claim: groups`",
        ));
    }
    findings
}

fn check_header_names(provider: &Provider) -> impl Iterator<Item = Violation> {
    let names = (provider.user_header.iter().map(|name| ("user_header", name)))
        .chain(provider.claims.iter().flatten().map(|(_, name)| ("claims", name)))
        .chain(provider.require_claims.keys().map(|name| ("require_claims", name)))
        .chain(provider.roles.claim.iter().map(|name| ("roles.claim", name)));
    names.filter(|(_, name)| http::HeaderName::try_from(*name).is_err()).map(|(field, name)| {
        Violation::error(field, format!("{name:?} cannot be a header's name"), "write it as in X-Remote-User")
    })
}
