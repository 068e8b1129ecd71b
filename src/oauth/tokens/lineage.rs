//! Tokens that come of other tokens, by redelegation or exchange, and must not outlive them.

use super::record::{client_of_rowless_token, missing_plugin};
use crate::{
    identity::{User, password_has_changed},
    model::Timestamp,
    oauth::{Engine, claims::user_access},
    store::{RecordBinding, RevocationStatus, StoreError, StoredGrant},
};

/// `user` is the grant's. Their expiry is not looked at, which `not_after` holds, nor is their usage count.
pub async fn ancestors_are_valid(
    engine: &Engine,
    grant: &StoredGrant,
    user: Option<&User>,
    now: Timestamp,
) -> Result<bool, StoreError> {
    let store = &engine.services.store;
    let in_service = |standing, client: RecordBinding| {
        let client = engine.registry.client_by_id(client.id);
        client.filter(|client| {
            standing == RevocationStatus::Active && engine.disabled_reason(client, now).is_none()
        })
    };
    let (mut parent, mut parent_jti, mut parent_kid) =
        (grant.parent, grant.terms.parent_jti.clone(), grant.terms.parent_kid.clone());
    while let Some(id) = parent {
        let Some(token) = store.find_token_by_id(id).await? else { return Ok(false) };
        let Some(client) = in_service(token.status, token.client) else { return Ok(false) };
        let Some(older) = token.grant else { return Ok(true) };
        let is_admitted = |user: Option<&User>| {
            user.is_some_and(|user| user_access::exclusion_reason(client, user).is_none())
        };
        let user_stands = match &older.user {
            None => true,
            Some(_) if older.user == grant.user => is_admitted(user),
            Some(other) => is_admitted(engine.directory(now).user(other).await?.as_ref()),
        };
        if !user_stands || !older.enabled || missing_plugin(engine, &older).is_some() {
            return Ok(false);
        }
        if password_has_changed(&engine.registry, &older) {
            return Ok(false);
        }
        (parent, parent_jti, parent_kid) = (older.parent, older.terms.parent_jti, older.terms.parent_kid);
    }
    // With a key that has leaked, anybody could have made the first of them.
    if parent_kid.is_some_and(|kid| !engine.keys.published().any(|key| key.kid == kid)) {
        return Ok(false);
    }
    let Some(jti) = parent_jti else { return Ok(true) };
    let Some(client) = client_of_rowless_token(engine, &jti).await? else { return Ok(false) };
    Ok(in_service(store.revocation_status(client, &jti).await?, client).is_some())
}
