//! OpenID Connect Core section 5.3.

use std::sync::Arc;

use super::{
    ClientRequest, Code, Engine, Refusal, basic,
    people::released_claims,
    validate::{Use, validate},
};
use crate::{
    model::{JsonObject, OPENID},
    registry::RegisteredClient,
};

pub async fn userinfo(
    engine: &Engine,
    request: &ClientRequest<'_>,
) -> Result<(JsonObject, Arc<RegisteredClient>), Refusal> {
    let refuse =
        |reason: String| Refusal::new(Code::InvalidToken, "the access token is not valid").because(reason);
    let token = validate(engine, bearer_token(request)?, Use::Access, engine.services.clock.now()).await?;
    let token = token.map_err(|flaw| refuse(flaw.to_string()))?;
    let scopes = token.claims.scope.split(' ');
    let Some(of_user) = token.of_user.as_ref().filter(|_| scopes.clone().any(|name| name == OPENID)) else {
        return Err(Refusal::new(Code::InsufficientScope, "this takes a user's token with the scope openid"));
    };
    let mut claims = released_claims(engine, &of_user.user, scopes);
    claims.insert("sub".into(), of_user.user.sub().into());
    Ok((claims, token.client))
}

/// RFC 6750 sections 2.1 and 2.2.
fn bearer_token<'r>(request: &ClientRequest<'r>) -> Result<&'r str, Refusal> {
    let in_header = request.authorization.and_then(|header| basic::after_scheme("Bearer", header));
    match (
        in_header.map(|token| std::str::from_utf8(token).unwrap_or_default()),
        request.parameters.get("access_token")?,
    ) {
        (Some(token), None) | (None, Some(token)) => Ok(token),
        (Some(_), Some(_)) => {
            Err(Refusal::invalid_request("send the token in the header or in the body, not both"))
        }
        (None, None) => {
            Err(Refusal::new(Code::NoToken, "send an access token, as in Authorization: Bearer <token>"))
        }
    }
}
