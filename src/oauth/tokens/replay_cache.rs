//! The replay cache, which accepts the `jti` of a DPoP proof or a client assertion only once. It is in the database,
//! so all replicas share it.

use serde_json::Value;

use crate::{crypto::Purpose, model::Timestamp, oauth::Engine, store::StoreError};

/// Records the use of a JWT until `expires`, and returns `false` if it was used before. `identity` holds the kind of
/// JWT, its signer and its `jti`. This is one conditional write, so of two requests that race only one gets `true`.
pub async fn record_first_use(
    engine: &Engine,
    identity: Value,
    expires: Timestamp,
    now: Timestamp,
) -> Result<bool, StoreError> {
    let key = engine.services.vault.digest_json(Purpose::Replay, identity);
    engine.services.store.put_transient_if_absent(key, String::new(), expires, now).await
}
