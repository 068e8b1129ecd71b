//! `/api/approved`: the signed-in user's approvals (remembered consents), which MITREid calls approved sites.

use std::collections::BTreeSet;

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Serialize;

use super::format_date;
use crate::{
    admin::{
        AdminError,
        users::grants::{self, IdPages},
    },
    http::{
        api::{ApiAccess, ApiCall, ApiOperation, PAGING, ResponseContext, list},
        reply,
        route::HandlerResult,
    },
    model::Client,
    store::{Approval, ApprovalId, UserItemKind},
};

pub fn operations() -> Vec<ApiOperation> {
    const ITEM: &str = "/api/approved/{id}";
    vec![
        ApiOperation::new(Method::GET, "/api/approved", ApiAccess::User, "List the user's approvals", list)
            .with_response_schema::<Vec<ApprovedSiteBody>>()
            .with_query(PAGING),
        ApiOperation::new(Method::GET, ITEM, ApiAccess::User, "Read an approval", read)
            .with_response_schema::<ApprovedSiteBody>(),
        ApiOperation::new(Method::DELETE, ITEM, ApiAccess::User, "Withdraw an approval", delete).with_query(
            &[("revoke_tokens", "boolean", "Also revoke the tokens that were issued under the approval.")],
        ),
    ]
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "ApprovedSite")]
struct ApprovedSiteBody {
    id: i64,
    user_id: String,
    client_id: String,
    creation_date: String,
    access_date: String,
    /// When the approval expires. Each use extends it.
    timeout_date: String,
    allowed_scopes: BTreeSet<String>,
    whitelisted_site: Option<i64>,
    approved_access_tokens: Vec<i64>,
}

async fn to_response_body(
    context: &ResponseContext,
    approval: Approval,
    client: &Client,
) -> Result<ApprovedSiteBody, AdminError> {
    let tokens = grants::access_token_ids_of_approval(&context.engine, context.user(), approval.id).await?;
    Ok(ApprovedSiteBody {
        id: approval.id.0,
        user_id: approval.user.sub,
        client_id: client.client_id.clone(),
        creation_date: format_date(approval.created_at),
        access_date: format_date(approval.used_at),
        timeout_date: format_date(approval.expires_at),
        allowed_scopes: approval.scopes,
        whitelisted_site: approval.whitelist.map(|id| id.0),
        approved_access_tokens: tokens,
    })
}

async fn list(call: ApiCall) -> HandlerResult {
    let paging = call.paging()?;
    list::array(call, |context, mut list| async move {
        let mut pages = IdPages::after(UserItemKind::Approvals, paging.after, paging.limit);
        while list.count() < paging.limit
            && let Some(ids) = pages.next(&context.engine, context.user()).await?
        {
            for (approval, client) in grants::active_approvals(&context.engine, context.user(), &ids).await? {
                if list.count() < paging.limit && paging.matches_client(&client) {
                    let site = to_response_body(&context, approval, &client).await?;
                    list.push(site).await?;
                }
            }
        }
        Ok(list)
    })
    .await
}

async fn read(call: ApiCall) -> HandlerResult {
    let (approval, client) =
        grants::find_approval(call.engine(), call.user(), ApprovalId(call.id_in_path()?)).await?;
    Ok(reply::json(&to_response_body(&call.into_response_context(), approval, &client).await?))
}

async fn delete(call: ApiCall) -> HandlerResult {
    let with_tokens = call.query_flag("revoke_tokens")?.unwrap_or(false);
    let (approval, client) =
        grants::find_approval(call.engine(), call.user(), ApprovalId(call.id_in_path()?)).await?;
    let services = &call.engine().services;
    let event = call.actor().event("approval.withdraw", &client.client_id, services.clock.now());
    services
        .store
        .with_audit_events([event.detail(if with_tokens { "with its tokens" } else { "" })])
        .withdraw_approval(&approval, with_tokens, services.clock.now())
        .await?;
    Ok(reply::empty(StatusCode::OK))
}
