//! Clients and protected resources that register themselves (RFC 7591, RFC 7592).

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};

use super::{client_of, declare_client, stored_secret, with_scopes};
use crate::{
    admin::{AdminError, RegistryEdit, Result, save, write},
    crypto::constant_time_eq,
    fetch::JSON,
    model::{
        AuthMethod, Client, CredentialRole, JsonObject, ObjectKind, OneOrMany, Origin, Record, ResponseType,
        WordSet, grant_type, is_reserved_scope, random,
    },
    oauth::Engine,
    policy::{client_metadata_keys, resource_metadata_keys},
    reconcile::LiveEngine,
    telemetry::Actor,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Registrant {
    Client,
    /// It can only introspect.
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

/// Also gives the registration access token.
pub async fn register(
    live: &LiveEngine,
    by: &Actor,
    registrant: Registrant,
    metadata: &JsonObject,
) -> Result<(Arc<Record>, String)> {
    let (id, token) = (random::uuid(), random::secret());
    check_client_limit(&live.engine())?;
    check_metadata(&live.engine(), registrant, metadata).await?;
    let engine = write(live, by, |engine| {
        check_client_limit(engine)?;
        let (vault, settings) = (&engine.services.vault, &engine.settings().registration);
        let client = apply_metadata(engine, registrant, &base_client(engine, registrant, &id), metadata)?;
        let secret = client.needs_secret().then(|| client.generate_secret());
        let mut declared = declare_client(vault, client, None, secret.as_deref())?;
        declared.origin = Origin::Registration;
        declared.credentials.push(vault.seal_credential(CredentialRole::Registration, &token)?);
        Ok(vec![RegistryEdit::Create {
            declared,
            unused_until: Some(engine.services.clock.now() + settings.unused_lifetime),
        }])
    })
    .await?;
    Ok((
        engine
            .registry
            .records
            .named(ObjectKind::Client, &id)
            .ok_or(AdminError::not_found(ObjectKind::Client))?
            .clone(),
        token,
    ))
}

/// All that the operator gives it.
pub(in crate::admin) fn base_client(engine: &Engine, registrant: Registrant, id: &str) -> Client {
    let defaults = &engine.settings().registration.defaults;
    Client {
        client_id: id.to_owned(),
        audience: defaults.audience.clone(),
        roles: Some(defaults.roles.clone()).filter(|roles| !roles.is_empty()),
        protected_resource: registrant == Registrant::Resource,
        ..Client::default()
    }
}

/// Refuses another self-registered client once there are as many as the limit allows. Each is held in memory.
pub(in crate::admin) fn check_client_limit(engine: &Engine) -> Result<()> {
    let most = engine.settings().limits.registered_clients;
    if engine.registry.self_registered_clients() >= most.get() as usize {
        return Err(AdminError::Conflict(format!(
            "no more clients can register: there are {most}, which is server.limits.registered_clients"
        )));
    }
    Ok(())
}

/// The checks that are made before a registration waits for its turn to write, so that they hold up no admin.
pub(in crate::admin) async fn check_metadata(
    engine: &Engine,
    registrant: Registrant,
    metadata: &JsonObject,
) -> Result<()> {
    check_size(engine, registrant, metadata)?;
    check_sector(engine, registrant, metadata).await
}

fn check_size(engine: &Engine, registrant: Registrant, metadata: &JsonObject) -> Result<()> {
    let limits = &engine.settings().limits;
    let lists = ["redirect_uris", "post_logout_redirect_uris", "request_uris"].map(|key| metadata.get(key));
    let uris: usize = lists.into_iter().flatten().map(|list| list.as_array().map_or(1, Vec::len)).sum();
    if uris > limits.registration_uris.get() as usize {
        return Err(AdminError::InvalidRedirect(format!(
            "the client has {uris} URIs, more than server.limits.registration_uris ({})",
            limits.registration_uris
        )));
    }
    let kept = registrant.metadata_keys().iter().chain(&["scope"]).filter_map(|key| metadata.get(*key));
    let size: usize = kept.map(|value| value.to_string().len()).sum();
    if size > limits.registration_size.0 {
        return Err(AdminError::Invalid(format!(
            "the metadata is larger than server.limits.registration_size ({})",
            limits.registration_size
        )));
    }
    Ok(())
}

/// Otherwise it could learn another site's pairwise subjects (OpenID Connect Registration section 5).
async fn check_sector(engine: &Engine, registrant: Registrant, metadata: &JsonObject) -> Result<()> {
    let url = metadata
        .get("sector_identifier_uri")
        .and_then(Value::as_str)
        .filter(|url| registrant == Registrant::Client && !url.is_empty());
    let Some(url) = url else { return Ok(()) };
    let settings = engine.settings();
    let (access, bounds) = (settings.registration.fetch_options(), settings.limits.outbound_untrusted());
    let fetched = engine.services.fetcher.get(url, JSON, &access, bounds).await;
    let fetched = fetched.map_err(|cause| AdminError::FetchFailed("sector_identifier_uri", cause))?;
    let listed: Vec<String> = serde_json::from_slice(&fetched.body).unwrap_or_default();
    let own = metadata
        .get("redirect_uris")
        .and_then(|uris| OneOrMany::<String>::deserialize(uris).ok())
        .unwrap_or_default();
    if own.is_empty() || own.iter().any(|uri| !listed.contains(uri)) {
        return Err(AdminError::Invalid(
            "sector_identifier_uri must give a JSON array that holds all of redirect_uris".into(),
        ));
    }
    Ok(())
}

/// The registration that this token manages, if it is the one of `client_id`.
pub fn find_by_registration_token(
    engine: &Engine,
    registrant: Registrant,
    client_id: &str,
    token: &str,
) -> Option<Arc<Record>> {
    let fingerprint = engine.services.vault.fingerprint(token.as_bytes());
    let (client, now) = (engine.registry.client(client_id)?, engine.services.clock.now());
    let is_held = client
        .record
        .declared
        .credentials_for(CredentialRole::Registration)
        .any(|own| constant_time_eq(&own.fingerprint.0, &fingerprint.0));
    let is_in_service = !client.record.disabled && client.record.unused_until.is_none_or(|until| now < until);
    (is_held && is_in_service && client.protected_resource == (registrant == Registrant::Resource))
        .then(|| client.record.clone())
}

/// Replaces all of its metadata (RFC 7592 section 2.2). Also says whether the secret is new.
pub async fn update(
    live: &LiveEngine,
    by: &Actor,
    registrant: Registrant,
    record: &Record,
    metadata: &JsonObject,
) -> Result<(Arc<Record>, bool)> {
    let mut is_new = false;
    check_metadata(&live.engine(), registrant, metadata).await?;
    let saved = save(live, by, ObjectKind::Client, Some(record.id), |engine, old| {
        let (old, vault) = (old.unwrap_or(record), &engine.services.vault);
        let before = client_of(old).ok_or(AdminError::not_found(ObjectKind::Client))?;
        let secret = stored_secret(vault, old, CredentialRole::Secret)?;
        let differs = |key, own: Option<&str>| {
            metadata.get(key).is_some_and(|sent| !sent.is_null() && sent.as_str() != own)
        };
        if !metadata.contains_key("client_id")
            || differs("client_id", Some(&before.client_id))
            || differs("client_secret", secret.as_deref())
        {
            return Err(AdminError::Invalid(
                "client_id must be sent, and neither it nor client_secret can be changed".into(),
            ));
        }
        let mut client = apply_metadata(engine, registrant, before, metadata)?;
        // That is how a client that chose no method is shown, so sending it back chooses none.
        client.token_endpoint_auth_method.take_if(|method| {
            *method == AuthMethod::ClientSecretBasic && before.token_endpoint_auth_method.is_none()
        });
        is_new = client.needs_secret()
            && secret.is_none_or(|secret| client.check_signing_secret(&secret).is_some());
        let secret = is_new.then(|| client.generate_secret());
        declare_client(vault, client, Some(old), secret.as_deref())
    });
    Ok((saved.await?, is_new))
}

/// `base`, with what it says of itself replaced. Unknown keys are ignored (RFC 7591 section 2).
pub(in crate::admin) fn apply_metadata(
    engine: &Engine,
    registrant: Registrant,
    base: &Client,
    metadata: &JsonObject,
) -> Result<Client> {
    let mut merged = json!(base).as_object().cloned().unwrap_or_default();
    merged.retain(|key, _| !registrant.metadata_keys().contains(&key.as_str()));
    for (key, value) in metadata {
        // Libraries write a key that has no value as null, or as an empty text.
        if !registrant.metadata_keys().contains(&key.as_str()) || value.is_null() || value == "" {
            continue;
        }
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
    // Many libraries register `code` whatever their grants are, and RFC 7591 section 2 lets a server correct that.
    let is_backed = |response: &ResponseType| response.missing_grant_type(&client.grant_types).is_none();
    client.response_types.0 = client.response_types.iter().copied().filter(is_backed).collect();
    Ok(client)
}

fn invalid_metadata(key: &str, cause: serde_json::Error) -> AdminError {
    let text = format!("{key}: {}", cause.to_string().replace('\n', "; "));
    if key.ends_with("redirect_uris") { AdminError::InvalidRedirect(text) } else { AdminError::Invalid(text) }
}

/// A scope that is not open is left out, and the reply says what remains (RFC 7591 section 3.2.1).
fn allowed_scopes(
    engine: &Engine,
    registrant: Registrant,
    base: &Client,
    metadata: &JsonObject,
) -> Result<WordSet> {
    let named = metadata.get("scope").filter(|scope| !scope.is_null()).map(WordSet::deserialize).transpose();
    let named = named.map_err(|cause| invalid_metadata("scope", cause))?.unwrap_or_default();
    let none = WordSet::default();
    // A resource sees the tokens of its scopes, so it gets only what is open to all.
    let defaults = if registrant == Registrant::Client {
        &engine.settings().registration.defaults.scopes
    } else {
        &none
    };
    if named.is_empty() && registrant == Registrant::Client {
        let usual = engine
            .registry
            .scopes()
            .filter(|scope| scope.default && scope.dynamic_registration)
            .map(|scope| &scope.name);
        return Ok(if defaults.is_empty() { usual.collect() } else { defaults.clone() });
    }
    let is_open = |name: &&String| {
        let by_scope = engine
            .registry
            .scope(name)
            .is_some_and(|scope| scope.dynamic_registration || defaults.contains(&scope.name));
        !is_reserved_scope(name) && (by_scope || defaults.contains(*name) || base.scopes.contains(*name))
    };
    Ok(named.iter().filter(is_open).collect())
}

/// A grant type that is not open is left out too, since some clients register for all that discovery lists. The
/// registration is refused if that leaves it no way to get a first token.
fn allowed_grant_types(engine: &Engine, client: &Client, base: &Client) -> Result<WordSet> {
    let mut open = Vec::new();
    let mut faults = Vec::new();
    for name in client.grant_types.iter() {
        match grant_type_denial_reason(engine, client, name) {
            Some(obstacle) if !base.grant_types.contains(name) => faults.push(format!("{name:?} {obstacle}")),
            _ => open.push(name.as_str()),
        }
    }
    let is_usable = open.iter().any(|name| *name != grant_type::REFRESH_TOKEN);
    if !is_usable && !faults.is_empty() {
        return Err(AdminError::Invalid(format!("grant_types: {}", faults.join("; "))));
    }
    Ok(open.into_iter().collect())
}

/// Why a client cannot register itself for this grant type, if that is so.
fn grant_type_denial_reason(engine: &Engine, client: &Client, name: &str) -> Option<&'static str> {
    match name {
        grant_type::AUTHORIZATION_CODE | grant_type::REFRESH_TOKEN => None,
        grant_type::CLIENT_CREDENTIALS if !engine.settings().registration.allow_client_credentials => Some(
            "is not open to clients that register themselves, \
             unless server.registration.allow_client_credentials opens it",
        ),
        grant_type::CLIENT_CREDENTIALS if client.roles.is_some() => {
            Some("would get round the roles that this client's users need")
        }
        grant_type::CLIENT_CREDENTIALS if client.is_public() => {
            Some("is not for a public client, whose token_endpoint_auth_method is none")
        }
        grant_type::CLIENT_CREDENTIALS => None,
        _ => Some("is not open to clients that register themselves"),
    }
}
