//! Token introspection (RFC 7662).

use serde::Serialize;
use serde_json::json;

use crate::{
    model::{AccessClaims, IntrospectionPermission, RefusalCause, TokenKind, is_introspection_member},
    oauth::{
        ClientRequest, Engine, Refusal,
        claims::scopes::is_allowed,
        client_auth::{self, AuthExemption, AuthenticatedClient, authenticate},
        tokens::{
            Confirmation,
            issue::cancel_unused_client_expiry,
            validate::{TokenUse, ValidToken, count_use, validate},
        },
    },
    store::TokenUsage,
};

/// Whether a token is active, as far as the calling client may know.
pub enum IntrospectionOutcome {
    Active(Box<ActiveTokenResponse>),
    /// Holds the cause, which goes only to the log (section 2.2).
    Inactive(RefusalCause),
}

/// The response for an active token (section 2.2).
#[derive(Serialize)]
pub struct ActiveTokenResponse {
    active: bool,
    token_type: &'static str,
    #[serde(flatten)]
    claims: AccessClaims,
}

impl ActiveTokenResponse {
    pub(in crate::oauth) fn new(token: ValidToken, usage: Option<TokenUsage>) -> Self {
        let username = token.username().map(str::to_owned);
        let ValidToken { kind, mut claims, user, grant, client, .. } = token;
        // A claim from a plugin must not pass for a field of the introspection response, because the plugin may have
        // taken it from its caller. Only the client's configured `claims` may set such a field.
        claims
            .extra
            .retain(|name, value| !is_introspection_member(name) || client.claims.get(name) == Some(value));
        if let Some(TokenUsage { limit, count }) = usage {
            claims.extra.extend([("usage_limit".into(), limit.into()), ("usage_count".into(), count.into())]);
        }

        if user.is_some()
            && let Some(grant) = grant
        {
            if let Some(username) = username {
                claims.extra.insert("username".into(), username.into());
            }
            let attributes = &grant.terms.user_attributes;
            if !attributes.is_empty() {
                let pairs = attributes.iter().map(|(name, value)| json!({"name": name, "value": value}));
                claims.extra.insert("user_attributes".into(), pairs.collect());
            }
        }

        Self {
            active: true,
            token_type: match kind {
                TokenKind::Access => Confirmation::token_type(Confirmation::of(&claims), "Bearer"),
                _ => "refresh_token",
            },
            claims,
        }
    }
}

/// Answers an introspection request. An active token counts as used once.
pub async fn introspect(
    engine: &Engine,
    request: &ClientRequest<'_>,
) -> Result<IntrospectionOutcome, Refusal> {
    let now = engine.services.clock.now();
    let client = authenticate(engine, request, AuthExemption::NONE, now).await?;
    if client.is_public() {
        let reason = format!("client {:?} is public, and cannot introspect", client.client_id);
        return Err(client_auth::authentication_failed(reason)
            .decided_by(client.at_key("token_endpoint_auth_method")));
    }
    Ok(match validate(engine, request.parameters.require("token")?, TokenUse::AccessOrRefresh, now).await? {
        Ok(token) if may_introspect(engine, &client, &token) => {
            cancel_unused_client_expiry(engine, &client).await?;
            match count_use(engine, &token, now).await? {
                Ok(usage) => IntrospectionOutcome::Active(Box::new(ActiveTokenResponse::new(token, usage))),
                Err(reason) => IntrospectionOutcome::Inactive(reason.into()),
            }
        }
        Ok(token) if token.kind != TokenKind::Access => {
            let reason = format!("only client {:?} can introspect its refresh token", token.client.client_id);
            IntrospectionOutcome::Inactive(reason.into())
        }
        Ok(token) => {
            let reason = format!(
                "the `allow_introspection` of client {:?} does not cover this token of client {:?}",
                client.client_id, token.client.client_id
            );
            IntrospectionOutcome::Inactive(RefusalCause::decided_by(
                reason,
                client.at_key("allow_introspection"),
            ))
        }
        Err(reason) => IntrospectionOutcome::Inactive(reason.into()),
    })
}

fn may_introspect(engine: &Engine, client: &AuthenticatedClient, token: &ValidToken) -> bool {
    if client.binding.id == token.client.binding.id {
        return true;
    }
    // An API that checks only `active` must not mistake a refresh token for an access token.
    if token.kind != TokenKind::Access {
        return false;
    }
    if client.protected_resource && is_meant_for(engine, client, token) {
        return true;
    }
    match &client.allow_introspection {
        IntrospectionPermission::Any(allowed) => *allowed,
        IntrospectionPermission::Audiences(allowed) => {
            allowed.iter().any(|audience| token.claims.aud.contains(audience))
        }
    }
}

/// Whether the token has a protected resource as its audience, or one of that resource's scopes.
fn is_meant_for(engine: &Engine, resource: &AuthenticatedClient, token: &ValidToken) -> bool {
    token.claims.aud.contains(&resource.client_id)
        || token.claims.scope.split(' ').any(|name| is_allowed(&engine.registry, resource, name))
}
