//! Checks the metadata that a self-registering client sends, and builds a client from it (RFC 7591 section 2).

use serde::Deserialize;
use serde_json::{Value, json};

use super::with_scopes;
use crate::{
    admin::{AdminError, AdminResult},
    fetch::JSON,
    model::{Client, JsonObject, OneOrMany, ResponseType, WordSet, grant_type, is_reserved_scope},
    oauth::Engine,
    policy::{client_metadata_keys, is_forbidden_http_redirect, resource_metadata_keys},
};

/// What is being registered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Registrant {
    Client,
    /// A protected resource, which can only introspect tokens.
    Resource,
}

impl Registrant {
    /// The keys that this kind of registrant may set. Only an operator sets the others.
    pub fn metadata_keys(self) -> &'static [&'static str] {
        match self {
            Self::Client => client_metadata_keys(),
            Self::Resource => resource_metadata_keys(),
        }
    }
}

/// A new self-registered client with only the settings that the operator chooses.
pub(super) fn base_client(engine: &Engine, registrant: Registrant, id: &str) -> Client {
    let defaults = &engine.settings().registration.defaults;
    Client {
        client_id: id.to_owned(),
        audience: defaults.audience.clone(),
        roles: Some(defaults.roles.clone()).filter(|roles| !roles.is_empty()),
        protected_resource: registrant == Registrant::Resource,
        ..Client::default()
    }
}

/// Fails if the number of self-registered clients has reached its limit. Every client is kept in memory.
pub(super) fn check_client_limit(engine: &Engine) -> AdminResult<()> {
    let limit = engine.settings().limits.registered_clients;
    if engine.registry.self_registered_client_count() >= limit.get() as usize {
        return Err(AdminError::Conflict(format!(
            "no more clients can register: there are {limit}, which is server.limits.registered_clients"
        )));
    }
    Ok(())
}

/// Makes the checks that need no write lock. They run first, so that a slow fetch does not block admins.
pub(super) async fn check_metadata_size_and_sector(
    engine: &Engine,
    registrant: Registrant,
    metadata: &JsonObject,
) -> AdminResult<()> {
    check_size(engine, registrant, metadata)?;
    check_sector(engine, registrant, metadata).await
}

fn check_size(engine: &Engine, registrant: Registrant, metadata: &JsonObject) -> AdminResult<()> {
    let limits = &engine.settings().limits;
    let lists = ["redirect_uris", "post_logout_redirect_uris", "request_uris"].map(|key| metadata.get(key));
    let uris: usize = lists.into_iter().flatten().map(|list| list.as_array().map_or(1, Vec::len)).sum();
    if uris > limits.registration_uris.get() as usize {
        return Err(AdminError::InvalidRedirect(format!(
            "the client has {uris} URIs, more than server.limits.registration_uris ({})",
            limits.registration_uris
        )));
    }
    let accepted = registrant.metadata_keys().iter().chain(&["scope"]).filter_map(|key| metadata.get(*key));
    let size: usize = accepted.map(|value| value.to_string().len()).sum();
    if size > limits.registration_size.0 {
        return Err(AdminError::Invalid(format!(
            "the metadata is larger than server.limits.registration_size ({})",
            limits.registration_size
        )));
    }
    Ok(())
}

/// Checks that the document at `sector_identifier_uri` lists every redirect URI (OpenID Connect Registration
/// section 5). Otherwise the client could get another site's pairwise subjects.
async fn check_sector(engine: &Engine, registrant: Registrant, metadata: &JsonObject) -> AdminResult<()> {
    let Some(url) = metadata.get("sector_identifier_uri").and_then(Value::as_str) else { return Ok(()) };
    if registrant != Registrant::Client || url.is_empty() {
        return Ok(());
    }

    let options = engine.settings().registration.untrusted_fetch_options();
    let limits = engine.settings().limits.untrusted_fetch_limits();
    let fetched = engine.services.fetcher.get(url, JSON, &options, limits).await;
    let fetched = fetched.map_err(|cause| AdminError::FetchFailed("sector_identifier_uri", cause))?;
    let listed: Vec<String> = serde_json::from_slice(&fetched.body).unwrap_or_default();
    let redirect_uris = metadata
        .get("redirect_uris")
        .and_then(|uris| OneOrMany::<String>::deserialize(uris).ok())
        .unwrap_or_default();
    if redirect_uris.is_empty() || redirect_uris.iter().any(|uri| !listed.contains(uri)) {
        return Err(AdminError::Invalid(
            "sector_identifier_uri must give a JSON array that holds all of redirect_uris".into(),
        ));
    }
    Ok(())
}

