use std::collections::BTreeSet;

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Serialize;

use super::date;
use crate::{
    admin::holdings::{self, Held},
    http::{
        api::{
            access::Access,
            call::Call,
            operation::{Operation, PAGING},
        },
        reply,
        route::Outcome,
    },
    model::{Client, TokenKind},
    oauth::Refusal,
    store::{Approval, ApprovalId},
};

pub fn operations() -> Vec<Operation> {
    const ONE: &str = "/api/approved/{id}";
    vec![
        Operation::new(Method::GET, "/api/approved", Access::User, "List the user's approvals", list)
            .gives::<Vec<ApprovedSite>>()
            .with_query(PAGING),
        Operation::new(Method::GET, ONE, Access::User, "Read an approval", read).gives::<ApprovedSite>(),
        Operation::new(Method::DELETE, ONE, Access::User, "Withdraw an approval", delete).with_query(&[(
            "revoke_tokens",
            "boolean",
            "Also end the tokens that it gave.",
        )]),
    ]
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct ApprovedSite {
    id: i64,
    user_id: String,
    client_id: String,
    creation_date: String,
    access_date: String,
    /// It moves on with each use.
    timeout_date: String,
    allowed_scopes: BTreeSet<String>,
    whitelisted_site: Option<i64>,
    approved_access_tokens: Vec<i64>,
}

fn show(approval: Approval, client: &Client, grants: &[Held]) -> ApprovedSite {
    let tokens =
        grants.iter().filter(|held| held.grant.approval == Some(approval.id)).flat_map(|held| &held.tokens);
    ApprovedSite {
        id: approval.id.0,
        user_id: approval.user.sub,
        client_id: client.client_id.clone(),
        creation_date: date(approval.created_at),
        access_date: date(approval.used_at),
        timeout_date: date(approval.expires_at),
        allowed_scopes: approval.scopes,
        whitelisted_site: approval.whitelist.map(|id| id.0),
        approved_access_tokens: tokens
            .filter(|token| token.kind == TokenKind::Access)
            .map(|token| token.id.0)
            .collect(),
    }
}

async fn list(call: Call) -> Outcome {
    let (paging, grants) = (call.paging()?, holdings::grants(call.engine(), call.user()).await?);
    let all = holdings::approvals(call.engine(), call.user()).await?;
    let chosen = paging.select(all, |(approval, client)| {
        (approval.id.0, format!("{}\n{}", client.client_id, client.display_name()))
    });
    Ok(reply::json(&chosen.map(|(approval, client)| show(approval, &client, &grants)).collect::<Vec<_>>()))
}

async fn read(call: Call) -> Outcome {
    let (approval, client) = holdings::approval(call.engine(), call.user(), ApprovalId(call.id()?)).await?;
    Ok(reply::json(&show(approval, &client, &holdings::grants(call.engine(), call.user()).await?)))
}

async fn delete(call: Call) -> Outcome {
    let with_tokens = call.request.query().get("revoke_tokens")?.map(str::parse).transpose();
    let with_tokens =
        with_tokens.map_err(|_| Refusal::invalid_request("revoke_tokens must be true or false"))?;
    let (approval, client) = holdings::approval(call.engine(), call.user(), ApprovalId(call.id()?)).await?;
    let services = &call.engine().services;
    let event = call.actor().did("approval.withdraw", &client.client_id, services.clock.now());
    services
        .store
        .recording([event.detail(if with_tokens == Some(true) { "with its tokens" } else { "" })])
        .withdraw_approval(&approval, with_tokens == Some(true), services.clock.now())
        .await?;
    Ok(reply::empty(StatusCode::OK))
}
