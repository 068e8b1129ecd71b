//! A user's own grants, tokens and approvals.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use crate::{
    admin::{AdminError, Result},
    identity::{User, password_has_changed},
    model::{GrantAttribute, MASK, TokenKind},
    oauth::{Engine, ancestors_are_valid, refresh_expiry},
    registry::RegisteredClient,
    store::{Approval, ApprovalId, LiveToken, RecordBinding, StoreError, StoredGrant, TokenId, UserItemKind},
    telemetry::{Actor, AuditEvent},
};

/// How many rows are read at once.
const PAGE_SIZE: usize = 100;
/// How many ids are read at once. The database sorts all of a user's tokens for each such read, so there are few.
const MAX_IDS_PER_READ: usize = 10_000;

/// The ids of what a user holds, in order and a page at a time.
pub struct IdPages {
    holding: UserItemKind,
    buffered: VecDeque<i64>,
    after: i64,
    /// How many ids the next read asks for. Zero after the last read.
    next_read: usize,
}

impl IdPages {
    pub fn all(holding: UserItemKind) -> Self {
        Self::after(holding, 0, usize::MAX)
    }

    /// No more than `wanted` are read at first. There are more pages for a caller who leaves some out.
    pub fn after(holding: UserItemKind, after: i64, wanted: usize) -> Self {
        Self { holding, buffered: VecDeque::new(), after, next_read: wanted.min(MAX_IDS_PER_READ) }
    }

    /// A caller that is no user has none.
    pub async fn next(&mut self, engine: &Engine, user: Option<&User>) -> Result<Option<Vec<i64>>> {
        let Some(user) = user else { return Ok(None) };
        if self.buffered.is_empty() && self.next_read > 0 {
            let (store, now) = (&engine.services.store, engine.services.clock.now());
            let ids = store
                .list_user_item_ids(&user.binding, self.holding, self.after, self.next_read as u64, now)
                .await?;
            self.after = ids.last().copied().unwrap_or(self.after);
            self.next_read = if ids.len() < self.next_read { 0 } else { MAX_IDS_PER_READ };
            self.buffered = ids.into();
        }
        if self.buffered.is_empty() {
            return Ok(None);
        }
        let size = self.buffered.len().min(PAGE_SIZE);
        Ok(Some(self.buffered.drain(..size).collect()))
    }
}

/// A grant that still has a token.
pub struct ActiveGrant {
    pub grant: StoredGrant,
    pub client: Arc<RegisteredClient>,
    pub tokens: Vec<LiveToken>,
}

impl ActiveGrant {
    pub fn audit_event(&self, engine: &Engine, by: &Actor, action: &str) -> AuditEvent {
        by.event(action, &self.client.client_id, engine.services.clock.now())
            .detail(format!("grant {}", self.grant.public_id))
    }
}

fn bound_client(engine: &Engine, binding: RecordBinding) -> Option<Arc<RegisteredClient>> {
    engine.registry.client_by_id(binding.id).filter(|client| client.binding == binding).cloned()
}

pub fn is_suspended(engine: &Engine, client: &RegisteredClient) -> bool {
    engine.disabled_reason(client, engine.services.clock.now()).is_some()
}

/// Those of these grants that are the user's, each with all its tokens.
pub async fn active_grants(engine: &Engine, user: Option<&User>, ids: &[i64]) -> Result<Vec<ActiveGrant>> {
    let mut all = grants_including_suspended(engine, user, ids).await?;
    all.retain(|held| !is_suspended(engine, &held.client));
    Ok(all)
}

pub async fn grants_including_suspended(
    engine: &Engine,
    user: Option<&User>,
    ids: &[i64],
) -> Result<Vec<ActiveGrant>> {
    let Some(user) = user else { return Ok(Vec::new()) };
    let (store, now) = (&engine.services.store, engine.services.clock.now());
    store.flush_uses().await?;
    let grants = store.user_grants_by_id(&user.binding, ids, now).await?;
    let own_ids: Vec<_> = grants.iter().map(|grant| grant.id.0).collect();
    let tokens = store.tokens_of_grants(&own_ids, now).await?;
    keep_active(engine, user, grants, tokens).await
}

/// The user's grants that hold these tokens. Each has only these, and their refresh tokens and ID tokens.
pub async fn grants_of_tokens(
    engine: &Engine,
    user: Option<&User>,
    tokens: &[i64],
) -> Result<Vec<ActiveGrant>> {
    let Some(user) = user else { return Ok(Vec::new()) };
    let (store, now) = (&engine.services.store, engine.services.clock.now());
    let tokens = store.tokens_with_related(tokens, now).await?;
    let grant_ids: Vec<_> = tokens.iter().filter_map(|token| Some(token.grant?.0)).collect();
    let grants = store.user_grants_by_id(&user.binding, &grant_ids, now).await?;
    let mut all = keep_active(engine, user, grants, tokens).await?;
    all.retain(|held| !is_suspended(engine, &held.client));
    Ok(all)
}

/// Gives each grant its tokens, and leaves out what has ended by its parent, its client or today's lifetimes.
async fn keep_active(
    engine: &Engine,
    user: &User,
    grants: Vec<StoredGrant>,
    tokens: Vec<LiveToken>,
) -> Result<Vec<ActiveGrant>> {
    let now = engine.services.clock.now();
    let mut by_grant = HashMap::<_, Vec<_>>::new();
    tokens.into_iter().for_each(|token| by_grant.entry(token.grant).or_default().push(token));
    let mut standing = Vec::new();
    for grant in grants {
        if password_has_changed(&engine.registry, &grant) {
            continue;
        }
        if ancestors_are_valid(engine, &grant, Some(user), now).await? {
            standing.push(grant);
        }
    }
    let held = standing.into_iter().filter_map(|grant| {
        let (client, mut tokens) = (bound_client(engine, grant.client)?, by_grant.remove(&Some(grant.id))?);
        for token in tokens.iter_mut().filter(|token| token.kind == TokenKind::Refresh) {
            token.claims.exp = refresh_expiry(engine, &client, &grant, token.claims.exp);
        }
        tokens.retain(|token| now < token.claims.exp);
        (!tokens.is_empty()).then_some(ActiveGrant { grant, client, tokens })
    });
    Ok(held.collect())
}

