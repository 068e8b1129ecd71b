//! The token inspector: reports what a token is and why it is valid or invalid. It is only for admins, because it
//! reveals what introspection conceals.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;

use crate::{
    crypto::unverified_claims,
    identity::readable_name_of_user,
    model::{JsonObject, RefusalCause, Timestamp, TokenKind},
    oauth::{
        Engine,
        tokens::{
            InvalidReason,
            explain::explain,
            record::find_record,
            validate::{TokenUse, validate},
        },
    },
    store::{RevocationStatus, StoreError},
    telemetry::Actor,
};

/// What the server knows about a token.
#[derive(Default, Serialize, JsonSchema)]
#[schemars(rename = "Inspection")]
pub struct TokenInspection {
    /// Whether the token is valid.
    good: bool,
    /// Why the token is invalid.
    reason: Option<String>,
    /// Where the declaration that makes the token invalid is: a file and the line of the key at fault, or for example
    /// `the API`. Null if no declaration decided.
    source: Option<String>,
    /// The kind of token: `access`, `refresh`, `id` or `code`. Null if this server does not know the token; its
    /// claims are then unverified.
    kind: Option<String>,
    revocable: bool,
    client_id: Option<String>,
    /// The user's `sub` on this server. A client with pairwise subjects sees another value.
    user: Option<String>,
    /// The name by which that user is known.
    user_name: Option<String>,
    /// The scopes that the token is valid for now, which may be fewer than it was issued with.
    scope: Option<String>,
    uses_left: Option<i64>,
    /// The token's header, if it is a JWT.
    header: Option<JsonObject>,
    claims: Option<JsonObject>,
}

/// Inspects a token without counting a use.
pub async fn inspect(engine: &Engine, token: &str, now: Timestamp) -> Result<TokenInspection, StoreError> {
    let header = token
        .split('.')
        .next()
        .and_then(|part| serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok());
    let claims = if header.is_some() { unverified_claims(token) } else { None };

    let record = match find_record(engine, token).await? {
        Ok(record) => record,
        Err(invalid) => {
            let reason = match (&invalid, &claims) {
                (InvalidReason::Unknown, Some(claims)) => why_unknown(engine, token, claims, now),
                _ => explain(engine, token, invalid, now).await?.to_string(),
            };
            return Ok(TokenInspection {
                reason: Some(reason),
                header,
                claims,
                ..TokenInspection::default()
            });
        }
    };

    // Only `Exchange` accepts every kind of token. It also lets a consumed token pass, so that is checked here.
    let validation = match validate(engine, token, TokenUse::Exchange(record.kind), now).await? {
        Ok(valid) if valid.is_consumed => Err(InvalidReason::Consumed),
        validation => validation,
    };
    let validation = validation.map_err(RefusalCause::from);
    let valid = validation.as_ref().ok();
    let cause = validation.as_ref().err();
    let user = record.grant.and_then(|grant| grant.user).map(|user| user.sub);
    let user_name = match &user {
        Some(sub) => Some(readable_name_of_user(&engine.registry, &engine.services.store, sub).await?),
        None => None,
    };
    Ok(TokenInspection {
        good: valid.is_some(),
        reason: cause.map(|cause| cause.reason.clone()),
        source: cause.and_then(|cause| cause.decider.as_ref()).map(|decider| engine.locate(decider)),
        kind: Some(record.kind.to_string()),
        revocable: record.status != RevocationStatus::Revoked && now < record.claims.exp,
        client_id: engine
            .registry
            .client_by_record_id(record.client.id)
            .map(|client| client.client_id.clone()),
        user,
        user_name,
        scope: valid.filter(|valid| valid.kind != TokenKind::Id).map(|valid| valid.claims.scope.clone()),
        uses_left: valid.and_then(|valid| valid.usage).map(|usage| usage.limit - usage.count),
        header,
        claims: claims.or_else(|| json!(record.claims).as_object().cloned()),
    })
}

/// Explains why this server does not know a JWT.
fn why_unknown(engine: &Engine, token: &str, claims: &JsonObject, now: Timestamp) -> String {
    let expiry = claims.get("exp").and_then(|exp| exp.as_i64()).map(Timestamp).filter(|exp| *exp <= now);
    match (engine.keys.find_key_for_token(token), expiry) {
        _ if claims.get("iss").is_some_and(|issuer| issuer != engine.issuer().as_str()) => {
            "the token is of another issuer".into()
        }
        (Ok(Some(key)), _) if key.verify::<JsonObject>(token).is_none() => {
            "the token's signature is wrong".into()
        }
        (Ok(Some(_)), Some(expiry)) => InvalidReason::Expired(expiry).to_string(),
        (Ok(Some(_)), None) => "this server signed it, but not as a token that it has stored".into(),
        _ => "the token's key is not one that this server publishes".into(),
    }
}

/// Revokes a token for an admin. Returns `false` if the token is unknown.
pub async fn revoke(engine: &Engine, token: &str, actor: &Actor, now: Timestamp) -> Result<bool, StoreError> {
    let Ok(record) = find_record(engine, token).await? else { return Ok(false) };
    let event = record.revocation_event(engine, actor, now).await?;
    record.revoke(&engine.services.store.with_audit_events(event)).await.map(|()| true)
}
