//! A user's own grants and their tokens, and the `approvals` under which they were issued.
//!
//! The `user` of each function is the caller. It is `None` for a caller that is not a user, who has no
//! grants.

mod approvals;
mod id_pages;

use std::{collections::HashMap, sync::Arc};

use crate::{
    admin::{AdminError, AdminResult},
    identity::{User, password_has_changed},
    model::{GrantAttribute, MASK, Timestamp, TokenKind},
    oauth::{Engine, ancestors_are_valid, refresh_expiry},
    registry::RegisteredClient,
    store::{LiveToken, RecordBinding, StoreError, StoredGrant, TokenId},
    telemetry::{Actor, AuditEvent},
};
pub use approvals::{
    access_token_ids_of_approval, active_approvals, approvals_including_suspended, find_approval,
};
pub use id_pages::IdPages;

/// A grant that has at least one unexpired token, with its client and those tokens.
pub struct ActiveGrant {
    pub grant: StoredGrant,
    pub client: Arc<RegisteredClient>,
    pub tokens: Vec<LiveToken>,
}

impl ActiveGrant {
    /// When a token of the grant was last issued or used.
    pub fn last_used(&self) -> Timestamp {
        self.tokens.iter().filter_map(|token| token.used_at).fold(self.grant.renewed_at, Timestamp::max)
    }

    /// The grant's attributes as its user may see them, with a mask in place of each sensitive value.
    pub fn masked_attributes(&self) -> Vec<GrantAttribute> {
        let mut attributes = self.grant.attributes.clone();
        for attribute in attributes.iter_mut().filter(|attribute| attribute.sensitive) {
            attribute.value = MASK.into();
        }
        attributes
    }

    pub fn audit_event(&self, engine: &Engine, by: &Actor, action: &str) -> AuditEvent {
        by.event(action, &self.client.client_id, engine.services.clock.now())
            .detail(format!("grant {}", self.grant.public_id))
    }
}

/// Finds the client that `binding` refers to, unless it was removed or its tokens were revoked.
fn bound_client(engine: &Engine, binding: RecordBinding) -> Option<Arc<RegisteredClient>> {
    engine.registry.client_by_record_id(binding.id).filter(|client| client.binding == binding).cloned()
}

/// Whether the client is disabled at present. Its grants work again if it is enabled.
pub fn is_client_suspended(engine: &Engine, client: &RegisteredClient) -> bool {
    engine.disabled_reason(client, engine.services.clock.now()).is_some()
}

/// Loads those of the grants `ids` that belong to the user and are active, each with all its tokens.
pub async fn active_grants(
    engine: &Engine,
    user: Option<&User>,
    ids: &[i64],
) -> AdminResult<Vec<ActiveGrant>> {
    let mut all = grants_including_suspended(engine, user, ids).await?;
    all.retain(|active| !is_client_suspended(engine, &active.client));
    Ok(all)
}

/// Like [`active_grants`], but includes the grants of suspended clients.
pub async fn grants_including_suspended(
    engine: &Engine,
    user: Option<&User>,
    ids: &[i64],
) -> AdminResult<Vec<ActiveGrant>> {
    let Some(user) = user else { return Ok(Vec::new()) };
    let store = &engine.services.store;
    let now = engine.services.clock.now();
    // The latest uses of the tokens may still be only in this process's memory.
    store.flush_token_and_client_uses().await?;
    let grants = store.user_grants_by_id(&user.binding, ids, now).await?;
    let grant_ids: Vec<_> = grants.iter().map(|grant| grant.id.0).collect();
    let tokens = store.tokens_of_grants(&grant_ids, now).await?;
    pair_valid_grants_with_tokens(engine, user, grants, tokens).await
}

/// Loads the user's grants that contain these tokens. Each grant lists only these tokens and their related
/// refresh and ID tokens.
pub async fn grants_of_tokens(
    engine: &Engine,
    user: Option<&User>,
    tokens: &[i64],
) -> AdminResult<Vec<ActiveGrant>> {
    let Some(user) = user else { return Ok(Vec::new()) };
    let store = &engine.services.store;
    let now = engine.services.clock.now();
    let tokens = store.tokens_with_related(tokens, now).await?;
    let grant_ids: Vec<_> = tokens.iter().filter_map(|token| Some(token.grant?.0)).collect();
    let grants = store.user_grants_by_id(&user.binding, &grant_ids, now).await?;
    let mut all = pair_valid_grants_with_tokens(engine, user, grants, tokens).await?;
    all.retain(|active| !is_client_suspended(engine, &active.client));
    Ok(all)
}

