//! A user's access, ID and refresh tokens.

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
        api::{ApiAccess, ApiCall, ApiOperation, ListContext, PAGING_AND_REVEAL, Paging, list},
        reply,
        route::HandlerResult,
    },
    model::{ADMIN_SCOPE, TokenKind},
    store::{LiveToken, TokenId, UserItemKind},
};

type TokenKinds = &'static [TokenKind];

pub fn operations() -> Vec<ApiOperation> {
    let of = |kinds: TokenKinds, all, one| {
        [
            ApiOperation::new(
                Method::GET,
                all,
                ApiAccess::User,
                "List the user's live tokens",
                move |call| list(call, kinds),
            )
            .gives::<Vec<UserToken>>()
            .with_query(PAGING_AND_REVEAL),
            ApiOperation::new(Method::GET, one, ApiAccess::User, "Read a token", move |call| {
                read(call, kinds)
            })
            .gives::<UserToken>(),
            ApiOperation::new(Method::DELETE, one, ApiAccess::User, "Revoke a token", move |call| {
                delete(call, kinds)
            }),
        ]
    };
    let access = of(&[TokenKind::Access, TokenKind::Id], "/api/tokens/access", "/api/tokens/access/{id}");
    access
        .into_iter()
        .chain(of(&[TokenKind::Refresh], "/api/tokens/refresh", "/api/tokens/refresh/{id}"))
        .collect()
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct UserToken {
    /// Null except to the user's browser and the token's own client. Always null for a token that was imported as a digest.
    value: Option<String>,
    id: i64,
    /// Absent from a refresh token.
    #[serde(flatten)]
    companions: Option<RelatedTokenIds>,
    /// `id-token` marks an ID token.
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

/// The token's value, if the viewer may see it. The caller stores the audit event.
fn visible_value(
    viewer: &ListContext,
    held: &ActiveGrant,
    token: &LiveToken,
) -> Result<Option<String>, AdminError> {
    let ListContext { engine, principal, .. } = viewer;
    // Otherwise one application that may manage an account could act as every other.
    let is_own = principal.client.as_ref().is_none_or(|(id, _)| *id == held.client.binding.id);
    let would_make_admin = token.claims.has_scope(ADMIN_SCOPE) && !principal.is_admin;
    match &token.sealed {
        Some(sealed) if engine.settings().reveal_secrets && is_own && !would_make_admin => {
            Ok(engine.services.vault.open_value(Purpose::Token, sealed)?)
        }
        _ => Ok(None),
    }
}

fn show(held: &ActiveGrant, token: &LiveToken, value: Option<String>) -> UserToken {
    let companion = |fits: &dyn Fn(&LiveToken) -> bool| {
        held.tokens
            .iter()
            .find(|other| token.kind == TokenKind::Access && fits(other))
            .map(|other| other.id.0)
    };
    let scopes = if token.kind == TokenKind::Id { "id-token" } else { &token.claims.scope };
    UserToken {
        value,
        id: token.id.0,
        companions: (token.kind != TokenKind::Refresh).then(|| RelatedTokenIds {
            id_token_id: companion(&|other| other.kind == TokenKind::Id && other.batch == token.batch),
            refresh_token_id: companion(&|other| other.kind == TokenKind::Refresh),
        }),
        scopes: scopes.split_whitespace().map(str::to_owned).collect(),
        client_id: held.client.client_id.clone(),
        user_id: held.grant.user.iter().map(|user| user.sub.as_str()).collect(),
        expiration: format_date(token.claims.exp),
    }
}

/// The tokens with these `ids` that the list shows, in order.
fn select<'h>(
    holders: &'h [ActiveGrant],
    ids: &[i64],
    paging: &Paging,
) -> Vec<(&'h ActiveGrant, &'h LiveToken)> {
    let mut selected = Vec::new();
    for held in holders.iter().filter(|held| held.grant.enabled && paging.matches_client(&held.client)) {
        selected
            .extend(held.tokens.iter().filter(|token| ids.contains(&token.id.0)).map(|token| (held, token)));
    }
    selected.sort_by_key(|(_, token)| token.id.0);
    selected
}

/// Stores one event for all the values of a list.
async fn audit_list(viewer: &ListContext, kinds: TokenKinds) -> Result<(), AdminError> {
    let services = &viewer.engine.services;
    let detail = if kinds == [TokenKind::Refresh] {
        "the list of refresh tokens"
    } else {
        "the list of access tokens"
    };
    let event = viewer.actor.event(TOKEN_SHOWN, viewer.principal.name(), services.clock.now());
    Ok(services.store.record_audit_event(event.detail(detail)).await?)
}

async fn list(call: ApiCall, kinds: TokenKinds) -> HandlerResult {
    let paging = call.paging()?;
    let reveal = call.flag("reveal")?.unwrap_or(true);
    list::array(call, move |viewer, mut list| async move {
        let mut pages = IdPages::after(UserItemKind::Tokens(kinds), paging.after, paging.limit);
        let mut is_audited = false;
        while list.count() < paging.limit
            && let Some(ids) = pages.next(&viewer.engine, viewer.user()).await?
        {
            let holders = grants::grants_of_tokens(&viewer.engine, viewer.user(), &ids).await?;
            let mut selected = select(&holders, &ids, &paging);
            selected.truncate(paging.limit - list.count());
            for (held, token) in selected {
                let value = if reveal { visible_value(&viewer, held, token)? } else { None };
                if value.is_some() && !is_audited {
                    audit_list(&viewer, kinds).await?;
                    is_audited = true;
                }
                list.push(show(held, token, value)).await?;
            }
        }
        Ok(list)
    })
    .await
}

async fn read(call: ApiCall, kinds: TokenKinds) -> HandlerResult {
    let id = TokenId(call.id()?);
    let held = grants::grant_of_token(call.engine(), call.user(), id, kinds).await?;
    let token = held.tokens.iter().find(|token| token.id == id).ok_or(AdminError::NotFound("token"))?;
    let viewer = call.into_list_context();
    let value = visible_value(&viewer, &held, token)?;
    if value.is_some() {
        let event = held.audit_event(&viewer.engine, &viewer.actor, TOKEN_SHOWN);
        viewer.engine.services.store.record_audit_event(event).await?;
    }
    Ok(reply::json(&show(&held, token, value)))
}

async fn delete(call: ApiCall, kinds: TokenKinds) -> HandlerResult {
    let id = TokenId(call.id()?);
    let held = grants::grant_of_token(call.engine(), call.user(), id, kinds).await?;
    let store = call.engine().services.store.with_audit_events([held.audit_event(
        call.engine(),
        &call.actor(),
        "token.revoke",
    )]);
    let revoked = if kinds == [TokenKind::Refresh] {
        store.revoke_grant(held.grant.id).await
    } else {
        store.revoke_token(id).await
    };
    revoked?;
    Ok(reply::empty(StatusCode::OK))
}
