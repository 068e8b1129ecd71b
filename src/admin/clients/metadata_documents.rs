//! Client ID Metadata Documents (draft-ietf-oauth-client-id-metadata-document). Such a client is stored as one
//! that registered itself, so rules, blacklists and the emergency stop hold for it, and its document is read
//! again when that is due.

use serde_json::{Value, json};
use url::Url;

use super::{
    client_of, declare_client,
    registration::{Registrant, apply_metadata, base_client, check_client_limit, check_metadata},
};
use crate::{
    admin::{AdminError, RegistryEdit, Result, write},
    crypto::Purpose,
    fetch::JSON,
    model::{Audience, AuthMethod, JsonObject, ObjectKind, Origin, Period, grant_type},
    oauth::{Caller, Engine, ErrorCode, Parameters, Quota, Refusal, claimed_client_id},
    policy::check_name,
    reconcile::LiveEngine,
    telemetry::Actor,
};

/// How long a document is believed: whatever its `Cache-Control` says, within these.
const MIN_CACHE_LIFETIME: Period = Period::from_secs(60);
const DEFAULT_CACHE_LIFETIME: Period = Period::from_secs(600);
const MAX_CACHE_LIFETIME: Period = Period::from_secs(86_400);
/// Marks a stored client whose document was gone or wrong when it was last read. Each request reads it anew.
const REFUSED: &str = "refused";
const REFUSAL_LIFETIME: Period = Period::from_secs(30 * 86_400);

/// Brings the client that a request names up to date, if its id is a document's URL. Says whether it is.
pub async fn refresh(
    live: &LiveEngine,
    engine: &Engine,
    caller: &Caller,
    request: &Parameters,
) -> Result<bool, Refusal> {
    let (settings, services) = (&engine.settings().registration, &engine.services);
    let id = (!settings.metadata_documents.hosts.is_empty()).then(|| claimed_client_id(request)).flatten();
    let Some(id) = id.filter(|id| settings.metadata_documents.allows(id)) else { return Ok(false) };
    let (known, now) = (engine.registry.client(&id), services.clock.now());
    if known.is_some_and(|client| !client.record.declared.notes.from_document || client.record.disabled) {
        return Ok(false);
    }
    let known = known.filter(|client| client.record.unused_until.is_none_or(|until| now < until));
    let key = services.vault.digest_json(Purpose::Counter, json!(["document", id, settings.defaults]));
    let last = services.store.get_transient(key, now).await?;
    let stands = known.is_some() && last.as_deref() != Some(REFUSED);
    // One request reads it again, and meanwhile the others go on with what is stored.
    if stands
        && (last.is_some()
            || !services.store.put_if_absent(key, String::new(), now + MIN_CACHE_LIFETIME, now).await?)
    {
        return Ok(true);
    }
    // A client that is in use must not suffer from what others at the caller's address do.
    if !stands || known.is_some_and(|client| client.record.unused_until.is_some()) {
        Quota::for_registrations(engine, caller).consume().await?;
    }
    match Box::pin(fetch_and_store(live, engine, &id, &caller.as_actor("", "registration"))).await {
        Ok(life) => services.store.put_transient(key, String::new(), now + life).await?,
        Err(AdminError::FetchFailed(_, cause)) if cause.is_transient && stands => {
            tracing::warn!(cause = cause.to_string(), "a client's document is away, and the last one stands");
        }
        Err(error) => {
            if known.is_some() && !matches!(error, AdminError::Backend(_)) {
                services.store.put_transient(key, REFUSED.into(), now + REFUSAL_LIFETIME).await?;
            }
            return Err(to_refusal(error));
        }
    }
    Ok(true)
}

fn to_refusal(error: AdminError) -> Refusal {
    let unfit = |fault: String| {
        Refusal::new(ErrorCode::InvalidClient, format!("the client's metadata document is refused: {fault}"))
    };
    match error {
        AdminError::Backend(error) => error.into(),
        AdminError::FetchFailed(_, cause) if cause.is_transient => Refusal::unavailable(cause),
        AdminError::FetchFailed(_, ref cause) => unfit(error.to_string()).because(cause),
        AdminError::Banned(ref ban) => unfit(ban.public_message()).because(&error),
        _ => unfit(error.to_string()),
    }
}

