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

/// A token with a scope of Grantry's own APIs has only the issuer as its audience. Otherwise another API that
/// receives the token could replay it at Grantry.
fn is_for_issuer(scopes: &[String]) -> bool {
    scopes.iter().any(|name| is_reserved_scope(name))
}

/// Returns `resource` as the config spells it, if a token with these scopes may have it as its audience.
fn find_allowed_audience<'e>(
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
    let exact = allowed.iter().find(|configured| **configured == resource);
    exact
        .or_else(|| allowed.iter().find(|configured| Audience::names_same_api(configured, resource)))
        .copied()
}

/// Whether a token of this client with these scopes may have `resource` as its audience.
pub fn is_allowed(engine: &Engine, client: &Client, scopes: &[String], resource: &str) -> bool {
    find_allowed_audience(engine, client, scopes, resource).is_some()
}

fn unique<'a>(names: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut seen = HashSet::new();
    names.filter(|name| seen.insert(*name)).map(str::to_owned).collect()
}

/// Returns the request's `resource` values as the config spells them, and refuses one that is not allowed (RFC 8707
/// section 2). Clients of Auth0 and Hydra send them as `audience`, and Hydra's may separate several with spaces.
pub fn requested_resources(
    engine: &Engine,
    client: &RegisteredClient,
    scopes: &[String],
    parameters: &Parameters,
) -> Result<Vec<String>, Refusal> {
    let audiences = parameters.all("audience").flat_map(str::split_whitespace);
    let mut resources = Vec::new();
    for resource in unique(parameters.all("resource").chain(audiences)) {
        let configured = find_allowed_audience(engine, client, scopes, &resource);
        resources.push(configured.ok_or_else(|| invalid_target(client, scopes, &resource))?);
    }
    Ok(unique(resources.into_iter()))
}

fn invalid_target(client: &RegisteredClient, scopes: &[String], resource: &str) -> Refusal {
    let refusal =
        Refusal::new(ErrorCode::InvalidTarget, format!("this client cannot have a token for '{resource}'"));
    if is_for_issuer(scopes) {
        return refusal
            .because(format!("a token with a grantry.* scope is only for the issuer, not for {resource:?}"));
    }
    let reason = format!(
        "{resource:?} is not in the `audience` of client {:?}: {:?}",
        client.client_id, client.audience.0
    );
    refusal.because(reason).decided_by(client.at_key("audience"))
}

/// Chooses a token's `aud`. With a `grantry.*` scope it is the issuer.
/// Otherwise it is the first of these that is not empty: the allowed values of `requested`, the
/// audiences of the scopes, the client's first audience, and the issuer.
pub fn for_token(engine: &Engine, client: &Client, scopes: &[String], requested: &[String]) -> Audience {
    let issuer = || vec![engine.issuer().as_str().to_owned()];
    if is_for_issuer(scopes) {
        return Audience(issuer());
    }
    let mut audience = unique(
        requested.iter().filter_map(|resource| find_allowed_audience(engine, client, scopes, resource)),
    );
    if audience.is_empty() {
        audience = unique(scope_audiences(engine, scopes));
    }
    if audience.is_empty() {
        audience = client.audience.first().map_or_else(issuer, |first| vec![first.clone()]);
    }
    Audience(audience)
}
