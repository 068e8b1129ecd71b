//! Stores pushed authorization requests (RFC 9126), sealed, until the user has answered them.

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    crypto::Purpose,
    model::{Digest, Timestamp, random},
    oauth::{Engine, Refusal, Services},
    registry::RegisteredClient,
};

/// A `request_uri` is this prefix and the random reference of a stored request.
pub const REQUEST_URI_PREFIX: &str = "urn:ietf:params:oauth:request_uri:";

/// A pushed request that waits for its user.
#[derive(Serialize, Deserialize)]
pub struct StoredPushedRequest {
    /// The request's parameters, form-encoded.
    pub parameters: String,
    /// Whether they came in a signed request object.
    pub was_signed: bool,
    /// The browser must arrive before this time.
    pub start_by: Timestamp,
}

/// Stores a request until `expires`, and returns its reference.
pub async fn insert(
    engine: &Engine,
    client: &RegisteredClient,
    request: &StoredPushedRequest,
    expires: Timestamp,
) -> Result<String, Refusal> {
    let Services { store, vault, .. } = &engine.services;
    let reference = random::secret();
    let sealed = vault.seal_json(Purpose::HeldRequest, request)?;
    store.put_transient(storage_key(engine, client, &reference), sealed, expires).await?;
    Ok(reference)
}

pub async fn find(
    engine: &Engine,
    client: &RegisteredClient,
    reference: &str,
    now: Timestamp,
) -> Result<Option<StoredPushedRequest>, Refusal> {
    let Services { store, vault, .. } = &engine.services;
    let sealed = store.get_transient(storage_key(engine, client, reference), now).await?;
    Ok(sealed.map(|sealed| vault.open_json(Purpose::HeldRequest, &sealed)).transpose()?)
}

/// Deletes a request, and returns whether it was still there. A request is answered only once, though its page may
/// be loaded twice (section 4).
pub async fn consume(
    engine: &Engine,
    client: &RegisteredClient,
    reference: &str,
    now: Timestamp,
) -> Result<bool, Refusal> {
    Ok(engine.services.store.take_transient(storage_key(engine, client, reference), now).await?.is_some())
}

/// The key includes the client, so another client finds nothing under the same reference (section 2.2).
fn storage_key(engine: &Engine, client: &RegisteredClient, reference: &str) -> Digest {
    let parts = json!([client.binding.id.0, client.binding.epoch.0, reference]);
    engine.services.vault.digest_json(Purpose::HeldRequest, parts)
}
