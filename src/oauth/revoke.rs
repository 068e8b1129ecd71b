//! Token revocation (RFC 7009).

use super::{
    ClientRequest, Code, Engine, Refusal,
    authenticate::{Leniency, authenticate},
    validate::look_up,
};
use crate::model::{Legacy, TokenKind};

/// Returns once the revocation is durable.
pub async fn revoke(engine: &Engine, request: &ClientRequest<'_>) -> Result<(), Refusal> {
    let now = engine.services.clock.now();
    let leniency = Leniency::by_token(Legacy::UnauthenticatedRevoke, request.parameters.get("token")?);
    let client = authenticate(engine, request, leniency, now).await?;
    // Section 2.2: an invalid token is no error.
    let Ok(token) = look_up(engine, request.parameters.require("token")?).await? else { return Ok(()) };
    if token.client.id != client.binding.id {
        let reason =
            format!("client {:?} cannot revoke a token of {:?}", client.client_id, token.claims.client_id);
        let refusal =
            Refusal::new(Code::UnauthorizedClient, "the token was issued to another client").because(reason);
        return if now < token.claims.exp { Err(refusal) } else { Ok(()) };
    }
    let store = &engine.services.store;
    match (token.grant, token.id) {
        // Section 2.1: a refresh token takes its access tokens with it.
        (Some(grant), _) if matches!(token.kind, TokenKind::Refresh | TokenKind::Code) => {
            store.revoke_grant(grant.id).await?
        }
        (_, Some(id)) => store.revoke_token(id).await?,
        (_, None) => store.revoke_jti(token.claims.jti, token.claims.exp).await?,
    }
    Ok(())
}