/// Gives how long it may be believed.
async fn fetch_and_store(live: &LiveEngine, engine: &Engine, id: &str, by: &Actor) -> Result<Period> {
    check_id(engine, id)?;
    let settings = engine.settings();
    let (access, bounds) = (settings.registration.fetch_options(), settings.limits.outbound_untrusted());
    let fetched = engine.services.fetcher.get(id, JSON, &access, bounds).await;
    let fetched = fetched.map_err(|cause| AdminError::FetchFailed("it", cause))?;
    let metadata = parse_document(id, &fetched.body).map_err(|fault| AdminError::Invalid(fault.into()))?;
    check_metadata(engine, Registrant::Client, &metadata).await?;
    if delete_if_expired(engine, id).is_some() {
        write(live, by, |engine| Ok(delete_if_expired(engine, id).into_iter().collect())).await?;
    }
    write(live, by, |engine| edits(engine, id, &metadata)).await?;
    Ok(fetched.max_age.unwrap_or(DEFAULT_CACHE_LIFETIME).clamp(MIN_CACHE_LIFETIME, MAX_CACHE_LIFETIME))
}

/// One that got no token in time makes way for a new one, also before it is swept.
fn delete_if_expired(engine: &Engine, id: &str) -> Option<RegistryEdit> {
    let (record, now) = (engine.registry.records.named(ObjectKind::Client, id)?, engine.services.clock.now());
    let has_lapsed = record.unused_until.is_some_and(|until| until <= now) && !record.disabled;
    (record.declared.notes.from_document && has_lapsed).then(|| RegistryEdit::Delete(record.clone()))
}

fn check_id(engine: &Engine, id: &str) -> Result<()> {
    // As it would be written back, so it has no dot segments, and no second spelling dodges an emergency stop.
    let is_plain = Url::parse(id).is_ok_and(|url| {
        url.as_str() == id && url.path() != "/" && url.fragment().is_none() && !url.authority().contains('@')
    });
    // Its ID tokens would be taken for tokens of that API.
    let of_scopes = engine.registry.scopes().filter_map(|scope| scope.audience.as_deref());
    let mut audiences =
        engine.settings().registration.defaults.audience.iter().map(String::as_str).chain(of_scopes);
    let fault = if !is_plain || check_name("client_id", id).is_some() {
        "its URL must be short and normalised, with a path, and without a fragment or user name"
    } else if Audience::is_same(id, engine.issuer().as_str())
        || audiences.any(|audience| Audience::is_same(audience, id))
    {
        "its URL is that of this server or of an API"
    } else {
        return Ok(());
    };
    Err(AdminError::Invalid(fault.into()))
}

/// A document is written for every server, so what is not open here is left out.
fn parse_document(id: &str, body: &[u8]) -> Result<JsonObject, &'static str> {
    let mut metadata: JsonObject = serde_json::from_slice(body).map_err(|_| "it is no JSON object")?;
    if metadata.get("client_id").is_none_or(|own| own != id) {
        return Err("its client_id is not its URL");
    }
    if metadata.contains_key("client_secret") || metadata.contains_key("client_secret_expires_at") {
        return Err("it speaks of a secret");
    }
    let listed = |key: &str| metadata.get(key).and_then(Value::as_array).cloned();
    let preferred = metadata.get("token_endpoint_auth_method").filter(|method| !method.is_null()).cloned();
    let offered: Vec<_> = preferred
        .into_iter()
        .chain(listed("token_endpoint_auth_methods_supported").into_iter().flatten())
        .collect();
    if offered.iter().any(|method| method.as_str().is_some_and(|name| name.starts_with("client_secret_"))) {
        return Err("it offers to authenticate by a secret");
    }
    let is_served = |method: &&Value| {
        [AuthMethod::PrivateKeyJwt, AuthMethod::None].iter().any(|own| **method == json!(own))
    };
    let method = match offered.iter().find(is_served) {
        None if offered.is_empty() => json!(AuthMethod::None),
        method => method.ok_or("it offers neither private_key_jwt nor none to authenticate by")?.clone(),
    };
    let mut grant_types =
        listed("grant_types").unwrap_or_else(|| vec![grant_type::AUTHORIZATION_CODE.into()]);
    grant_types.retain(|name| name == grant_type::AUTHORIZATION_CODE || name == grant_type::REFRESH_TOKEN);
    let has_code = listed("response_types").is_none_or(|types| types.contains(&"code".into()));
    if !has_code || !grant_types.contains(&grant_type::AUTHORIZATION_CODE.into()) {
        return Err("it must have the grant type authorization_code and the response type code");
    }
    let own = [
        ("token_endpoint_auth_method", method),
        ("grant_types", grant_types.into()),
        ("response_types", json!(["code"])),
    ];
    metadata.extend(own.map(|(key, value)| (key.to_owned(), value)));
    Ok(metadata)
}

fn edits(engine: &Engine, id: &str, metadata: &JsonObject) -> Result<Vec<RegistryEdit>> {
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
    (declared.origin, declared.notes.from_document) = (Origin::Registration, true);
    Ok(vec![match old {
        Some(old) => RegistryEdit::Replace { old: old.clone(), declared, ends_tokens: false },
        None => RegistryEdit::Create {
            declared,
            unused_until: Some(now + engine.settings().registration.unused_lifetime),
        },
    }])
}