/// Pairs each grant with its tokens. It drops what is invalid because of a changed password, a parent grant,
/// a removed client or the current token lifetimes.
async fn pair_valid_grants_with_tokens(
    engine: &Engine,
    user: &User,
    grants: Vec<StoredGrant>,
    tokens: Vec<LiveToken>,
) -> AdminResult<Vec<ActiveGrant>> {
    let now = engine.services.clock.now();
    let mut by_grant = HashMap::<_, Vec<_>>::new();
    for token in tokens {
        by_grant.entry(token.grant).or_default().push(token);
    }

    let mut active = Vec::new();
    for grant in grants {
        if password_has_changed(&engine.registry, &grant) {
            continue;
        }
        if !ancestors_are_valid(engine, &grant, Some(user), now).await? {
            continue;
        }
        let Some(client) = bound_client(engine, grant.client) else { continue };
        let Some(mut tokens) = by_grant.remove(&Some(grant.id)) else { continue };

        for token in tokens.iter_mut().filter(|token| token.kind == TokenKind::Refresh) {
            token.claims.exp = refresh_expiry(engine, &client, &grant, token.claims.exp);
        }
        tokens.retain(|token| now < token.claims.exp);
        if !tokens.is_empty() {
            active.push(ActiveGrant { grant, client, tokens });
        }
    }
    Ok(active)
}

/// Finds one of the user's grants. Another user's grant is reported as not found.
pub async fn find_grant(engine: &Engine, user: Option<&User>, public_id: &str) -> AdminResult<ActiveGrant> {
    let id = engine.services.store.find_grant_id(public_id).await?.ok_or(AdminError::NotFound("grant"))?;
    active_grants(engine, user, &[id]).await?.pop().ok_or(AdminError::NotFound("grant"))
}

/// Enables or disables a grant and sets its attributes, all or nothing. An attribute that is sent back as it
/// was shown counts as unchanged.
pub async fn edit_grant(
    engine: &Engine,
    user: Option<&User>,
    public_id: &str,
    enabled: Option<bool>,
    new_attributes: &[(String, String)],
    by: &Actor,
) -> AdminResult<ActiveGrant> {
    const MAX_ATTEMPTS: usize = 10;
    for _ in 0..MAX_ATTEMPTS {
        let active = find_grant(engine, user, public_id).await?;
        let action = match enabled.filter(|enabled| *enabled != active.grant.enabled) {
            Some(true) => "grant.enable",
            Some(false) => "grant.disable",
            None => "grant.update",
        };
        let store = engine.services.store.with_audit_events([active.audit_event(engine, by, action)]);
        let old = active.grant;
        let mut attributes = old.attributes.clone();
        for (name, value) in new_attributes {
            let refuse = |reason| Err(AdminError::Invalid(format!("the attribute {name:?} {reason}")));
            match attributes.iter_mut().find(|attribute| attribute.name == *name) {
                None => return refuse("is unknown"),
                // A sensitive attribute is compared with the mask. Comparing with its value would let the
                // user guess it.
                Some(attribute) if value == if attribute.sensitive { MASK } else { &attribute.value } => {}
                Some(attribute) if attribute.readonly => return refuse("is read-only"),
                Some(_) if value.chars().count() > GrantAttribute::MAX_LENGTH => {
                    return refuse("is longer than 256 characters");
                }
                Some(attribute) => attribute.value.clone_from(value),
            }
        }

        if attributes == old.attributes && enabled.is_none_or(|enabled| enabled == old.enabled) {
            return find_grant(engine, user, public_id).await;
        }
        match store.edit_grant(&old, enabled, &attributes).await {
            Err(StoreError::Conflict) => {}
            Ok(()) => return find_grant(engine, user, public_id).await,
            Err(error) => return Err(error.into()),
        }
    }
    Err(StoreError::Conflict.into())
}

/// Finds the user's grant that contains the token `id`, which must be of one of `kinds`.
pub async fn grant_of_token(
    engine: &Engine,
    user: Option<&User>,
    id: TokenId,
    kinds: &[TokenKind],
) -> AdminResult<ActiveGrant> {
    let has_token = |active: &ActiveGrant| {
        active.tokens.iter().any(|token| token.id == id && kinds.contains(&token.kind))
    };
    if let Some(active) = grants_of_tokens(engine, user, &[id.0]).await?.into_iter().find(has_token) {
        return Ok(active);
    }
    let stored =
        engine.services.store.find_token_by_id(id).await?.filter(|token| kinds.contains(&token.kind));
    let belongs_to_another_user = stored.is_some_and(|token| {
        token.grant.and_then(|grant| grant.user) != user.map(|user| user.binding.clone())
    });
    Err(if belongs_to_another_user { AdminError::NotOwner("token") } else { AdminError::NotFound("token") })
}
