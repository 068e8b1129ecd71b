//! Checks the ancestors of a token that was derived from another by redelegation or exchange. A derived token is
//! valid only while all its ancestors are.

use super::record::{client_of_rowless_token, missing_plugin};
use crate::{
    identity::{User, password_has_changed},
    model::Timestamp,
    oauth::{Engine, claims::user_access},
    store::{RecordBinding, RevocationStatus, StoreError, StoredGrant},
};

/// Whether every token that this grant was derived from is still valid. `user` is the grant's user. The ancestors'
/// usage counts are ignored. So is their expiry, which the grant's `not_after` enforces.
pub async fn ancestors_are_valid(
    engine: &Engine,
    grant: &StoredGrant,
    user: Option<&User>,
    now: Timestamp,
) -> Result<bool, StoreError> {
    let store = &engine.services.store;
    let active_client = |status, client: RecordBinding| {
        let client = engine.registry.client_by_record_id(client.id);
        client.filter(|client| {
            status == RevocationStatus::Active && engine.disabled_reason(client, now).is_none()
        })
    };

    let mut parent = grant.parent_token;
    let mut parent_jti = grant.terms.parent_jti.clone();
    let mut parent_kid = grant.terms.parent_kid.clone();
    while let Some(id) = parent {
        let Some(token) = store.find_token_by_id(id).await? else { return Ok(false) };
        let Some(client) = active_client(token.status, token.client) else { return Ok(false) };
        // A token without a grant has no parent, so the chain ends here.
        let Some(ancestor) = token.grant else { return Ok(true) };

        let is_admitted = |user: Option<&User>| {
            user.is_some_and(|user| user_access::exclusion_reason(client, user).is_none())
        };
        let is_user_valid = match &ancestor.user {
            None => true,
            Some(_) if ancestor.user == grant.user => is_admitted(user),
            Some(other) => is_admitted(engine.directory(now).user_with_binding(other).await?.as_ref()),
        };
        if !is_user_valid || !ancestor.enabled || missing_plugin(engine, &ancestor).is_some() {
            return Ok(false);
        }
        if password_has_changed(&engine.registry, &ancestor) {
            return Ok(false);
        }

        parent = ancestor.parent_token;
        parent_jti = ancestor.terms.parent_jti;
        parent_kid = ancestor.terms.parent_kid;
    }

    // The oldest ancestor may be a JWT without a row. If its key is no longer published, the key may have leaked and
    // the JWT may be forged.
    if parent_kid.is_some_and(|kid| !engine.keys.published().any(|key| key.kid == kid)) {
        return Ok(false);
    }
    let Some(jti) = parent_jti else { return Ok(true) };
    let Some(client) = client_of_rowless_token(engine, &jti).await? else { return Ok(false) };
    Ok(active_client(store.status_of_unstored_jwt(client, &jti).await?, client).is_some())
}
