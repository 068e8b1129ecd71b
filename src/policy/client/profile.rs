//! The parts of a client that describe it, and the URLs that it gives.

use std::collections::HashSet;

use serde_json::Value;
use url::Url;

use crate::{
    model::{ApplicationType, Client, GrantAttribute, JsonObject, SubjectType, grant_type, is_loopback},
    policy::Violation,
};

pub fn check_profile(client: &Client) -> Vec<Violation> {
    let mut findings: Vec<_> = check_urls(client).collect();
    findings.extend(check_application_type(client));
    findings.extend(check_dependent_keys(client));
    let free_form = [
        ("claims", Some(&client.claims)),
        ("metadata", Some(&client.metadata)),
        ("jwks", client.jwks.as_ref()),
    ];
    findings.extend(free_form.into_iter().filter_map(|(field, object)| check_free_form(field, object?)));
    findings.extend(check_attributes(&client.grant_attributes));
    findings
}

fn check_urls(client: &Client) -> impl Iterator<Item = Violation> {
    // The key, and whether plain http will do.
    let single = [
        ("client_uri", &client.client_uri, true),
        ("logo_uri", &client.logo_uri, true),
        ("tos_uri", &client.tos_uri, true),
        ("policy_uri", &client.policy_uri, true),
        ("jwks_uri", &client.jwks_uri, false),
        ("sector_identifier_uri", &client.sector_identifier_uri, false),
        ("initiate_login_uri", &client.initiate_login_uri, false),
        // OpenID Connect Back-Channel Logout section 2.2.
        ("backchannel_logout_uri", &client.backchannel_logout_uri, !client.is_public()),
    ];
    let urls =
        single.into_iter().filter_map(|(field, url, takes_http)| Some((field, url.as_ref()?, takes_http)));
    let urls = urls.chain(client.request_uris.iter().map(|url| ("request_uris", url, false)));
    urls.filter_map(|(field, text, takes_http)| {
        let problem = match Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https")) {
            None => "is not a web URL",
            Some(url) if url.scheme() == "http" && !takes_http && !is_loopback(&url) => "must be https",
            Some(url) if url.authority().contains('@') => "has a user name",
            Some(url)
                if url.fragment().is_some()
                    && ["backchannel_logout_uri", "initiate_login_uri"].contains(&field) =>
            {
                "has a fragment"
            }
            Some(_) => return None,
        };
        Some(
            Violation::error(
                field,
                format!("`{field}` {problem}"),
                "write it as in https://app.example.com/",
            )
            .at_item(text),
        )
    })
}

/// OpenID Connect Registration section 2, with the claimed https URIs of RFC 8252 section 7.2.
fn check_application_type(client: &Client) -> Option<Violation> {
    let mut urls = client.redirect_uris.iter().filter_map(|uri| Url::parse(uri).ok());
    let message = match client.application_type? {
        ApplicationType::Web => (client.grant_types.contains(grant_type::IMPLICIT)
            && urls.any(|url| url.scheme() != "https" || is_loopback(&url)))
        .then_some(
            "a web client with the implicit grant takes only https redirect URIs, and none on loopback",
        )?,
        ApplicationType::Native => urls
            .any(|url| url.scheme() == "http" && !is_loopback(&url))
            .then_some("a native client takes http redirect URIs only on loopback")?,
    };
    Some(Violation::error("application_type", message, "change the URIs, or remove the key"))
}

/// Keys that mean nothing without another.
fn check_dependent_keys(client: &Client) -> impl Iterator<Item = Violation> {
    let is_pairwise = client.subject_type == Some(SubjectType::Pairwise);
    let faults = [
        (
            client.sector_identifier_uri.is_some() && !is_pairwise,
            ("sector_identifier_uri", "only pairwise subjects have a sector", "set `subject_type: pairwise`"),
        ),
        (
            // OpenID Connect Core section 8.1.
            is_pairwise && client.sector_hosts().len() > 1,
            ("subject_type", "its redirect URIs are not all on one site", "add `sector_identifier_uri`"),
        ),
        (
            client.backchannel_logout_session_required && client.backchannel_logout_uri.is_none(),
            (
                "backchannel_logout_session_required",
                "it is never told of a logout",
                "add `backchannel_logout_uri`",
            ),
        ),
    ];
    let faults = faults.into_iter().filter(|(applies, _)| *applies);
    faults.map(|(_, (field, message, remedy))| Violation::error(field, message, remedy))
}

/// What could not be read back from the database or from an export. serde_json gives its own meaning to keys
/// with its prefix.
pub fn check_free_form(field: &'static str, object: &JsonObject) -> Option<Violation> {
    const DEEPEST: usize = 32;
    fn is_plain(value: &Value, depth: usize) -> bool {
        match value {
            Value::Array(items) => depth < DEEPEST && items.iter().all(|item| is_plain(item, depth + 1)),
            Value::Object(members) => depth < DEEPEST && are_plain(members, depth + 1),
            _ => true,
        }
    }
    fn are_plain(members: &JsonObject, depth: usize) -> bool {
        members.iter().all(|(key, value)| !key.starts_with("$serde_json::") && is_plain(value, depth))
    }
    let message =
        format!("`{field}` is nested more than {DEEPEST} deep, or has a key that starts with $serde_json::");
    (!are_plain(object, 0)).then(|| Violation::error(field, message, "simplify it"))
}

pub fn check_attributes(attributes: &[GrantAttribute]) -> Option<Violation> {
    let mut names = HashSet::new();
    let is_too_long = |text: &String| text.chars().count() > GrantAttribute::MAX_LENGTH;
    let unfit = attributes.iter().find(|one| {
        one.name.is_empty() || is_too_long(&one.name) || is_too_long(&one.value) || !names.insert(&one.name)
    })?;
    let remedy = format!("give each its own name, and at most {} characters", GrantAttribute::MAX_LENGTH);
    Some(Violation::error(
        "grant_attributes",
        format!("the attribute {:?} is nameless, repeated or too long", unfit.name),
        remedy,
    ))
}
