use async_trait::async_trait;

use super::{Decision, Grant, GrantRequest, Refresh, UserGrant};
use crate::{
    model::TokenKind,
    oauth::{Code, Refusal, scopes, validate::UsersToken},
    store::Spend,
};

/// RFC 6749 section 6, with the rotation of RFC 9700 section 4.14.
pub struct RefreshToken;

#[async_trait]
impl Grant for RefreshToken {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<Decision, Refusal> {
        let GrantRequest { engine, client, parameters, now, .. } = *request;
        let (UsersToken { user, grant, id, is_spent }, expires) =
            request.presented("refresh_token", TokenKind::Refresh).await?;
        let mut scopes = scopes::split(parameters.get("scope")?.unwrap_or_default());
        if let Some(name) = scopes.iter().find(|name| !grant.terms.scopes.contains(name)) {
            return Err(Refusal::new(
                Code::InvalidScope,
                format!("the user did not grant the scope '{name}'"),
            ));
        }
        if scopes.is_empty() {
            scopes.clone_from(&grant.terms.scopes);
        }
        let audience = request.resources_within(&grant.terms, &scopes)?;
        let token = parameters.require("refresh_token")?.to_owned();
        // One that was rotated out before the client turned to reuse stays spent.
        let (refresh, spend) = if client.reuse_refresh_token && !is_spent {
            (Refresh::Same(token), None)
        } else {
            let grace = client.tokens.refresh_grace.unwrap_or(engine.settings().tokens.refresh_grace);
            let grace_from = (!grace.duration().is_zero()).then(|| now - grace);
            (Refresh::SuccessorOf(token, expires), Some(Spend { token: id, grace_from }))
        };
        let existing = Some((grant.id, spend));
        Ok(UserGrant { user, terms: grant.terms, existing, nonce: None, refresh }.decision(scopes, audience))
    }
}
