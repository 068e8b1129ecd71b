use async_trait::async_trait;

use super::{Decision, Grant, GrantRequest, Refresh, Ruling, UserGrant};
use crate::{
    model::{Terms, is_reserved_scope},
    oauth::{
        Code, Refusal, audience, scopes,
        validate::{Use, validate},
    },
};

/// Each link costs a query at every validation.
const LONGEST_CHAIN: u8 = 8;

/// A service trades a user's token for one of its own (draft-richer-oauth-chain).
pub struct Redelegate;

#[async_trait]
impl Grant for Redelegate {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<Ruling, Refusal> {
        let GrantRequest { engine, client, parameters, now, .. } = *request;
        let parent = validate(engine, parameters.require("token")?, Use::Access, now)
            .await?
            .map_err(Refusal::invalid_grant)?;
        let of = parent.of_user.ok_or_else(|| Refusal::invalid_grant("the token has no user"))?;
        if of.grant.terms.depth >= LONGEST_CHAIN {
            return Err(Refusal::invalid_grant(format!(
                "the token was redelegated {LONGEST_CHAIN} times already"
            )));
        }
        let mut available = scopes::split(&parent.claims.scope);
        available
            .retain(|name| scopes::is_allowed(&engine.registry, client, name) && !is_reserved_scope(name));
        let scopes = request.narrowed(&available)?;
        if scopes.is_empty() {
            return Err(Refusal::new(Code::InvalidScope, "the token has no scope that this client can have"));
        }
        let resources = audience::requested(engine, client, &scopes, parameters)?;
        let terms = Terms {
            user_attributes: of.grant.terms.user_attributes,
            depth: of.grant.terms.depth + 1,
            ..Terms::new(scopes.clone(), resources.clone(), of.grant.terms.auth_time)
        };
        let grant = UserGrant { parent: Some(of.id), ..UserGrant::new(of.user, terms, Refresh::Never) };
        Ok(Ruling::Issue(Decision {
            lifetime: Some(parent.claims.exp.0 - now.0),
            ..grant.decision(scopes, resources)
        }))
    }
}