/// Returns `base` with the keys that a registrant may set replaced by `metadata`. Unknown keys are ignored
/// (RFC 7591 section 2).
pub(super) fn apply_metadata(
    engine: &Engine,
    registrant: Registrant,
    base: &Client,
    metadata: &JsonObject,
) -> AdminResult<Client> {
    let mut merged = json!(base).as_object().cloned().unwrap_or_default();
    merged.retain(|key, _| !registrant.metadata_keys().contains(&key.as_str()));
    for (key, value) in metadata {
        // Client libraries send an unset key as null or as an empty string.
        if !registrant.metadata_keys().contains(&key.as_str()) || value.is_null() || value == "" {
            continue;
        }
        // Each key is parsed alone first, so that the error can name it.
        Client::deserialize(json!({"client_id": "", key: value}))
            .map_err(|cause| invalid_metadata(key, cause))?;
        merged.insert(key.clone(), value.clone());
    }

    let client =
        Client::deserialize(json!(merged)).map_err(|cause| invalid_metadata("the metadata", cause))?;
    let mut client = with_scopes(client, allowed_scopes(engine, registrant, base, metadata)?);
    client.grant_types = allowed_grant_types(engine, &client, base)?;
    if client.grant_types.contains(grant_type::AUTHORIZATION_CODE) && client.redirect_uris.is_empty() {
        return Err(AdminError::InvalidRedirect("the authorization_code grant needs redirect_uris".into()));
    }
    check_redirects_use_https(&client)?;
    // Many libraries register `code` whatever their grants are, and RFC 7591 section 2 lets a server correct that.
    let has_grant_type = |response: &ResponseType| response.missing_grant_type(&client.grant_types).is_none();
    client.response_types.0 = client.response_types.iter().copied().filter(has_grant_type).collect();
    Ok(client)
}

/// Refuses an http redirect URI. The policy would refuse it too, but with a remedy that only an operator can apply.
fn check_redirects_use_https(client: &Client) -> AdminResult<()> {
    let keys = [
        ("redirect_uris", &client.redirect_uris),
        ("post_logout_redirect_uris", &client.post_logout_redirect_uris),
    ];
    for (key, uris) in keys {
        if let Some(uri) = uris.iter().find(|uri| is_forbidden_http_redirect(client, uri)) {
            return Err(AdminError::InvalidRedirect(format!(
                "{key}: {uri:?} uses http, so it would carry codes unencrypted; \
                 use https, or a URI on loopback, as in http://127.0.0.1/callback"
            )));
        }
    }
    Ok(())
}

fn invalid_metadata(key: &str, cause: serde_json::Error) -> AdminError {
    let text = format!("{key}: {}", cause.to_string().replace('\n', "; "));
    if key.ends_with("redirect_uris") { AdminError::InvalidRedirect(text) } else { AdminError::Invalid(text) }
}

/// Returns the requested scopes that the registrant may have. The others are dropped, and the response shows
/// what remains (RFC 7591 section 3.2.1).
fn allowed_scopes(
    engine: &Engine,
    registrant: Registrant,
    base: &Client,
    metadata: &JsonObject,
) -> AdminResult<WordSet> {
    let requested =
        metadata.get("scope").filter(|scope| !scope.is_null()).map(WordSet::deserialize).transpose();
    let requested = requested.map_err(|cause| invalid_metadata("scope", cause))?.unwrap_or_default();
    if requested.is_empty() && registrant == Registrant::Client {
        return Ok(default_client_scopes(engine));
    }
    // In an update, `base` is the stored client, which may keep the scopes that it already has.
    let may_keep = |name: &str| base.scopes.contains(name) && !is_reserved_scope(name);
    Ok(requested.iter().filter(|name| is_open_scope(engine, registrant, name) || may_keep(name)).collect())
}

