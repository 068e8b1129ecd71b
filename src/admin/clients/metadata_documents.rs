//! Client ID Metadata Documents (draft-ietf-oauth-client-id-metadata-document): clients whose id is the URL
//! of their metadata.
//!
//! Such a client is stored as a self-registered client, so rules, blacklists and the emergency stop apply to
//! it. Its document is fetched again when the cached copy expires.

use serde_json::{Value, json};
use url::Url;

use super::{
    client_of, declare_client,
    metadata::{Registrant, apply_metadata, base_client, check_client_limit, check_metadata_size_and_sector},
};
use crate::{
    admin::{AdminError, AdminResult, RegistryEdit, write},
    crypto::Purpose,
    fetch::JSON,
    model::{Audience, AuthMethod, JsonObject, ObjectKind, Origin, Period, grant_type},
    oauth::{Caller, Engine, ErrorCode, Parameters, Quota, Refusal, claimed_client_id},
    policy::check_name,
    reconcile::LiveEngine,
    telemetry::Actor,
};

/// A document is cached as its `Cache-Control` header says, but within the minimum and the maximum.
const MIN_CACHE_LIFETIME: Period = Period::from_secs(60);
const DEFAULT_CACHE_LIFETIME: Period = Period::from_secs(600);
const MAX_CACHE_LIFETIME: Period = Period::from_secs(86_400);
/// The cache entry of a stored client whose document was missing or invalid at the last fetch. Each request
/// for such a client fetches the document again.
const REFUSED: &str = "refused";
const REFUSAL_LIFETIME: Period = Period::from_secs(30 * 86_400);

/// If the request's client id is the URL of a metadata document, this makes sure that the stored client is up
/// to date and returns `true`.
pub async fn refresh(
    live: &LiveEngine,
    engine: &Engine,
    caller: &Caller,
    request: &Parameters,
) -> Result<bool, Refusal> {
    let settings = &engine.settings().registration;
    let services = &engine.services;
    if settings.metadata_documents.hosts.is_empty() {
        return Ok(false);
    }
    let Some(id) = claimed_client_id(request).filter(|id| settings.metadata_documents.allows_client_id(id))
    else {
        return Ok(false);
    };
    let stored = engine.registry.client(&id);
    let now = services.clock.now();
    // A document must not replace a client from another origin, or change a client that an operator has disabled.
    if stored.is_some_and(|client| !client.record.declared.notes.from_document || client.record.disabled) {
        return Ok(false);
    }

    // A client that expired without getting a token counts as not stored.
    let stored = stored.filter(|client| client.record.unused_until.is_none_or(|until| now < until));
    // The cache entry is empty or `REFUSED`, since the stored client is the cached copy. The client also depends on
    // `registration.defaults`, so a change to those settings causes a new fetch.
    let key = services.vault.digest_json(Purpose::Counter, json!(["document", id, settings.defaults]));
    let cache_entry = services.store.get_transient(key, now).await?;
    let is_stored_usable = stored.is_some() && cache_entry.as_deref() != Some(REFUSED);
    if is_stored_usable {
        if cache_entry.is_some() {
            return Ok(true);
        }
        // The cache has expired. One request fetches the document, and the others use the stored client meanwhile.
        let is_first =
            services.store.put_transient_if_absent(key, String::new(), now + MIN_CACHE_LIFETIME, now).await?;
        if !is_first {
            return Ok(true);
        }
    }

    // A client that is in use is exempt from the quota, which other callers at the same address may have used up.
    if !is_stored_usable || stored.is_some_and(|client| client.record.unused_until.is_some()) {
        Quota::for_registrations(engine, caller).consume().await?;
    }
    match Box::pin(fetch_and_store(live, engine, &id, &caller.as_actor("", "registration"))).await {
        Ok(lifetime) => services.store.put_transient(key, String::new(), now + lifetime).await?,
        Err(AdminError::FetchFailed(_, cause)) if cause.is_transient && is_stored_usable => {
            tracing::warn!(
                cause = cause.to_string(),
                "cannot fetch a client's metadata document; the stored copy stays in use"
            );
        }
        Err(error) => {
            if stored.is_some() && !matches!(error, AdminError::Backend(_)) {
                services.store.put_transient(key, REFUSED.into(), now + REFUSAL_LIFETIME).await?;
            }
            return Err(to_refusal(error));
        }
    }
    Ok(true)
}

fn to_refusal(error: AdminError) -> Refusal {
    let invalid_client = |reason: String| {
        Refusal::new(ErrorCode::InvalidClient, format!("the client's metadata document is refused: {reason}"))
    };
    match error {
        AdminError::Backend(error) => error.into(),
        AdminError::FetchFailed(_, cause) if cause.is_transient => Refusal::unavailable(cause),
        AdminError::FetchFailed(_, ref cause) => invalid_client(error.to_string()).because(cause),
        AdminError::Banned(ref ban) => invalid_client(ban.public_message()).because(&error),
        _ => invalid_client(error.to_string()),
    }
}

/// Fetches the document and stores its client. Returns how long the result may be cached.
async fn fetch_and_store(live: &LiveEngine, engine: &Engine, id: &str, by: &Actor) -> AdminResult<Period> {
    check_id(engine, id)?;
    let options = engine.settings().registration.untrusted_fetch_options();
    let limits = engine.settings().limits.untrusted_fetch_limits();
    let fetched = engine.services.fetcher.get(id, JSON, &options, limits).await;
    let fetched = fetched.map_err(|cause| AdminError::FetchFailed("it", cause))?;
    let metadata = parse_document(id, &fetched.body).map_err(|reason| AdminError::Invalid(reason.into()))?;
    check_metadata_size_and_sector(engine, Registrant::Client, &metadata).await?;

    if deletion_edit_if_expired(engine, id).is_some() {
        write(live, by, |engine| Ok(deletion_edit_if_expired(engine, id).into_iter().collect())).await?;
    }
    write(live, by, |engine| edits_for_document(engine, id, &metadata)).await?;
    Ok(fetched.max_age.unwrap_or(DEFAULT_CACHE_LIFETIME).clamp(MIN_CACHE_LIFETIME, MAX_CACHE_LIFETIME))
}

