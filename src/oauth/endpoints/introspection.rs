//! Token introspection (RFC 7662).

use serde::Serialize;
use serde_json::json;

use crate::{
    model::{AccessClaims, IntrospectionPermission, TokenKind, is_introspection_member},
    oauth::{
        ClientRequest, Engine, Refusal,
        claims::scopes::is_allowed,
        client_auth::{self, AuthExemption, AuthenticatedClient, authenticate},
        tokens::{
            Confirmation,
            issue::mark_client_used,
            validate::{TokenUse, ValidToken, count_use, validate},
        },
    },
    store::TokenUsage,
};

pub enum IntrospectionOutcome {
    Active(Box<ActiveTokenResponse>),
    /// Holds the reason, for the log alone (section 2.2).
    Inactive(String),
}

#[derive(Serialize)]
pub struct ActiveTokenResponse {
    active: bool,
    token_type: &'static str,
    #[serde(flatten)]
    claims: AccessClaims,
}

impl ActiveTokenResponse {
    pub(in crate::oauth) fn new(token: ValidToken, usage: Option<TokenUsage>) -> Self {
        let username = token.username().map(|name| ("username".to_owned(), name.into()));
        let ValidToken { kind, mut claims, user, grant, client, .. } = token;
        // What a plugin was told by its caller must not pass for the server's word.
        claims
            .extra
            .retain(|name, value| !is_introspection_member(name) || client.claims.get(name) == Some(value));
        if let Some(TokenUsage { limit, count }) = usage {
            claims.extra.extend([("usage_limit".into(), limit.into()), ("usage_count".into(), count.into())]);
        }
        if let Some(grant) = grant.filter(|_| user.is_some()) {
            claims.extra.extend(username);
            let attributes =
                grant.terms.user_attributes.iter().map(|(name, value)| json!({"name": name, "value": value}));
            let attributes: Vec<_> = attributes.collect();
            claims
                .extra
                .extend((!attributes.is_empty()).then(|| ("user_attributes".into(), attributes.into())));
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

pub async fn introspect(
    engine: &Engine,
    request: &ClientRequest<'_>,
) -> Result<IntrospectionOutcome, Refusal> {
    let now = engine.services.clock.now();
    let asker = authenticate(engine, request, AuthExemption::NONE, now).await?;
    if asker.is_public() {
        let reason = format!("client {:?} is public, and cannot introspect", asker.client_id);
        return Err(client_auth::authentication_failed(reason).decided_by(&asker.origin));
    }
    Ok(match validate(engine, request.parameters.require("token")?, TokenUse::Introspection, now).await? {
        Ok(token) if may_introspect(engine, &asker, &token) => {
            mark_client_used(engine, &asker).await?;
            match count_use(engine, &token, now).await? {
                Ok(usage) => IntrospectionOutcome::Active(Box::new(ActiveTokenResponse::new(token, usage))),
                Err(flaw) => IntrospectionOutcome::Inactive(flaw.to_string()),
            }
        }
        Ok(token) => IntrospectionOutcome::Inactive(format!(
            "the `allow_introspection` of client {:?} ({}) does not cover this token of client {:?}",
            asker.client_id, asker.origin, token.client.client_id
        )),
        Err(flaw) => IntrospectionOutcome::Inactive(flaw.to_string()),
    })
}

fn may_introspect(engine: &Engine, asker: &AuthenticatedClient, token: &ValidToken) -> bool {
    asker.binding.id == token.client.binding.id
        || match &asker.allow_introspection {
            // An API that looks only at `active` must not take a refresh token for an access token.
            _ if token.kind != TokenKind::Access => false,
            _ if asker.protected_resource && is_meant_for(engine, asker, token) => true,
            IntrospectionPermission::Any(allowed) => *allowed,
            IntrospectionPermission::Audiences(own) => {
                own.iter().any(|audience| token.claims.aud.contains(audience))
            }
        }
}

fn is_meant_for(engine: &Engine, resource: &AuthenticatedClient, token: &ValidToken) -> bool {
    token.claims.aud.contains(&resource.client_id)
        || token.claims.scope.split(' ').any(|name| is_allowed(&engine.registry, resource, name))
}
