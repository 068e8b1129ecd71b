//! `/api/account/grants`: the signed-in user's grants, with what tells one from another. `/api/grants` has another
//! vendor's shape, which has no place for that.

use http::Method;
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    admin::users::grants::{self, ActiveGrant, IdPages},
    http::{
        api::{access::ApiAccess, call::ApiCall, list, operation::ApiOperation},
        route::HandlerResult,
    },
    model::{GrantAttribute, Timestamp, TokenKind},
    store::{LiveToken, UserItemKind},
};

pub fn operation() -> ApiOperation {
    const LIST: &str = "List the user's grants with their tokens, also those of suspended clients";
    ApiOperation::new(Method::GET, "/api/account/grants", ApiAccess::User, LIST, list)
        .with_response_schema::<Vec<AccountGrant>>()
}

/// All the tokens that a client has from one authorization.
#[derive(Serialize, JsonSchema)]
struct AccountGrant {
    /// The grant's id in `/api/grants`.
    id: String,
    client_id: String,
    /// Whether the user has the grant switched on.
    enabled: bool,
    scopes: Vec<String>,
    created_at: Timestamp,
    last_used: Timestamp,
    /// The `User-Agent` of the session in which the user allowed the grant. It is null if there was no session.
    user_agent: Option<String>,
    /// Whether the user allowed the grant for another device, by its code.
    for_device: bool,
    /// The grant's attributes. A sensitive one has a mask in place of its value.
    attributes: Vec<GrantAttribute>,
    tokens: Vec<AccountToken>,
}

/// A live token of a grant.
#[derive(Serialize, JsonSchema)]
struct AccountToken {
    /// The token's id in `/api/tokens`.
    id: i64,
    kind: AccountTokenKind,
    expires_at: Timestamp,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum AccountTokenKind {
    Access,
    Refresh,
    Id,
}

impl AccountToken {
    /// Returns `None` for an authorization code.
    fn new(token: &LiveToken) -> Option<Self> {
        let kind = match token.kind {
            TokenKind::Access => AccountTokenKind::Access,
            TokenKind::Refresh => AccountTokenKind::Refresh,
            TokenKind::Id => AccountTokenKind::Id,
            TokenKind::Code => return None,
        };
        Some(Self { id: token.id.0, kind, expires_at: token.claims.exp })
    }
}

impl From<ActiveGrant> for AccountGrant {
    fn from(active: ActiveGrant) -> Self {
        let last_used = active.last_used();
        let attributes = active.masked_attributes();
        let ActiveGrant { grant, client, tokens } = active;
        Self {
            id: grant.public_id,
            client_id: client.client_id.clone(),
            enabled: grant.enabled,
            scopes: grant.terms.scopes,
            created_at: grant.created_at,
            last_used,
            user_agent: grant.terms.user_agent,
            for_device: grant.terms.code.is_some_and(|code| code.is_for_device),
            attributes,
            tokens: tokens.iter().filter_map(AccountToken::new).collect(),
        }
    }
}

async fn list(call: ApiCall) -> HandlerResult {
    list::array(call, |context, mut list| async move {
        let mut pages = IdPages::all(UserItemKind::Grants);
        while let Some(ids) = pages.next(&context.engine, context.user()).await? {
            for active in grants::grants_including_suspended(&context.engine, context.user(), &ids).await? {
                list.push(AccountGrant::from(active)).await?;
            }
        }
        Ok(list)
    })
    .await
}
