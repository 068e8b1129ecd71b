//! The redelegation grant (draft-richer-oauth-chain).

use async_trait::async_trait;

use super::{GrantDraft, GrantHandler, GrantOutcome, GrantRequest, RefreshPolicy};
use crate::{
    model::{GrantTerms, is_reserved_scope},
    oauth::{
        ErrorCode, Refusal,
        claims::{audience, scopes},
        tokens::validate::TokenUse,
    },
};

/// Lets a service exchange a user's access token for a token of its own, with the same scopes or fewer.
pub struct RedelegateGrant;

#[async_trait]
impl GrantHandler for RedelegateGrant {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal> {
        let GrantRequest { engine, client, parameters, now, .. } = *request;
        let parent = request
            .validate(parameters.require("token")?, TokenUse::Access)
            .await?
            .map_err(Refusal::invalid_grant_caused_by)?;
        let user = parent.user.clone().ok_or_else(|| Refusal::invalid_grant("the token has no user"))?;

        let mut available = scopes::split(&parent.claims.scope);
        available
            .retain(|name| scopes::is_allowed(&engine.registry, client, name) && !is_reserved_scope(name));
        let scopes = request.narrow_scopes(&available)?;
        if scopes.is_empty() {
            return Err(Refusal::new(
                ErrorCode::InvalidScope,
                "the token has no scope that this client can have",
            ));
        }

        let resources = audience::requested_resources(engine, client, &scopes, parameters)?;
        let mut grant = GrantDraft::new(
            user,
            GrantTerms::new(scopes.clone(), resources.clone(), now),
            RefreshPolicy::Never,
        );
        grant.descend_from(engine, &parent)?;
        Ok(GrantOutcome::Issue(grant.into_decision(scopes, resources)))
    }
}
