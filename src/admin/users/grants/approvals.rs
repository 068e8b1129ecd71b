//! A user's own approvals (remembered consents).
//!
//! The `user` of each function is the caller. It is `None` for a caller that is not a user, who has no approvals.

use std::sync::Arc;

use super::{IdPages, active_grants, bound_client, is_client_suspended};
use crate::{
    admin::{AdminError, AdminResult},
    identity::User,
    model::TokenKind,
    oauth::Engine,
    registry::RegisteredClient,
    store::{Approval, ApprovalId, UserItemKind},
};

/// Loads those of the approvals `ids` that belong to the user and are valid, each with its client.
pub async fn active_approvals(
    engine: &Engine,
    user: Option<&User>,
    ids: &[i64],
) -> AdminResult<Vec<(Approval, Arc<RegisteredClient>)>> {
    let all = approvals_including_suspended(engine, user, ids).await?;
    Ok(all.into_iter().filter(|(_, client)| !is_client_suspended(engine, client)).collect())
}

/// Like [`active_approvals`], but includes the approvals of suspended clients, which are disabled at present. An approval that a whitelist
/// entry created is valid only while that entry exists.
pub async fn approvals_including_suspended(
    engine: &Engine,
    user: Option<&User>,
    ids: &[i64],
) -> AdminResult<Vec<(Approval, Arc<RegisteredClient>)>> {
    let Some(user) = user else { return Ok(Vec::new()) };
    let all =
        engine.services.store.user_approvals_by_id(&user.binding, ids, engine.services.clock.now()).await?;
    let valid = all.into_iter().filter_map(|approval| {
        let client = bound_client(engine, approval.client)?;
        let entry = engine.registry.whitelist(&client).map(|(id, _)| id);
        approval.whitelist.is_none_or(|id| Some(id) == entry).then_some((approval, client))
    });
    Ok(valid.collect())
}

/// Finds one of the user's approvals.
pub async fn find_approval(
    engine: &Engine,
    user: Option<&User>,
    id: ApprovalId,
) -> AdminResult<(Approval, Arc<RegisteredClient>)> {
    if let Some(found) = active_approvals(engine, user, &[id.0]).await?.pop() {
        return Ok(found);
    }
    let stored = engine.services.store.find_approval(id).await?;
    let belongs_to_another_user =
        stored.is_some_and(|approval| user.is_none_or(|user| user.binding != approval.user));
    Err(if belongs_to_another_user {
        AdminError::NotOwner("approval")
    } else {
        AdminError::NotFound("approval")
    })
}

/// Lists the ids of the valid access tokens that were issued under an approval.
pub async fn access_token_ids_of_approval(
    engine: &Engine,
    user: Option<&User>,
    approval: ApprovalId,
) -> AdminResult<Vec<i64>> {
    let mut tokens = Vec::new();
    let mut pages = IdPages::all(UserItemKind::GrantsFromApproval(approval));
    while let Some(ids) = pages.next(engine, user).await? {
        for active in active_grants(engine, user, &ids).await? {
            let access_tokens = active.tokens.iter().filter(|token| token.kind == TokenKind::Access);
            tokens.extend(access_tokens.map(|token| token.id.0));
        }
    }
    Ok(tokens)
}
