//! Token revocation (RFC 7009).

use super::{ClientRequest, Code, Engine, Refusal, authenticate::authenticate, validate::look_up};

/// Returns once the revocation is durable.
pub async fn revoke(engine: &Engine, request: &ClientRequest<'_>) -> Result<(), Refusal> {
    let now = engine.services.clock.now();
    let client = authenticate(engine, request, now).await?;
    // Section 2.2: an invalid token is no error.
    let known = look_up(engine, request.parameters.require("token")?).await?;
    let Some(token) = known.ok().filter(|token| now < token.claims.exp) else { return Ok(()) };
    if token.client.id != client.binding.id {
        let reason =
            format!("client {:?} cannot revoke a token of {:?}", client.client_id, token.claims.client_id);
        return Err(
            Refusal::new(Code::UnauthorizedClient, "the token was issued to another client").because(reason)
        );
    }
    let store = &engine.services.store;
    match token.digest {
        Some(digest) => store.revoke_token(digest).await?,
        None => store.revoke_jti(token.claims.jti, token.claims.exp).await?,
    }
    Ok(())
}
