//! Dynamic registration of clients and protected resources (RFC 7591), and its management protocol (RFC
//! 7592).

use std::sync::Arc;

pub use super::metadata::{Registrant, default_client_scopes, open_grant_types, open_scopes};
use super::{
    client_of, declare_client,
    metadata::{apply_metadata, base_client, check_client_limit, check_metadata_size_and_sector},
    unseal_api_client_secrets,
};
use crate::{
    admin::{AdminError, AdminResult, RegistryEdit, save, write},
    crypto::constant_time_eq,
    model::{AuthMethod, CredentialRole, JsonObject, ObjectKind, Origin, Record, random},
    oauth::Engine,
    reconcile::LiveEngine,
    telemetry::Actor,
};

/// Registers a client or a protected resource. Returns its record and its registration access token.
pub async fn register(
    live: &LiveEngine,
    by: &Actor,
    registrant: Registrant,
    metadata: &JsonObject,
) -> AdminResult<(Arc<Record>, String)> {
    let id = random::uuid();
    let token = random::secret();
    // The first check of the limit avoids a needless fetch. The second runs under the write lock, and decides.
    check_client_limit(&live.engine())?;
    check_metadata_size_and_sector(&live.engine(), registrant, metadata).await?;

    let engine = write(live, by, |engine| {
        check_client_limit(engine)?;
        let vault = &engine.services.vault;
        let settings = &engine.settings().registration;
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

    let record = engine.registry.records.named(ObjectKind::Client, &id);
    Ok((record.ok_or(AdminError::not_found(ObjectKind::Client))?.clone(), token))
}

/// Finds the client `client_id`, if `token` is its registration access token and it is neither disabled nor
/// expired.
pub fn find_by_registration_token(
    engine: &Engine,
    registrant: Registrant,
    client_id: &str,
    token: &str,
) -> Option<Arc<Record>> {
    let fingerprint = engine.services.vault.fingerprint(token.as_bytes());
    let client = engine.registry.client(client_id)?;
    let now = engine.services.clock.now();
    let token_matches = client
        .record
        .declared
        .credentials_for(CredentialRole::Registration)
        .any(|stored| constant_time_eq(&stored.fingerprint.0, &fingerprint.0));
    let is_active = !client.record.disabled && client.record.unused_until.is_none_or(|until| now < until);
    let is_same_kind = client.protected_resource == (registrant == Registrant::Resource);
    if token_matches && is_active && is_same_kind { Some(client.record.clone()) } else { None }
}

/// Replaces all of a client's metadata (RFC 7592 section 2.2). Returns the new record, and whether the client
/// got a new secret.
pub async fn update(
    live: &LiveEngine,
    by: &Actor,
    registrant: Registrant,
    record: &Record,
    metadata: &JsonObject,
) -> AdminResult<(Arc<Record>, bool)> {
    let mut has_new_secret = false;
    check_metadata_size_and_sector(&live.engine(), registrant, metadata).await?;
    let saved = save(live, by, ObjectKind::Client, Some(record.id), |engine, old| {
        let old = old.unwrap_or(record);
        let vault = &engine.services.vault;
        let old_client = client_of(old).ok_or(AdminError::not_found(ObjectKind::Client))?;
        let secrets = unseal_api_client_secrets(vault, old)?;
        let sent_secret = metadata.get("client_secret").filter(|sent| !sent.is_null());
        let sent_id = metadata.get("client_id");
        if sent_id.is_none_or(|sent| !sent.is_null() && *sent != old_client.client_id)
            || sent_secret.is_some_and(|sent| secrets.iter().all(|secret| *sent != secret.value))
        {
            return Err(AdminError::Invalid(
                "client_id must be sent, and neither it nor client_secret can be changed".into(),
            ));
        }

        let mut client = apply_metadata(engine, registrant, old_client, metadata)?;
        // A client that chose no method is shown with `client_secret_basic`. Sending that back must not pin the method.
        if old_client.token_endpoint_auth_method.is_none()
            && client.token_endpoint_auth_method == Some(AuthMethod::ClientSecretBasic)
        {
            client.token_endpoint_auth_method = None;
        }
        // The new authentication method may need a secret that the client lacks, or a longer one to sign with.
        let has_short_secret =
            secrets.iter().any(|secret| client.short_signing_secret_error(&secret.value).is_some());
        has_new_secret = client.needs_secret() && (secrets.is_empty() || has_short_secret);
        let secret = has_new_secret.then(|| client.generate_secret());
        declare_client(vault, client, Some(old), secret.as_deref())
    });
    Ok((saved.await?, has_new_secret))
}