/// Returns the edit that deletes a document's client which got no token in time. This frees the `client_id` without
/// waiting for the job that deletes expired rows.
fn deletion_edit_if_expired(engine: &Engine, id: &str) -> Option<RegistryEdit> {
    let record = engine.registry.records.named(ObjectKind::Client, id)?;
    let now = engine.services.clock.now();
    let has_expired = record.unused_until.is_some_and(|until| until <= now);
    if record.declared.notes.from_document && has_expired && !record.disabled {
        return Some(RegistryEdit::Delete(record.clone()));
    }
    None
}

fn check_id(engine: &Engine, id: &str) -> AdminResult<()> {
    // The URL must be in normal form, without dot segments. A second spelling could evade an emergency stop.
    let is_normalized = Url::parse(id).is_ok_and(|url| {
        url.as_str() == id && url.path() != "/" && url.fragment().is_none() && !url.authority().contains('@')
    });
    // The id must not be an API's audience, or the API would accept the client's ID tokens as access tokens.
    let scope_audiences = engine.registry.scopes().filter_map(|scope| scope.audience.as_deref());
    let mut audiences =
        engine.settings().registration.defaults.audience.iter().map(String::as_str).chain(scope_audiences);
    let reason = if !is_normalized || check_name("client_id", id).is_some() {
        "its URL must be short and normalised, with a path, and without a fragment or user name"
    } else if Audience::names_same_api(id, engine.issuer().as_str())
        || audiences.any(|audience| Audience::names_same_api(audience, id))
    {
        "its URL is that of this server or of an API"
    } else {
        return Ok(());
    };
    Err(AdminError::Invalid(reason.into()))
}

/// Converts a document to registration metadata. A document is written for many servers, so the methods and
/// grant types that Grantry does not allow for such clients are dropped instead of refused.
fn parse_document(id: &str, body: &[u8]) -> Result<JsonObject, &'static str> {
    let mut metadata: JsonObject = serde_json::from_slice(body).map_err(|_| "it is not a JSON object")?;
    if metadata.get("client_id").is_none_or(|client_id| client_id != id) {
        return Err("its client_id is not its URL");
    }
    if metadata.contains_key("client_secret") || metadata.contains_key("client_secret_expires_at") {
        return Err("it must not have client_secret or client_secret_expires_at");
    }

    let listed = |key: &str| metadata.get(key).and_then(Value::as_array).cloned();
    let preferred = metadata.get("token_endpoint_auth_method").filter(|method| !method.is_null()).cloned();
    let offered: Vec<_> = preferred
        .into_iter()
        .chain(listed("token_endpoint_auth_methods_supported").into_iter().flatten())
        .collect();
    if offered.iter().any(|method| method.as_str().is_some_and(|name| name.starts_with("client_secret_"))) {
        return Err("it must not offer an authentication method that uses a client secret");
    }
    let is_supported = |method: &&Value| {
        [AuthMethod::PrivateKeyJwt, AuthMethod::None].iter().any(|supported| **method == json!(supported))
    };
    let method = match offered.iter().find(is_supported) {
        None if offered.is_empty() => json!(AuthMethod::None),
        method => {
            method.ok_or("it offers neither private_key_jwt nor none as an authentication method")?.clone()
        }
    };

    let mut grant_types =
        listed("grant_types").unwrap_or_else(|| vec![grant_type::AUTHORIZATION_CODE.into()]);
    grant_types.retain(|name| name == grant_type::AUTHORIZATION_CODE || name == grant_type::REFRESH_TOKEN);
    let has_code = listed("response_types").is_none_or(|types| types.contains(&"code".into()));
    if !has_code || !grant_types.contains(&grant_type::AUTHORIZATION_CODE.into()) {
        return Err("it must have the grant type authorization_code and the response type code");
    }

    let overrides = [
        ("token_endpoint_auth_method", method),
        ("grant_types", grant_types.into()),
        ("response_types", json!(["code"])),
    ];
    metadata.extend(overrides.map(|(key, value)| (key.to_owned(), value)));
    Ok(metadata)
}

/// Returns the edit that stores the document's client, or none if the stored client is already the same.
fn edits_for_document(engine: &Engine, id: &str, metadata: &JsonObject) -> AdminResult<Vec<RegistryEdit>> {
    let client =
        apply_metadata(engine, Registrant::Client, &base_client(engine, Registrant::Client, id), metadata)?;
    let now = engine.services.clock.now();
    let old = engine.registry.records.named(ObjectKind::Client, id);
    if old.is_some_and(|old| !old.declared.notes.from_document || client_of(old) == Some(&client)) {
        return Ok(Vec::new());
    }
    if old.is_none() {
        check_client_limit(engine)?;
    }
    let mut declared = declare_client(&engine.services.vault, client, None, None)?;
    declared.origin = Origin::Registration;
    declared.notes.from_document = true;
    Ok(vec![match old {
        Some(old) => RegistryEdit::Replace { old: old.clone(), declared, ends_tokens: false },
        None => RegistryEdit::Create {
            declared,
            unused_until: Some(now + engine.settings().registration.unused_lifetime),
        },
    }])
}
