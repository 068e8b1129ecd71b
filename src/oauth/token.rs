//! The token endpoint (RFC 6749 section 3.2): authenticate, let the grant decide, limit, mint, store.

use serde::Serialize;

use super::{
    ClientRequest, Code, Engine, Refusal, audience,
    authenticate::{AuthenticatedClient, authenticate},
    formats::Order,
    grants::{Decision, Grant, GrantRequest, Subject},
    scopes, validate,
};
use crate::{
    keys::Purpose,
    model::{AccessClaims, JsonObject, Timestamp, grant_type, is_protocol_claim, random},
    store::NewToken,
};

/// RFC 6749 section 5.1.
#[derive(Serialize)]
pub struct TokenResponse {
    access_token: String,
    token_type: &'static str,
    expires_in: i64,
    #[serde(skip_serializing_if = "String::is_empty")]
    scope: String,
    #[serde(flatten)]
    extra: JsonObject,
}

const STANDARD_FIELDS: [&str; 7] =
    ["access_token", "token_type", "expires_in", "scope", "refresh_token", "id_token", "error"];

pub async fn exchange(engine: &Engine, request: &ClientRequest<'_>) -> Result<TokenResponse, Refusal> {
    let now = engine.services.clock.now();
    let grant_type = request.parameters.require("grant_type")?;
    let client = authenticate(engine, request, now).await?;
    let grant = permitted_grant(engine, &client, grant_type)?;
    let request = GrantRequest {
        engine,
        grant_type,
        client: &client,
        parameters: request.parameters,
        caller: request.caller,
        now,
    };
    let decision = grant.decide(&request).await?;
    issue(&request, decision).await
}

fn permitted_grant<'e>(
    engine: &'e Engine,
    client: &AuthenticatedClient,
    name: &str,
) -> Result<&'e dyn Grant, Refusal> {
    let Some(grant) = engine.grants.get(name) else {
        return Err(Refusal::new(
            Code::UnsupportedGrantType,
            format!("there is no grant type '{name}' here"),
        ));
    };
    if !client.grant_types.contains(name) || (client.is_public() && name == grant_type::CLIENT_CREDENTIALS) {
        return Err(Refusal::new(
            Code::UnauthorizedClient,
            format!("this client cannot use the grant type '{name}'"),
        )
        .because(format!("{name:?} is not among the `grant_types` of client {:?}", client.client_id))
        .decided_by(&client.origin));
    }
    grant
        .as_deref()
        .ok_or_else(|| Refusal::unavailable(format!("the plugin for the grant type {name:?} is not loaded")))
}

async fn issue(request: &GrantRequest<'_>, mut decision: Decision) -> Result<TokenResponse, Refusal> {
    let GrantRequest { engine, client, caller, .. } = *request;
    let name = client.tokens.format.as_ref().unwrap_or(&engine.settings().tokens.format);
    let format = engine.formats.get(name).and_then(Option::as_deref);
    let format = format
        .ok_or_else(|| Refusal::unavailable(format!("the plugin for the format {name:?} is not loaded")))?;

    let mut extra = std::mem::take(&mut decision.response);
    extra.retain(|field, _| !STANDARD_FIELDS.contains(&field.as_str()));
    let has_row = !format.is_self_contained();
    let jti = if has_row { random::id() } else { validate::rowless_jti(client.binding.epoch) };
    let claims = limited_claims(request, decision, jti);
    let access_token = format.mint(&Order { engine, format: name, client, claims: &claims, caller }).await?;
    if has_row {
        let digest = engine.services.vault.digest(Purpose::Token, access_token.as_bytes());
        engine
            .services
            .store
            .record_token(NewToken { digest, client: client.binding, claims: &claims })
            .await?;
    }
    let expires_in = claims.exp.0 - claims.iat.0;
    Ok(TokenResponse { access_token, token_type: "Bearer", expires_in, scope: claims.scope, extra })
}

/// No grant gets past the client's scopes, audience or lifetime, or sets a protocol claim.
fn limited_claims(request: &GrantRequest<'_>, mut decision: Decision, jti: String) -> AccessClaims {
    let GrantRequest { engine, client, now, .. } = *request;
    decision.scopes.retain(|name| scopes::is_allowed(&engine.registry, client, name));
    let longest = client.tokens.access_lifetime.unwrap_or(engine.settings().tokens.access_lifetime).seconds();
    let mut extra = client.claims.clone();
    extra.append(&mut decision.claims);
    extra.retain(|name, _| !is_protocol_claim(name));
    AccessClaims {
        iss: engine.issuer().as_str().to_owned(),
        sub: match decision.subject {
            Subject::Client => client.client_id.clone(),
            Subject::Workload(sub) => sub,
        },
        aud: audience::settle(engine, client, &decision.scopes, &decision.audience),
        exp: Timestamp(now.0 + decision.lifetime.map_or(longest, |wanted| wanted.min(longest))),
        iat: now,
        jti,
        client_id: client.client_id.clone(),
        scope: decision.scopes.join(" "),
        extra,
    }
}
