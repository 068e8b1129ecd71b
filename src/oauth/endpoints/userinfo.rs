//! The userinfo endpoint (OpenID Connect Core section 5.3).

use std::sync::Arc;

use serde_json::Value;

use crate::{
    crypto::JwePayload,
    model::{JsonObject, JwtType, OPENID, Timestamp},
    oauth::{
        ClientRequest, Engine, ErrorCode, Refusal,
        claims::user_access::{individually_requested_claims, released_claims},
        client_auth::client_keys::{encrypt, encrypt_if_registered},
        tokens::bearer::validate_presented_token,
    },
    registry::RegisteredClient,
};

/// The user's claims, in the form that the client registered.
pub enum UserInfoResponse {
    Json(JsonObject),
    /// Signed, encrypted, or both.
    Jwt(String),
}

/// Returns the claims that the request's access token releases, and the token's client. It counts no use of the
/// token.
pub async fn userinfo(
    engine: &Engine,
    request: &ClientRequest<'_>,
) -> Result<(UserInfoResponse, Arc<RegisteredClient>), Refusal> {
    let now = engine.services.clock.now();
    let token = validate_presented_token(engine, request, now).await?;
    let (user, grant) = match (&token.user, &token.grant) {
        (Some(user), Some(grant)) if token.claims.has_scope(OPENID) => (user, grant),
        _ => {
            return Err(Refusal::new(
                ErrorCode::InsufficientScope,
                "this needs a user's token with the scope openid",
            ));
        }
    };

    let requested = &grant.terms.asked_claims;
    let mut claims = released_claims(engine, user, token.claims.scope.split(' '));
    claims.extend(individually_requested_claims(
        engine,
        &token.client,
        user,
        &grant.terms,
        &requested.userinfo,
        now,
    ));
    claims.insert("sub".into(), token.user_sub().into());
    Ok((encode_response(engine, &token.client, claims, now).await?, token.client))
}

/// Signs and encrypts the claims as the client registered (section 5.3.2).
async fn encode_response(
    engine: &Engine,
    client: &RegisteredClient,
    mut claims: JsonObject,
    now: Timestamp,
) -> Result<UserInfoResponse, Refusal> {
    Ok(UserInfoResponse::Jwt(match (client.userinfo_signed_response_alg, client.userinfo_encryption()) {
        (None, None) => return Ok(UserInfoResponse::Json(claims)),
        (None, Some(encryption)) => {
            encrypt(engine, client, JwePayload::Json(&Value::from(claims).to_string()), encryption, now)
                .await?
        }
        (Some(algorithm), encryption) => {
            claims.insert("iss".into(), engine.issuer().as_str().into());
            claims.insert("aud".into(), client.client_id.as_str().into());
            let signed = engine.keys.signer(algorithm, now)?.sign(JwtType::Plain, &claims)?;
            encrypt_if_registered(engine, client, signed, encryption, now).await?
        }
    }))
}
