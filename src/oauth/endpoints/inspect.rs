//! What a token is, and why it is or is not good. Only for an admin: it tells what introspection conceals.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;

use crate::{
    crypto::unverified_claims,
    model::{JsonObject, Timestamp, TokenKind},
    oauth::{
        Engine,
        tokens::{
            InvalidReason,
            record::find_record,
            validate::{TokenUse, validate},
        },
    },
    store::{RevocationStatus, StoreError},
    telemetry::Actor,
};

#[derive(Default, Serialize, JsonSchema)]
#[schemars(rename = "Inspection")]
pub struct TokenInspection {
    good: bool,
    /// Why it is not.
    reason: Option<String>,
    /// `access`, `refresh`, `id` or `code`. Null if this server does not know it; nothing vouches for its claims then.
    kind: Option<String>,
    revocable: bool,
    client_id: Option<String>,
    /// The user's `sub` here, which a pairwise client does not see.
    user: Option<String>,
    /// The scopes that it is good for today, which may be fewer than it was issued with.
    scope: Option<String>,
    uses_left: Option<i64>,
    /// Of a JWT.
    header: Option<JsonObject>,
    claims: Option<JsonObject>,
}

/// Counts no use.
pub async fn inspect(engine: &Engine, token: &str, now: Timestamp) -> Result<TokenInspection, StoreError> {
    let header = token
        .split('.')
        .next()
        .and_then(|part| serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok());
    let claims = header.as_ref().and_then(|_| unverified_claims(token));
    let known = match find_record(engine, token).await? {
        Ok(known) => known,
        Err(flaw) => {
            let reason = claims
                .as_ref()
                .filter(|_| matches!(flaw, InvalidReason::Unknown))
                .map(|claims| why_unknown(engine, token, claims, now));
            return Ok(TokenInspection {
                reason: reason.or(Some(flaw.to_string())),
                header,
                claims,
                ..TokenInspection::default()
            });
        }
    };
    let verdict = validate(engine, token, TokenUse::Exchange(known.kind), now).await?;
    let verdict =
        verdict.and_then(|good| if good.is_consumed { Err(InvalidReason::Consumed) } else { Ok(good) });
    let good = verdict.as_ref().ok();
    Ok(TokenInspection {
        good: good.is_some(),
        reason: verdict.as_ref().err().map(InvalidReason::to_string),
        kind: Some(known.kind.to_string()),
        revocable: known.status != RevocationStatus::Revoked && now < known.claims.exp,
        client_id: engine.registry.client_by_id(known.client.id).map(|client| client.client_id.clone()),
        user: known.grant.and_then(|grant| grant.user).map(|user| user.sub),
        scope: good.filter(|_| known.kind != TokenKind::Id).map(|good| good.claims.scope.clone()),
        uses_left: good.and_then(|good| good.usage).map(|usage| usage.limit - usage.count),
        header,
        claims: claims.or_else(|| json!(known.claims).as_object().cloned()),
    })
}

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

/// Says whether it is known.
pub async fn revoke(engine: &Engine, token: &str, by: &Actor, now: Timestamp) -> Result<bool, StoreError> {
    let Ok(known) = find_record(engine, token).await? else { return Ok(false) };
    let event = known.revocation_event(by, now);
    known.revoke(&engine.services.store.with_audit_events(event)).await.map(|()| true)
}
