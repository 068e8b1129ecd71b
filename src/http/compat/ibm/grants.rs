//! Lists, edits and revokes the signed-in user's grants.

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    admin::users::grants::{self, ActiveGrant, IdPages},
    http::{
        api::{
            ApiAccess, ApiCall, ApiOperation,
            list::{self, ListEnvelope},
        },
        reply,
        route::HandlerResult,
    },
    model::{GrantAttribute, Timestamp, TokenKind},
    store::{LiveToken, UserItemKind},
};

/// The operations, at the paths of the list (`collection`) and of one grant (`item`).
pub fn operations(collection: &'static str, item: &'static str) -> Vec<ApiOperation> {
    const EDIT: &str = "Disable or enable a grant, or change its attributes";
    vec![
        ApiOperation::new(Method::GET, collection, ApiAccess::User, "List the user's grants", list)
            .with_response_schema::<GrantListBody>(),
        ApiOperation::new(Method::GET, item, ApiAccess::User, "Read a grant", read)
            .with_response_schema::<GrantBody>(),
        ApiOperation::new(Method::PUT, item, ApiAccess::User, EDIT, edit)
            .with_request_schema::<GrantEdit>()
            .with_response_schema::<GrantBody>(),
        ApiOperation::new(Method::DELETE, item, ApiAccess::User, "Revoke a grant and its tokens", delete),
    ]
}

// This type only supplies the OpenAPI schema. The list itself is streamed.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Grants")]
struct GrantListBody {
    grants: Vec<GrantBody>,
    username: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Grant")]
struct GrantBody {
    id: String,
    is_enabled: bool,
    client_id: String,
    client_name: String,
    tokens: Vec<GrantToken>,
    attributes: Vec<GrantAttribute>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct GrantToken {
    r#type: &'static str,
    sub_type: &'static str,
    date_created: String,
    /// The seconds from the token's creation to its expiry.
    lifetime: i64,
    last_used: String,
    /// The token's scopes, separated by commas.
    scope: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct GrantEdit {
    is_enabled: Option<bool>,
    attributes: Option<Vec<AttributeEdit>>,
}

#[derive(Deserialize, JsonSchema)]
struct AttributeEdit {
    name: String,
    value: String,
}

impl From<ActiveGrant> for GrantBody {
    fn from(active: ActiveGrant) -> Self {
        let attributes = active.masked_attributes();
        let ActiveGrant { grant, client, tokens } = active;
        let mut tokens: Vec<_> = tokens.iter().filter(|token| token.kind != TokenKind::Id).collect();
        // Refresh tokens come first.
        tokens.sort_by_key(|token| token.kind != TokenKind::Refresh);
        Self {
            id: grant.public_id,
            is_enabled: grant.enabled,
            client_id: client.client_id.clone(),
            client_name: client.display_name().to_owned(),
            tokens: tokens.into_iter().map(GrantToken::from).collect(),
            attributes,
        }
    }
}

impl From<&LiveToken> for GrantToken {
    fn from(LiveToken { kind, claims, used_at, .. }: &LiveToken) -> Self {
        let date = |time: Timestamp| time.format("%Y-%m-%dT%H:%M:%SZ");
        let (r#type, sub_type) = if *kind == TokenKind::Refresh {
            ("authorization_grant", "refresh_token")
        } else {
            ("access_token", "bearer")
        };
        Self {
            r#type,
            sub_type,
            date_created: date(claims.iat),
            lifetime: claims.exp.0.saturating_sub(claims.iat.0),
            last_used: date(used_at.unwrap_or(claims.iat)),
            scope: claims.scope.replace(' ', ","),
        }
    }
}

async fn list(call: ApiCall) -> HandlerResult {
    let username = json!(call.user().map_or(call.principal.name(), |user| &user.username));
    let envelope =
        ListEnvelope { start: r#"{"grants":["#.into(), end: format!(r#"],"username":{username}}}"#) };
    list::array_in_envelope(envelope, call, |context, mut list| async move {
        let mut pages = IdPages::all(UserItemKind::Grants);
        while let Some(ids) = pages.next(&context.engine, context.user()).await? {
            for active in grants::active_grants(&context.engine, context.user(), &ids).await? {
                let grant = GrantBody::from(active);
                if !grant.tokens.is_empty() {
                    list.push(grant).await?;
                }
            }
        }
        Ok(list)
    })
    .await
}

async fn read(call: ApiCall) -> HandlerResult {
    Ok(reply::json(&GrantBody::from(
        grants::find_grant(call.engine(), call.user(), &call.path_parameter).await?,
    )))
}

async fn edit(mut call: ApiCall) -> HandlerResult {
    let GrantEdit { is_enabled, attributes } = call.read_json_body().await?;
    let attributes: Vec<_> =
        attributes.into_iter().flatten().map(|attribute| (attribute.name, attribute.value)).collect();
    Ok(reply::json(&GrantBody::from(
        grants::edit_grant(
            call.engine(),
            call.user(),
            &call.path_parameter,
            is_enabled,
            &attributes,
            &call.actor(),
        )
        .await?,
    )))
}

async fn delete(call: ApiCall) -> HandlerResult {
    let active = grants::find_grant(call.engine(), call.user(), &call.path_parameter).await?;
    let event = active.audit_event(call.engine(), &call.actor(), "grant.revoke");
    call.engine().services.store.with_audit_events([event]).revoke_grant(active.grant.id).await?;
    Ok(reply::empty(StatusCode::OK))
}
