//! Checks a client's descriptive keys, its free-form data, and its URLs other than the redirect URIs.

use std::collections::HashSet;

use url::Url;

use crate::{
    model::{ApplicationType, Client, GrantAttribute, SubjectType, grant_type, is_loopback},
    policy::{Violation, check_free_form},
};

pub fn check_profile(client: &Client) -> Vec<Violation> {
    let mut violations = check_urls(client);
    violations.extend(check_application_type(client));
    violations.extend(check_dependent_keys(client));
    violations.extend(check_free_form("claims", &client.claims));
    violations.extend(check_free_form("metadata", &client.metadata));
    violations.extend(client.jwks.as_ref().and_then(|jwks| check_free_form("jwks", jwks)));
    violations.extend(check_grant_attributes(&client.grant_attributes));
    violations
}

/// The schemes that a URL may have.
#[derive(Clone, Copy, PartialEq)]
enum Schemes {
    HttpOrHttps,
    /// https, or http on loopback.
    HttpsOrLoopback,
}

fn check_urls(client: &Client) -> Vec<Violation> {
    // OpenID Connect Back-Channel Logout section 2.2 allows http only for a confidential client.
    let logout_schemes = if client.is_public() { Schemes::HttpsOrLoopback } else { Schemes::HttpOrHttps };
    let keys = [
        ("client_uri", client.client_uri.as_slice(), Schemes::HttpOrHttps),
        ("logo_uri", client.logo_uri.as_slice(), Schemes::HttpOrHttps),
        ("tos_uri", client.tos_uri.as_slice(), Schemes::HttpOrHttps),
        ("policy_uri", client.policy_uri.as_slice(), Schemes::HttpOrHttps),
        ("jwks_uri", client.jwks_uri.as_slice(), Schemes::HttpsOrLoopback),
        ("sector_identifier_uri", client.sector_identifier_uri.as_slice(), Schemes::HttpsOrLoopback),
        ("initiate_login_uri", client.initiate_login_uri.as_slice(), Schemes::HttpsOrLoopback),
        ("backchannel_logout_uri", client.backchannel_logout_uri.as_slice(), logout_schemes),
        ("request_uris", client.request_uris.0.as_slice(), Schemes::HttpsOrLoopback),
    ];

    let mut violations = Vec::new();
    for (field, urls, schemes) in keys {
        violations.extend(urls.iter().filter_map(|url| check_url(field, url, schemes)));
    }
    violations
}

fn check_url(field: &'static str, text: &str, schemes: Schemes) -> Option<Violation> {
    let allows_fragment = !["backchannel_logout_uri", "initiate_login_uri"].contains(&field);
    let cause = match Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https")) {
        None => "is not a web URL",
        Some(url) if schemes == Schemes::HttpsOrLoopback && url.scheme() == "http" && !is_loopback(&url) => {
            "must be https"
        }
        Some(url) if url.authority().contains('@') => "has a user name",
        Some(url) if url.fragment().is_some() && !allows_fragment => "has a fragment",
        Some(_) => return None,
    };
    let remedy = "write it as in https://app.example.com/";
    Some(Violation::error(field, format!("`{field}` {cause}"), remedy).at_item(text))
}

/// Checks the redirect URIs against `application_type` (OpenID Connect Registration section 2). A native client may
/// also have claimed https URIs (RFC 8252 section 7.2).
fn check_application_type(client: &Client) -> Option<Violation> {
    let mut urls = client.redirect_uris.iter().filter_map(|uri| Url::parse(uri).ok());
    let message = match client.application_type? {
        ApplicationType::Web => {
            let is_implicit = client.grant_types.contains(grant_type::IMPLICIT);
            if !is_implicit || urls.all(|url| url.scheme() == "https" && !is_loopback(&url)) {
                return None;
            }
            "a web client with the implicit grant may have only https redirect URIs, and none on loopback"
        }
        ApplicationType::Native => {
            if urls.all(|url| url.scheme() != "http" || is_loopback(&url)) {
                return None;
            }
            "a native client may have http redirect URIs only on loopback"
        }
    };
    Some(Violation::error(
        "application_type",
        message,
        "change the redirect URIs, or remove `application_type`",
    ))
}

/// Checks the keys that need another key.
fn check_dependent_keys(client: &Client) -> Vec<Violation> {
    let is_pairwise = client.subject_type == Some(SubjectType::Pairwise);
    let mut violations = Vec::new();

    if client.sector_identifier_uri.is_some() && !is_pairwise {
        let message = "`sector_identifier_uri` applies only to pairwise subjects";
        violations.push(Violation::error("sector_identifier_uri", message, "set `subject_type: pairwise`"));
    }
    // OpenID Connect Core section 8.1.
    if is_pairwise && client.sector_hosts().len() > 1 {
        let message =
            "the client has no single pairwise sector, because its redirect URIs are not all on one site";
        violations.push(Violation::error("subject_type", message, "add `sector_identifier_uri`"));
    }
    if client.backchannel_logout_session_required && client.backchannel_logout_uri.is_none() {
        violations.push(Violation::error(
            "backchannel_logout_session_required",
            "`backchannel_logout_session_required` needs `backchannel_logout_uri`",
            "add `backchannel_logout_uri`, or remove this key",
        ));
    }
    violations
}

/// Checks that each grant attribute has a unique name, and that no name or value is too long.
pub fn check_grant_attributes(attributes: &[GrantAttribute]) -> Option<Violation> {
    let is_too_long = |text: &str| text.chars().count() > GrantAttribute::MAX_LENGTH;
    let mut names = HashSet::new();
    for GrantAttribute { name, value, .. } in attributes {
        if name.is_empty() || is_too_long(name) || is_too_long(value) || !names.insert(name) {
            let message = format!("the attribute {name:?} is nameless, repeated or too long");
            let remedy = format!(
                "give each attribute a unique name, and keep names and values to {} characters",
                GrantAttribute::MAX_LENGTH
            );
            return Some(Violation::error("grant_attributes", message, remedy));
        }
    }
    None
}