/// Another user's is as unknown as none.
pub async fn find_grant(engine: &Engine, user: Option<&User>, public_id: &str) -> Result<ActiveGrant> {
    let id = engine.services.store.find_grant_id(public_id).await?.ok_or(AdminError::NotFound("grant"))?;
    active_grants(engine, user, &[id]).await?.pop().ok_or(AdminError::NotFound("grant"))
}

/// All or nothing. An attribute that comes back as it was shown is no change.
pub async fn edit_grant(
    engine: &Engine,
    user: Option<&User>,
    public_id: &str,
    enabled: Option<bool>,
    sent: &[(String, String)],
    by: &Actor,
) -> Result<ActiveGrant> {
    const ATTEMPTS: usize = 10;
    for _ in 0..ATTEMPTS {
        let held = find_grant(engine, user, public_id).await?;
        let action = match enabled.filter(|enabled| *enabled != held.grant.enabled) {
            Some(true) => "grant.enable",
            Some(false) => "grant.disable",
            None => "grant.update",
        };
        let (store, old) =
            (engine.services.store.with_audit_events([held.audit_event(engine, by, action)]), held.grant);
        let mut attributes = old.attributes.clone();
        for (name, value) in sent {
            let refuse = |problem| Err(AdminError::Invalid(format!("the attribute {name:?} {problem}")));
            match attributes.iter_mut().find(|attribute| attribute.name == *name) {
                None => return refuse("is unknown"),
                // Comparing with the real value would let a user guess it.
                Some(own) if value == if own.sensitive { MASK } else { &own.value } => {}
                Some(own) if own.readonly => return refuse("is read-only"),
                Some(_) if value.chars().count() > GrantAttribute::MAX_LENGTH => {
                    return refuse("is longer than 256 characters");
                }
                Some(own) => own.value.clone_from(value),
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

/// The grant that holds this token of the user's.
pub async fn grant_of_token(
    engine: &Engine,
    user: Option<&User>,
    id: TokenId,
    kinds: &[TokenKind],
) -> Result<ActiveGrant> {
    let has_it =
        |held: &ActiveGrant| held.tokens.iter().any(|token| token.id == id && kinds.contains(&token.kind));
    if let Some(held) = grants_of_tokens(engine, user, &[id.0]).await?.into_iter().find(has_it) {
        return Ok(held);
    }
    let stored =
        engine.services.store.find_token_by_id(id).await?.filter(|token| kinds.contains(&token.kind));
    let is_anothers = stored.is_some_and(|token| {
        token.grant.and_then(|grant| grant.user) != user.map(|user| user.binding.clone())
    });
    Err(if is_anothers { AdminError::NotOwner("token") } else { AdminError::NotFound("token") })
}

/// The ids of the live access tokens that an approval gave.
pub async fn access_tokens_of(
    engine: &Engine,
    user: Option<&User>,
    approval: ApprovalId,
) -> Result<Vec<i64>> {
    let mut tokens = Vec::new();
    let mut pages = IdPages::all(UserItemKind::GrantsOf(approval));
    while let Some(ids) = pages.next(engine, user).await? {
        for held in active_grants(engine, user, &ids).await? {
            let access_tokens = held.tokens.iter().filter(|token| token.kind == TokenKind::Access);
            tokens.extend(access_tokens.map(|token| token.id.0));
        }
    }
    Ok(tokens)
}

/// Those of these approvals that are the user's.
pub async fn active_approvals(
    engine: &Engine,
    user: Option<&User>,
    ids: &[i64],
) -> Result<Vec<(Approval, Arc<RegisteredClient>)>> {
    let all = approvals_including_suspended(engine, user, ids).await?;
    Ok(all.into_iter().filter(|(_, client)| !is_suspended(engine, client)).collect())
}

/// One that a whitelist entry made ends with that entry.
pub async fn approvals_including_suspended(
    engine: &Engine,
    user: Option<&User>,
    ids: &[i64],
) -> Result<Vec<(Approval, Arc<RegisteredClient>)>> {
    let Some(user) = user else { return Ok(Vec::new()) };
    let all =
        engine.services.store.user_approvals_by_id(&user.binding, ids, engine.services.clock.now()).await?;
    let standing = all.into_iter().filter_map(|approval| {
        let client = bound_client(engine, approval.client)?;
        let entry = engine.registry.whitelist(&client).map(|(id, _)| id);
        approval.whitelist.is_none_or(|own| Some(own) == entry).then_some((approval, client))
    });
    Ok(standing.collect())
}

pub async fn find_approval(
    engine: &Engine,
    user: Option<&User>,
    id: ApprovalId,
) -> Result<(Approval, Arc<RegisteredClient>)> {
    if let Some(found) = active_approvals(engine, user, &[id.0]).await?.pop() {
        return Ok(found);
    }
    let stored = engine.services.store.find_approval(id).await?;
    let is_anothers = stored.is_some_and(|approval| user.is_none_or(|user| user.binding != approval.user));
    Err(if is_anothers { AdminError::NotOwner("approval") } else { AdminError::NotFound("approval") })
}