/// The scopes of a client that registers without any.
pub fn default_client_scopes(engine: &Engine) -> WordSet {
    let defaults = &engine.settings().registration.defaults.scopes;
    if !defaults.is_empty() {
        return defaults.clone();
    }
    let scopes = engine.registry.scopes().filter(|scope| scope.default && scope.dynamic_registration);
    scopes.map(|scope| &scope.name).collect()
}

/// The scopes that are open to the registrant. The values of a structured scope are not listed.
pub fn open_scopes(engine: &Engine, registrant: Registrant) -> WordSet {
    let declared = engine.registry.scopes().map(|scope| &scope.name);
    let defaults = engine.settings().registration.defaults.scopes.iter();
    declared.chain(defaults).filter(|name| is_open_scope(engine, registrant, name)).collect()
}

fn is_open_scope(engine: &Engine, registrant: Registrant, name: &str) -> bool {
    if is_reserved_scope(name) {
        return false;
    }
    let scope = engine.registry.scope(name);
    if scope.is_some_and(|scope| scope.dynamic_registration) {
        return true;
    }
    // A resource can introspect the tokens of its scopes, so the clients' default scopes are not open to it.
    if registrant == Registrant::Resource {
        return false;
    }
    let defaults = &engine.settings().registration.defaults.scopes;
    defaults.contains(name) || scope.is_some_and(|scope| defaults.contains(&scope.name))
}

/// The grant types that are open to a new client with a secret.
pub fn open_grant_types(engine: &Engine) -> Vec<&'static str> {
    let client = base_client(engine, Registrant::Client, "");
    let is_open = |name: &&str| grant_type_denial_reason(engine, &client, name).is_none();
    grant_type::BUILT_IN.into_iter().filter(is_open).collect()
}

/// Returns the requested grant types that the client may have. The others are dropped, because some clients
/// request every type in the discovery document. It fails if the client would have no way to get a first
/// token.
fn allowed_grant_types(engine: &Engine, client: &Client, base: &Client) -> AdminResult<WordSet> {
    let mut allowed = Vec::new();
    let mut denials = Vec::new();
    for name in client.grant_types.iter() {
        match grant_type_denial_reason(engine, client, name) {
            // In an update, `base` is the stored client, which may keep the grant types that it already has.
            Some(reason) if !base.grant_types.contains(name) => denials.push(format!("{name:?} {reason}")),
            _ => allowed.push(name.as_str()),
        }
    }
    let is_usable = allowed.iter().any(|name| *name != grant_type::REFRESH_TOKEN);
    if !is_usable && !denials.is_empty() {
        return Err(AdminError::Invalid(format!("grant_types: {}", denials.join("; "))));
    }
    Ok(allowed.into_iter().collect())
}

/// Why a client may not register itself for this grant type, or `None` if it may.
fn grant_type_denial_reason(engine: &Engine, client: &Client, name: &str) -> Option<&'static str> {
    match name {
        grant_type::AUTHORIZATION_CODE | grant_type::REFRESH_TOKEN => None,
        grant_type::CLIENT_CREDENTIALS if !engine.settings().registration.allow_client_credentials => Some(
            "is not open to clients that register themselves, \
             unless server.registration.allow_client_credentials opens it",
        ),
        grant_type::CLIENT_CREDENTIALS if client.roles.is_some() => {
            Some("would bypass the roles that this client's users need")
        }
        grant_type::CLIENT_CREDENTIALS if client.is_public() => {
            Some("is not for a public client, whose token_endpoint_auth_method is none")
        }
        grant_type::CLIENT_CREDENTIALS => None,
        _ => Some("is not open to clients that register themselves"),
    }
}
