//! `/api/tokens`: the signed-in user's access, ID and refresh tokens.

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Serialize;

use super::format_date;
use crate::{
    admin::{
        AdminError,
        clients::disclosure::TOKEN_SHOWN,
        users::grants::{self, ActiveGrant, IdPages},
    },
    crypto::Purpose,
    http::{
        api::{ApiAccess, ApiCall, ApiOperation, PAGING_AND_REVEAL, Paging, ResponseContext, list},
        reply,
        route::HandlerResult,
    },
    model::{ADMIN_SCOPE, TokenKind},
    store::{LiveToken, TokenId, UserItemKind},
};

type TokenKinds = &'static [TokenKind];

pub fn operations() -> Vec<ApiOperation> {
    let access = &[TokenKind::Access, TokenKind::Id];
    let mut operations = operations_for(access, "/api/tokens/access", "/api/tokens/access/{id}");
    operations.extend(operations_for(
        &[TokenKind::Refresh],
        "/api/tokens/refresh",
        "/api/tokens/refresh/{id}",
    ));
    operations
}

fn operations_for(kinds: TokenKinds, collection: &'static str, item: &'static str) -> Vec<ApiOperation> {
    const LIST: &str = "List the user's live tokens";
    vec![
        ApiOperation::new(Method::GET, collection, ApiAccess::User, LIST, move |call| list(call, kinds))
            .with_response_schema::<Vec<UserToken>>()
            .with_query(PAGING_AND_REVEAL),
        ApiOperation::new(Method::GET, item, ApiAccess::User, "Read a token", move |call| read(call, kinds))
            .with_response_schema::<UserToken>(),
        ApiOperation::new(Method::DELETE, item, ApiAccess::User, "Revoke a token", move |call| {
            delete(call, kinds)
        }),
    ]
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct UserToken {
    /// The token's value. Only the user's browser and the token's own client see it. It is always null for a token
    /// that was imported as a digest.
    value: Option<String>,
    id: i64,
    /// The ids of related tokens. A refresh token has none.
    #[serde(flatten)]
    related: Option<RelatedTokenIds>,
    /// The token's scopes. An ID token has only `id-token`.
    scopes: Vec<String>,
    client_id: String,
    user_id: String,
    expiration: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct RelatedTokenIds {
    id_token_id: Option<i64>,
    refresh_token_id: Option<i64>,
}

/// The token's value, if the principal may see it. If it returns a value, the calling code must store an audit event.
fn visible_value(
    context: &ResponseContext,
    active: &ActiveGrant,
    token: &LiveToken,
) -> Result<Option<String>, AdminError> {
    let ResponseContext { engine, principal, .. } = context;
    // A client sees only its own tokens. Otherwise a client with `grantry.account` could impersonate every other.
    let is_own = principal.client.as_ref().is_none_or(|(id, _)| *id == active.client.binding.id);
    // A caller who is not an admin must not become one by reading a token with `grantry.admin`.
    let would_make_admin = token.claims.has_scope(ADMIN_SCOPE) && !principal.is_admin;
    match &token.sealed {
        Some(sealed) if engine.settings().reveal_secrets && is_own && !would_make_admin => {
            Ok(engine.services.vault.open_unless_digest_only(Purpose::Token, sealed)?)
        }
        _ => Ok(None),
    }
}

/// The ID token that was issued with an access token, and its grant's refresh token.
fn related_tokens(active: &ActiveGrant, token: &LiveToken) -> Option<RelatedTokenIds> {
    if token.kind == TokenKind::Refresh {
        return None;
    }
    if token.kind != TokenKind::Access {
        return Some(RelatedTokenIds { id_token_id: None, refresh_token_id: None });
    }
    let id_token = active
        .tokens
        .iter()
        .find(|other| other.kind == TokenKind::Id && other.response_batch == token.response_batch);
    let refresh_token = active.tokens.iter().find(|other| other.kind == TokenKind::Refresh);
    Some(RelatedTokenIds {
        id_token_id: id_token.map(|token| token.id.0),
        refresh_token_id: refresh_token.map(|token| token.id.0),
    })
}

fn to_response_body(active: &ActiveGrant, token: &LiveToken, value: Option<String>) -> UserToken {
    let scopes = if token.kind == TokenKind::Id { "id-token" } else { &token.claims.scope };
    UserToken {
        value,
        id: token.id.0,
        related: related_tokens(active, token),
        scopes: scopes.split_whitespace().map(str::to_owned).collect(),
        client_id: active.client.client_id.clone(),
        user_id: active.grant.user.iter().map(|user| user.sub.as_str()).collect(),
        expiration: format_date(token.claims.exp),
    }
}

/// The tokens with these `ids` whose grant is enabled and whose client matches the search, in id order.
fn select<'h>(
    active_grants: &'h [ActiveGrant],
    ids: &[i64],
    paging: &Paging,
) -> Vec<(&'h ActiveGrant, &'h LiveToken)> {
    let mut selected = Vec::new();
    for active in
        active_grants.iter().filter(|active| active.grant.enabled && paging.matches_client(&active.client))
    {
        selected.extend(
            active.tokens.iter().filter(|token| ids.contains(&token.id.0)).map(|token| (active, token)),
        );
    }
    selected.sort_by_key(|(_, token)| token.id.0);
    selected
}

/// Stores one audit event for all the token values that a list reveals.
async fn audit_revealed_tokens(context: &ResponseContext, kinds: TokenKinds) -> Result<(), AdminError> {
    let services = &context.engine.services;
    let detail = if kinds == [TokenKind::Refresh] {
        "the list of refresh tokens"
    } else {
        "the list of access tokens"
    };
    let event = context.actor.event(TOKEN_SHOWN, context.principal.name(), services.clock.now());
    Ok(services.store.record_audit_event(event.detail(detail)).await?)
}

async fn list(call: ApiCall, kinds: TokenKinds) -> HandlerResult {
    let paging = call.paging()?;
    let reveal = call.query_flag("reveal")?.unwrap_or(true);
    list::array(call, move |context, mut list| async move {
        let mut pages = IdPages::after(UserItemKind::Tokens(kinds), paging.after, paging.limit);
        let mut is_audited = false;
        while list.count() < paging.limit
            && let Some(ids) = pages.next(&context.engine, context.user()).await?
        {
            let active_grants = grants::grants_of_tokens(&context.engine, context.user(), &ids).await?;
            let mut selected = select(&active_grants, &ids, &paging);
            selected.truncate(paging.limit - list.count());
            for (active, token) in selected {
                let value = if reveal { visible_value(&context, active, token)? } else { None };
                if value.is_some() && !is_audited {
                    audit_revealed_tokens(&context, kinds).await?;
                    is_audited = true;
                }
                list.push(to_response_body(active, token, value)).await?;
            }
        }
        Ok(list)
    })
    .await
}

async fn read(call: ApiCall, kinds: TokenKinds) -> HandlerResult {
    let id = TokenId(call.id_in_path()?);
    let active = grants::grant_of_token(call.engine(), call.user(), id, kinds).await?;
    let token = active.tokens.iter().find(|token| token.id == id).ok_or(AdminError::NotFound("token"))?;
    let context = call.into_response_context();
    let value = visible_value(&context, &active, token)?;
    if value.is_some() {
        let event = active.audit_event(&context.engine, &context.actor, TOKEN_SHOWN);
        context.engine.services.store.record_audit_event(event).await?;
    }
    Ok(reply::json(&to_response_body(&active, token, value)))
}

async fn delete(call: ApiCall, kinds: TokenKinds) -> HandlerResult {
    let id = TokenId(call.id_in_path()?);
    let active = grants::grant_of_token(call.engine(), call.user(), id, kinds).await?;
    let event = active.audit_event(call.engine(), &call.actor(), "token.revoke");
    let store = call.engine().services.store.with_audit_events([event]);
    // Revoking a refresh token also ends the access tokens of its grant.
    if kinds == [TokenKind::Refresh] {
        store.revoke_grant(active.grant.id).await?;
    } else {
        store.revoke_token(id).await?;
    }
    Ok(reply::empty(StatusCode::OK))
}
