//! Requests that present an access token to Grantry itself (RFC 6750, RFC 9449 section 7).

use serde::Serialize;

use super::{
    Confirmation, InvalidReason,
    dpop::{self, DpopProof},
    record::find_record,
    validate::{TokenUse, ValidToken, count_use, validate},
};
use crate::{
    model::{Timestamp, is_reserved_scope},
    oauth::{ClientRequest, Engine, ErrorCode, Refusal, client_auth::basic},
};

fn invalid(flaw: InvalidReason) -> Refusal {
    Refusal::new(ErrorCode::InvalidToken, "the access token is not valid").because(flaw)
}

pub struct PresentedAccessToken<'r> {
    pub token: &'r str,
    /// By the scheme `DPoP`.
    uses_dpop_scheme: bool,
}

/// From the header, or from `access_token` among the parameters.
pub fn presented_token<'r>(request: &ClientRequest<'r>) -> Result<PresentedAccessToken<'r>, Refusal> {
    let in_header = [("Bearer", false), ("DPoP", true)].into_iter().find_map(|(scheme, claims_key)| {
        let token = basic::strip_scheme(scheme, request.authorization?)?;
        Some(PresentedAccessToken {
            token: std::str::from_utf8(token).unwrap_or_default(),
            uses_dpop_scheme: claims_key,
        })
    });
    match (in_header, request.parameters.get("access_token")?) {
        (Some(presented), None) => Ok(presented),
        (None, Some(token)) => Ok(PresentedAccessToken { token, uses_dpop_scheme: false }),
        (Some(_), Some(_)) => {
            Err(Refusal::invalid_request("send the token in the header or as a parameter, not both"))
        }
        (None, None) => {
            Err(Refusal::new(ErrorCode::NoToken, "send an access token, as in Authorization: Bearer <token>"))
        }
    }
}

/// The request's token, with the proof that it takes.
pub(in crate::oauth) async fn validate_request(
    engine: &Engine,
    request: &ClientRequest<'_>,
    now: Timestamp,
) -> Result<ValidToken, Refusal> {
    let PresentedAccessToken { token, uses_dpop_scheme: claims_key } = presented_token(request)?;
    if !claims_key {
        let good = access_token(engine, token, now).await?;
        let client = good.client.clone();
        return good.check_confirmation(None).map_err(|flaw| invalid(flaw).for_client(&client.client_id));
    }
    let proof = DpopProof::from_request(engine, request, Some(token), now).map_err(as_challenge)?;
    let proof = proof.ok_or_else(|| as_challenge(dpop::invalid_proof("is missing")))?;
    let good = access_token(engine, token, now).await?;
    if Confirmation::of(&good.claims) != Some(proof.confirmation()) {
        return Err(Refusal::new(
            ErrorCode::InvalidToken,
            "the access token is not bound to the proof's key",
        )
        .for_client(&good.client.client_id));
    }
    proof.consume(engine, now).await.map(|()| good).map_err(as_challenge)
}

async fn access_token(engine: &Engine, token: &str, now: Timestamp) -> Result<ValidToken, Refusal> {
    let flaw = match validate(engine, token, TokenUse::Access, now).await? {
        Ok(good) => return Ok(good),
        Err(InvalidReason::Unknown) => return Err(invalid(InvalidReason::Unknown)),
        Err(flaw) => flaw,
    };
    let owner = find_record(engine, token)
        .await?
        .ok()
        .and_then(|known| engine.registry.client_by_id(known.client.id));
    Err(owner.iter().fold(invalid(flaw), |refusal, client| refusal.for_client(&client.client_id)))
}

fn as_challenge(refusal: Refusal) -> Refusal {
    match refusal.code.clone() {
        ErrorCode::Other(error) => refusal.with_code(ErrorCode::InvalidProof(error)),
        _ => refusal,
    }
}

/// The last step of a validation that succeeds.
pub(in crate::oauth) async fn count_request_use(
    engine: &Engine,
    token: &ValidToken,
    now: Timestamp,
) -> Result<(), Refusal> {
    count_use(engine, token, now)
        .await?
        .map(drop)
        .map_err(|flaw| invalid(flaw).for_client(&token.client.client_id))
}

/// A token for Grantry's own APIs: it has a `grantry.*` scope, and the issuer as its sole audience.
pub async fn validate_for_own_apis(
    engine: &Engine,
    request: &ClientRequest<'_>,
    now: Timestamp,
) -> Result<ValidToken, Refusal> {
    let token = validate_request(engine, request, now).await?;
    if !token.claims.scope.split(' ').any(is_reserved_scope)
        || token.claims.aud.0 != [engine.issuer().as_str()]
    {
        return Err(Refusal::new(
            ErrorCode::InsufficientScope,
            "this takes a token with the scope grantry.admin or grantry.account",
        )
        .for_client(&token.client.client_id));
    }
    count_request_use(engine, &token, now).await.map(|()| token)
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct TokenInfo {
    client_id: String,
    scope: String,
    expires_in: i64,
    token_type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    username: Option<String>,
}

/// Tells whoever holds a token what it is.
pub async fn tokeninfo(engine: &Engine, request: &ClientRequest<'_>) -> Result<TokenInfo, Refusal> {
    let now = engine.services.clock.now();
    let token = validate_request(engine, request, now).await?;
    count_request_use(engine, &token, now).await?;
    Ok(TokenInfo {
        client_id: token.client.client_id.clone(),
        expires_in: token.claims.exp.0 - now.0,
        token_type: Confirmation::token_type(Confirmation::of(&token.claims), "bearer"),
        username: token.username().map(str::to_owned),
        scope: token.claims.scope,
    })
}
