//! A user's access, ID and refresh tokens.

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Serialize;

use super::date;
use crate::{
    admin::{
        AdminError,
        holdings::{self, Held},
    },
    http::{
        api::{
            access::Access,
            call::Call,
            operation::{Operation, PAGING},
        },
        reply,
        route::Outcome,
    },
    keys::Purpose,
    model::{ADMIN_SCOPE, TokenKind},
    store::{HeldToken, TokenId},
};

type Kinds = &'static [TokenKind];

pub fn operations() -> Vec<Operation> {
    let of = |kinds: Kinds, all, one| {
        [
            Operation::new(Method::GET, all, Access::User, "List the user's live tokens", move |call| {
                list(call, kinds)
            })
            .gives::<Vec<UserToken>>()
            .with_query(PAGING),
            Operation::new(Method::GET, one, Access::User, "Read a token", move |call| read(call, kinds))
                .gives::<UserToken>(),
            Operation::new(Method::DELETE, one, Access::User, "Revoke a token", move |call| {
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
    /// Null except to the user's browser and the token's own client.
    value: Option<String>,
    id: i64,
    /// Absent from a refresh token.
    #[serde(flatten)]
    companions: Option<Companions>,
    /// `id-token` marks an ID token.
    scopes: Vec<String>,
    client_id: String,
    user_id: String,
    expiration: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Companions {
    id_token_id: Option<i64>,
    refresh_token_id: Option<i64>,
}

fn show(call: &Call, held: &Held, token: &HeldToken) -> Result<UserToken, AdminError> {
    // Otherwise one application that may manage an account could act as every other.
    let may_see = call.engine().settings().reveal_secrets
        && call.principal.client.as_ref().is_none_or(|(id, _)| *id == held.client.binding.id);
    let may_see = may_see && (call.principal.is_admin || !token.claims.has_scope(ADMIN_SCOPE));
    let value = token
        .sealed
        .as_ref()
        .filter(|_| may_see)
        .map(|sealed| call.engine().services.vault.open_text(Purpose::Token, sealed));
    let companion = |fits: &dyn Fn(&HeldToken) -> bool| {
        held.tokens
            .iter()
            .find(|other| token.kind == TokenKind::Access && fits(other))
            .map(|other| other.id.0)
    };
    let scopes = if token.kind == TokenKind::Id { "id-token" } else { &token.claims.scope };
    Ok(UserToken {
        value: value.transpose()?,
        id: token.id.0,
        companions: (token.kind != TokenKind::Refresh).then(|| Companions {
            id_token_id: companion(&|other| other.kind == TokenKind::Id && other.batch == token.batch),
            refresh_token_id: companion(&|other| other.kind == TokenKind::Refresh),
        }),
        scopes: scopes.split_whitespace().map(str::to_owned).collect(),
        client_id: held.client.client_id.clone(),
        user_id: held.grant.user.iter().map(|user| user.sub.as_str()).collect(),
        expiration: date(token.claims.exp),
    })
}

async fn list(call: Call, kinds: Kinds) -> Outcome {
    let (paging, grants) = (call.paging()?, holdings::grants(call.engine(), call.user()).await?);
    let all = grants
        .iter()
        .filter(|held| held.grant.enabled)
        .flat_map(|held| held.tokens.iter().map(move |token| (held, token)));
    let mut all: Vec<_> = all.filter(|(_, token)| kinds.contains(&token.kind)).collect();
    all.sort_by_key(|(_, token)| token.id.0);
    let chosen = paging.select(all, |(held, token)| {
        (token.id.0, format!("{}\n{}", held.client.client_id, held.client.display_name()))
    });
    Ok(reply::json(&chosen.map(|(held, token)| show(&call, held, token)).collect::<Result<Vec<_>, _>>()?))
}

async fn read(call: Call, kinds: Kinds) -> Outcome {
    let id = TokenId(call.id()?);
    let held = holdings::holder_of(call.engine(), call.user(), id, kinds).await?;
    let token = held.tokens.iter().find(|token| token.id == id).ok_or(AdminError::NotFound("token"))?;
    Ok(reply::json(&show(&call, &held, token)?))
}

async fn delete(call: Call, kinds: Kinds) -> Outcome {
    let id = TokenId(call.id()?);
    let held = holdings::holder_of(call.engine(), call.user(), id, kinds).await?;
    let store =
        call.engine().services.store.recording([held.event(call.engine(), &call.actor(), "token.revoke")]);
    let revoked = if kinds == [TokenKind::Refresh] {
        store.revoke_grant(held.grant.id).await
    } else {
        store.revoke_token(id).await
    };
    revoked?;
    Ok(reply::empty(StatusCode::OK))
}
