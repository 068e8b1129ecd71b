use async_trait::async_trait;

use super::{Grant, GrantRequest, Granted, Refresh, Ruling};
use crate::{
    model::{Terms, is_reserved_scope},
    oauth::{Code, Refusal, audience, scopes, validate::Use},
};

/// A service trades a user's token for one of its own (draft-richer-oauth-chain).
pub struct Redelegate;

#[async_trait]
impl Grant for Redelegate {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<Ruling, Refusal> {
        let GrantRequest { engine, client, parameters, now, .. } = *request;
        let parent = request
            .validate(parameters.require("token")?, Use::Access)
            .await?
            .map_err(Refusal::invalid_grant)?;
        let user = parent.user.clone().ok_or_else(|| Refusal::invalid_grant("the token has no user"))?;
        let mut available = scopes::split(&parent.claims.scope);
        available
            .retain(|name| scopes::is_allowed(&engine.registry, client, name) && !is_reserved_scope(name));
        let scopes = request.narrowed(&available)?;
        if scopes.is_empty() {
            return Err(Refusal::new(Code::InvalidScope, "the token has no scope that this client can have"));
        }
        let resources = audience::requested(engine, client, &scopes, parameters)?;
        let mut grant =
            Granted::new(user, Terms::new(scopes.clone(), resources.clone(), now), Refresh::Never);
        grant.descend_from(engine, &parent)?;
        Ok(Ruling::Issue(grant.decision(scopes, resources)))
    }
}
