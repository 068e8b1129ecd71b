//! A user's own grants, tokens and approvals.

use std::{collections::HashMap, sync::Arc};

use super::{AdminError, Result};
use crate::{
    identity::User,
    model::{Attribute, MASK, TokenKind},
    oauth::{Engine, ancestors_stand, refresh_expiry},
    registry::RegisteredClient,
    store::{Approval, ApprovalId, Binding, HeldToken, StoreError, StoredGrant, TokenId},
    telemetry::{Actor, Event},
};

/// A grant that still has a token.
pub struct Held {
    pub grant: StoredGrant,
    pub client: Arc<RegisteredClient>,
    pub tokens: Vec<HeldToken>,
}

impl Held {
    pub fn event(&self, engine: &Engine, by: &Actor, action: &str) -> Event {
        by.did(action, &self.client.client_id, engine.services.clock.now())
            .detail(format!("grant {}", self.grant.public_id))
    }
}

fn owner(engine: &Engine, binding: Binding) -> Option<Arc<RegisteredClient>> {
    engine.registry.client_by_id(binding.id).filter(|client| client.binding == binding).cloned()
}

pub fn is_suspended(engine: &Engine, client: &RegisteredClient) -> bool {
    engine.stoppage(client, engine.services.clock.now()).is_some()
}

/// A caller that is no user has none.
pub async fn grants(engine: &Engine, user: Option<&User>) -> Result<Vec<Held>> {
    let all = grants_even_if_suspended(engine, user).await?;
    Ok(all.into_iter().filter(|held| !is_suspended(engine, &held.client)).collect())
}

pub async fn grants_even_if_suspended(engine: &Engine, user: Option<&User>) -> Result<Vec<Held>> {
    let (Some(user), store, now) = (user, &engine.services.store, engine.services.clock.now()) else {
        return Ok(Vec::new());
    };
    store.write_noted_uses().await?;
    let (grants, tokens) = store.holdings(&user.binding, now).await?;
    let mut by_grant = HashMap::<_, Vec<_>>::new();
    tokens.into_iter().for_each(|token| by_grant.entry(token.grant).or_default().push(token));
    let mut standing = Vec::new();
    for grant in grants {
        if ancestors_stand(engine, &grant, Some(user), now).await? {
            standing.push(grant);
        }
    }
    let held = standing.into_iter().filter_map(|grant| {
        let (client, mut tokens) = (owner(engine, grant.client)?, by_grant.remove(&Some(grant.id))?);
        for token in tokens.iter_mut().filter(|token| token.kind == TokenKind::Refresh) {
            token.claims.exp = refresh_expiry(engine, &client, &grant, token.claims.exp);
        }
        tokens.retain(|token| now < token.claims.exp);
        (!tokens.is_empty()).then_some(Held { grant, client, tokens })
    });
    Ok(held.collect())
}

/// Another user's is as unknown as none.
pub async fn grant(engine: &Engine, user: Option<&User>, public_id: &str) -> Result<Held> {
    grants(engine, user)
        .await?
        .into_iter()
        .find(|held| held.grant.public_id == public_id)
        .ok_or(AdminError::NotFound("grant"))
}

/// All or nothing. An attribute that comes back as it was shown is no change.
pub async fn edit_grant(
    engine: &Engine,
    user: Option<&User>,
    public_id: &str,
    enabled: Option<bool>,
    sent: &[(String, String)],
    by: &Actor,
) -> Result<Held> {
    const ATTEMPTS: usize = 10;
    for _ in 0..ATTEMPTS {
        let held = grant(engine, user, public_id).await?;
        let action = match enabled.filter(|enabled| *enabled != held.grant.enabled) {
            Some(true) => "grant.enable",
            Some(false) => "grant.disable",
            None => "grant.update",
        };
        let (store, old) = (engine.services.store.recording([held.event(engine, by, action)]), held.grant);
        let mut attributes = old.attributes.clone();
        for (name, value) in sent {
            let refuse = |problem| Err(AdminError::Invalid(format!("the attribute {name:?} {problem}")));
            match attributes.iter_mut().find(|attribute| attribute.name == *name) {
                None => return refuse("is unknown"),
                // Comparing with the real value would let a user guess it.
                Some(own) if value == if own.sensitive { MASK } else { &own.value } => {}
                Some(own) if own.readonly => return refuse("is read-only"),
                Some(_) if value.chars().count() > Attribute::LONGEST => {
                    return refuse("is longer than 256 characters");
                }
                Some(own) => own.value.clone_from(value),
            }
        }
        if attributes == old.attributes && enabled.is_none_or(|enabled| enabled == old.enabled) {
            return grant(engine, user, public_id).await;
        }
        match store.edit_grant(&old, enabled, &attributes).await {
            Err(StoreError::Conflict) => {}
            Ok(()) => return grant(engine, user, public_id).await,
            Err(error) => return Err(error.into()),
        }
    }
    Err(StoreError::Conflict.into())
}

/// The grant that holds this token of the user's.
pub async fn holder_of(
    engine: &Engine,
    user: Option<&User>,
    id: TokenId,
    kinds: &[TokenKind],
) -> Result<Held> {
    let has_it = |held: &Held| held.tokens.iter().any(|token| token.id == id && kinds.contains(&token.kind));
    if let Some(held) = grants(engine, user).await?.into_iter().find(has_it) {
        return Ok(held);
    }
    let stored = engine.services.store.token_with_id(id).await?.filter(|token| kinds.contains(&token.kind));
    let is_anothers = stored.is_some_and(|token| {
        token.grant.and_then(|grant| grant.user) != user.map(|user| user.binding.clone())
    });
    Err(if is_anothers { AdminError::NotYours("token") } else { AdminError::NotFound("token") })
}

pub async fn approvals(
    engine: &Engine,
    user: Option<&User>,
) -> Result<Vec<(Approval, Arc<RegisteredClient>)>> {
    let all = approvals_even_if_suspended(engine, user).await?;
    Ok(all.into_iter().filter(|(_, client)| !is_suspended(engine, client)).collect())
}

/// One that a whitelist entry made ends with that entry.
pub async fn approvals_even_if_suspended(
    engine: &Engine,
    user: Option<&User>,
) -> Result<Vec<(Approval, Arc<RegisteredClient>)>> {
    let Some(user) = user else { return Ok(Vec::new()) };
    let all = engine.services.store.approvals_of(&user.binding, engine.services.clock.now()).await?;
    let standing = all.into_iter().filter_map(|approval| {
        let client = owner(engine, approval.client)?;
        let entry = engine.registry.whitelist(&client).map(|(id, _)| id);
        approval.whitelist.is_none_or(|own| Some(own) == entry).then_some((approval, client))
    });
    Ok(standing.collect())
}

pub async fn approval(
    engine: &Engine,
    user: Option<&User>,
    id: ApprovalId,
) -> Result<(Approval, Arc<RegisteredClient>)> {
    if let Some(found) = approvals(engine, user).await?.into_iter().find(|(approval, _)| approval.id == id) {
        return Ok(found);
    }
    let stored = engine.services.store.find_approval(id).await?;
    let is_anothers = stored.is_some_and(|approval| user.is_none_or(|user| user.binding != approval.user));
    Err(if is_anothers { AdminError::NotYours("approval") } else { AdminError::NotFound("approval") })
}
