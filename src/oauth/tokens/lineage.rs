//! Tokens that come of other tokens, by redelegation or exchange, and must not outlive them.

use super::{
    record::client_of_rowless_token,
    validate::{ValidToken, missing_plugin, refresh_expiry},
};
use crate::{
    identity::{User, password_has_changed},
    model::{Timestamp, TokenKind},
    oauth::{Engine, Refusal, claims::user_access, grants::GrantDraft},
    store::{RecordBinding, RevocationStatus, StoreError, StoredGrant},
};

/// Each link costs a query at every validation.
const MAX_CHAIN_LENGTH: u8 = 8;

impl GrantDraft {
    pub(in crate::oauth) fn descend_from(
        &mut self,
        engine: &Engine,
        parent: &ValidToken,
    ) -> Result<(), Refusal> {
        let depth = parent.grant.as_ref().map_or(0, |grant| grant.terms.depth);
        if depth >= MAX_CHAIN_LENGTH {
            let reason = format!("the token was redelegated or exchanged {MAX_CHAIN_LENGTH} times already");
            return Err(Refusal::invalid_grant(reason));
        }
        let refreshed = parent.grant.as_ref().filter(|_| parent.kind == TokenKind::Refresh);
        let end = parent.claims.exp;
        self.terms.not_after =
            Some(refreshed.map_or(end, |grant| refresh_expiry(engine, &parent.client, grant, end)));
        self.terms.depth = depth + 1;
        self.parent = parent.id;
        self.terms.parent_jti = parent.id.is_none().then(|| parent.claims.jti.clone());
        self.terms.parent_kid.clone_from(&parent.kid);
        let is_same_party = self.owner.sub() == parent.user.as_ref().map_or(&*parent.claims.sub, User::sub);
        if let Some(grant) = parent.grant.as_ref().filter(|_| is_same_party) {
            self.terms.auth_time = grant.terms.auth_time;
            self.terms.acr.clone_from(&grant.terms.acr);
            self.terms.user_attributes.clone_from(&grant.terms.user_attributes);
        }
        Ok(())
    }
}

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
