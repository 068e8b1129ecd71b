//! Validates the access token that a request presents to Grantry itself (RFC 6750, RFC 9449 section 7).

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

fn invalid_token(reason: InvalidReason) -> Refusal {
    Refusal::new(ErrorCode::InvalidToken, "the access token is not valid").caused_by(reason.into())
}

/// The access token in a request, not yet validated.
pub struct PresentedAccessToken<'r> {
    pub token: &'r str,
    /// Whether the `Authorization` scheme is `DPoP`.
    uses_dpop_scheme: bool,
}

/// Reads the token from the `Authorization` header or the `access_token` parameter. A request must use only one of
/// them (RFC 6750 section 2).
pub fn presented_token<'r>(request: &ClientRequest<'r>) -> Result<PresentedAccessToken<'r>, Refusal> {
    let in_header = [("Bearer", false), ("DPoP", true)].into_iter().find_map(|(scheme, uses_dpop_scheme)| {
        let token = basic::strip_scheme(scheme, request.authorization?)?;
        Some(PresentedAccessToken { token: std::str::from_utf8(token).unwrap_or_default(), uses_dpop_scheme })
    });
    match (in_header, request.parameters.get("access_token")?) {
        (Some(presented), None) => Ok(presented),
        (None, Some(token)) => Ok(PresentedAccessToken { token, uses_dpop_scheme: false }),
        (Some(_), Some(_)) => {
            Err(Refusal::invalid_request("send the token in the header or as a parameter, not both"))
        }
        (None, None) => Err(Refusal::new(
            ErrorCode::NoCredentials,
            "send an access token, as in Authorization: Bearer <token>",
        )),
    }
}

/// Validates the request's access token and, for a sender-constrained token, its DPoP proof. It counts no use.
pub(in crate::oauth) async fn validate_presented_token(
    engine: &Engine,
    request: &ClientRequest<'_>,
    now: Timestamp,
) -> Result<ValidToken, Refusal> {
    let PresentedAccessToken { token, uses_dpop_scheme } = presented_token(request)?;
    if !uses_dpop_scheme {
        // RFC 9449 section 7.2: a sender-constrained token is refused as a bearer token.
        let valid = validate_access_token(engine, token, now).await?;
        let client = valid.client.clone();
        return valid
            .check_confirmation(None)
            .map_err(|reason| invalid_token(reason).for_client(&client.client_id));
    }

    let proof = DpopProof::from_request(engine, request, Some(token), now).map_err(as_challenge)?;
    let proof = proof.ok_or_else(|| as_challenge(dpop::invalid_proof("is missing")))?;
    let valid = validate_access_token(engine, token, now).await?;
    if Confirmation::of(&valid.claims) != Some(proof.confirmation()) {
        return Err(Refusal::new(
            ErrorCode::InvalidToken,
            "the access token is not bound to the proof's key",
        )
        .for_client(&valid.client.client_id));
    }
    proof.consume(engine, now).await.map(|()| valid).map_err(as_challenge)
}

/// Validates an access token. If it is invalid, the refusal names its client for the log.
async fn validate_access_token(engine: &Engine, token: &str, now: Timestamp) -> Result<ValidToken, Refusal> {
    let reason = match validate(engine, token, TokenUse::Access, now).await? {
        Ok(valid) => return Ok(valid),
        Err(InvalidReason::Unknown) => return Err(invalid_token(InvalidReason::Unknown)),
        Err(reason) => reason,
    };

    let mut refusal = invalid_token(reason);
    if let Ok(record) = find_record(engine, token).await?
        && let Some(client) = engine.registry.client_by_record_id(record.client.id)
    {
        refusal = refusal.for_client(&client.client_id);
    }
    Err(refusal)
}

/// Makes a DPoP error a `WWW-Authenticate` challenge, as a resource server reports it (RFC 9449 section 7.1).
fn as_challenge(refusal: Refusal) -> Refusal {
    match refusal.code.clone() {
        ErrorCode::Other(error) => refusal.with_code(ErrorCode::InvalidProof(error)),
        _ => refusal,
    }
}

/// Counts one use of the token. Call it last, when every other check has passed.
pub(in crate::oauth) async fn count_request_use(
    engine: &Engine,
    token: &ValidToken,
    now: Timestamp,
) -> Result<(), Refusal> {
    count_use(engine, token, now)
        .await?
        .map(drop)
        .map_err(|reason| invalid_token(reason).for_client(&token.client.client_id))
}

/// Validates a token for Grantry's own APIs, and counts a use. The token must have a `grantry.*` scope, and the
/// issuer as its only audience.
pub async fn validate_for_own_apis(
    engine: &Engine,
    request: &ClientRequest<'_>,
    now: Timestamp,
) -> Result<ValidToken, Refusal> {
    let token = validate_presented_token(engine, request, now).await?;
    if !token.claims.scope.split(' ').any(is_reserved_scope)
        || token.claims.aud.0 != [engine.issuer().as_str()]
    {
        return Err(Refusal::new(
            ErrorCode::InsufficientScope,
            "this needs a token with the scope grantry.admin or grantry.account",
        )
        .for_client(&token.client.client_id));
    }
    count_request_use(engine, &token, now).await.map(|()| token)
}

/// The response of the tokeninfo endpoint.
#[derive(Serialize, schemars::JsonSchema)]
pub struct TokenInfo {
    client_id: String,
    scope: String,
    expires_in: i64,
    token_type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    username: Option<String>,
}

/// Describes the request's own access token, and counts a use.
pub async fn tokeninfo(engine: &Engine, request: &ClientRequest<'_>) -> Result<TokenInfo, Refusal> {
    let now = engine.services.clock.now();
    let token = validate_presented_token(engine, request, now).await?;
    count_request_use(engine, &token, now).await?;
    Ok(TokenInfo {
        client_id: token.client.client_id.clone(),
        expires_in: token.claims.exp.0 - now.0,
        token_type: Confirmation::token_type(Confirmation::of(&token.claims), "bearer"),
        username: token.username().map(str::to_owned),
        scope: token.claims.scope,
    })
}
