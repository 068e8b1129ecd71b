//! Which APIs a token is for (RFC 8707, RFC 9068 section 3).

use std::collections::HashSet;

use crate::{
    model::{Audience, Client, is_reserved_scope},
    oauth::{Engine, ErrorCode, Parameters, Refusal},
    registry::RegisteredClient,
};

fn scope_audiences<'e>(engine: &'e Engine, scopes: &'e [String]) -> impl Iterator<Item = &'e str> {
    scopes.iter().filter_map(|name| engine.registry.scope(name)?.audience.as_deref())
}

/// A token that opens Grantry's own APIs is for Grantry alone, so that no other API can replay it there.
fn is_for_issuer(scopes: &[String]) -> bool {
    scopes.iter().any(|name| is_reserved_scope(name))
}

/// `resource` as the config spells it, if a token with these scopes can be for it.
fn as_configured<'e>(
    engine: &'e Engine,
    client: &'e Client,
    scopes: &'e [String],
    resource: &str,
) -> Option<&'e str> {
    let allowed: Vec<&str> = if is_for_issuer(scopes) {
        vec![engine.issuer().as_str()]
    } else {
        client.audience.iter().map(String::as_str).chain(scope_audiences(engine, scopes)).collect()
    };
    let exact = allowed.iter().find(|own| **own == resource);
    exact.or_else(|| allowed.iter().find(|own| Audience::is_same(own, resource))).copied()
}

pub fn is_allowed(engine: &Engine, client: &Client, scopes: &[String], resource: &str) -> bool {
    as_configured(engine, client, scopes, resource).is_some()
}

fn unique<'a>(names: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut seen = HashSet::new();
    names.filter(|name| seen.insert(*name)).map(str::to_owned).collect()
}

/// The request's `resource` values as the config spells them. All must be allowed. Clients of Auth0 and Hydra send
/// them as `audience`, and Hydra's may separate several with spaces.
pub fn requested(
    engine: &Engine,
    client: &RegisteredClient,
    scopes: &[String],
    parameters: &Parameters,
) -> Result<Vec<String>, Refusal> {
    let audiences = parameters.all("audience").flat_map(str::split_whitespace);
    let mut resources = Vec::new();
    for resource in unique(parameters.all("resource").chain(audiences)) {
        let configured = as_configured(engine, client, scopes, &resource);
        resources.push(configured.ok_or_else(|| invalid_target(client, scopes, &resource))?);
    }
    Ok(unique(resources.into_iter()))
}

fn invalid_target(client: &RegisteredClient, scopes: &[String], resource: &str) -> Refusal {
    let reason = if is_for_issuer(scopes) {
        format!("a token with a grantry.* scope is only for the issuer, not for {resource:?}")
    } else {
        format!(
            "{resource:?} is not in the `audience` of client {:?}: {:?}",
            client.client_id, client.audience.0
        )
    };
    Refusal::new(ErrorCode::InvalidTarget, format!("this client cannot have a token for '{resource}'"))
        .because(reason)
        .decided_by(&client.origin)
}

/// What is allowed of `wanted`; else the scopes' audiences; else the client's first; else the issuer.
pub fn for_token(engine: &Engine, client: &Client, scopes: &[String], wanted: &[String]) -> Audience {
    let issuer = || vec![engine.issuer().as_str().to_owned()];
    if is_for_issuer(scopes) {
        return Audience(issuer());
    }
    let mut audience =
        unique(wanted.iter().filter_map(|resource| as_configured(engine, client, scopes, resource)));
    if audience.is_empty() {
        audience = unique(scope_audiences(engine, scopes));
    }
    if audience.is_empty() {
        audience = client.audience.first().map_or_else(issuer, |first| vec![first.clone()]);
    }
    Audience(audience)
}
