//! `/management/clients`: service clients, which use the client credentials grant and are addressed by name.

use std::{slice, sync::Arc};

use http::Method;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::scopes::ScopeList;
use crate::{
    admin::{
        self, AdminError, RegistryEdit,
        clients::{self, NamedClientAction, client_of, disclosure::Disclosure},
    },
    http::{
        api::{ApiAccess, ApiCall, ApiOperation, list},
        reply,
        route::HandlerResult,
    },
    model::{ObjectKind, Record, WordSet},
    oauth::{Engine, split_scopes},
    policy::check_name,
};

pub fn operations() -> Vec<ApiOperation> {
    const CLIENTS: &str = "/management/clients";
    const ITEM: &str = "/management/clients/{client_name}";
    const ACCESS: ApiAccess = ApiAccess::AdminWithBasic;
    vec![
        ApiOperation::new(Method::GET, CLIENTS, ACCESS, "List all clients", list)
            .with_response_schema::<Vec<ServiceClient>>(),
        ApiOperation::new(Method::POST, CLIENTS, ACCESS, "Register a client", create)
            .with_request_schema::<NewServiceClient>()
            .with_response_schema::<ServiceClient>(),
        ApiOperation::new(Method::GET, ITEM, ACCESS, "Read a client", read)
            .with_response_schema::<ServiceClient>(),
        ApiOperation::new(Method::PUT, ITEM, ACCESS, "Set a client's scopes, or register it", put)
            .with_request_schema::<ScopeList>()
            .with_response_schema::<ServiceClient>(),
        ApiOperation::new(
            Method::PATCH,
            ITEM,
            ACCESS,
            "Give a client a new id and secret, which ends its tokens",
            rekey,
        )
        .with_response_schema::<ServiceClient>(),
        ApiOperation::new(Method::DELETE, ITEM, ACCESS, "Delete a client and its tokens", delete)
            .with_response_schema::<SuccessBody>(),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct NewServiceClient {
    client_name: String,
    /// The client's scopes, separated by spaces.
    scope: String,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Service")]
struct ServiceClient {
    client_name: String,
    client_id: String,
    /// Null for a client that a file declares. With `reveal_secrets: false`, it is shown only when it is new.
    client_secret: Option<String>,
    scope: String,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Success")]
struct SuccessBody {
    status: &'static str,
}

impl ServiceClient {
    fn from_record(engine: &Engine, record: &Record, disclosure: Disclosure) -> Result<Self, AdminError> {
        let client = client_of(record).ok_or(AdminError::not_found(ObjectKind::Client))?;
        Ok(Self {
            client_name: client.display_name().to_owned(),
            client_id: client.client_id.clone(),
            client_secret: disclosure.reveal(engine, record)?.map(|secret| secret.value),
            scope: client.scopes.iter().map(String::as_str).collect::<Vec<_>>().join(" "),
        })
    }
}

async fn list(call: ApiCall) -> HandlerResult {
    let records: Vec<_> = call.engine().registry.records.all(ObjectKind::Client).cloned().collect();
    let disclosure = Disclosure::for_clients(call.engine(), &call.actor(), &records).await?;
    list::array(call, |context, mut list| async move {
        for record in records {
            list.push(ServiceClient::from_record(&context.engine, &record, disclosure)?).await?;
        }
        Ok(list)
    })
    .await
}

/// Answers with a client whose secret this request did not set.
async fn reply_with_stored_client(call: &ApiCall, record: &Arc<Record>) -> HandlerResult {
    let disclosure = Disclosure::for_clients(call.engine(), &call.actor(), slice::from_ref(record)).await?;
    Ok(reply::json(&ServiceClient::from_record(call.engine(), record, disclosure)?))
}

async fn read(call: ApiCall) -> HandlerResult {
    let record =
        clients::find_by_display_name(call.engine(), &call.path_parameter, clients::SelfRegistered::Include)?
            .ok_or(AdminError::not_found(ObjectKind::Client))?;
    reply_with_stored_client(&call, record).await
}

/// Applies `action` to the client with this display name, and answers with the client.
async fn edit_client_and_reply(call: &ApiCall, name: &str, action: NamedClientAction<'_>) -> HandlerResult {
    if let Some(violation) = check_name("client_name", name) {
        return Err(AdminError::Invalid(violation.message).into());
    }
    let (record, has_new_secret) = clients::edit_by_name(call.live(), &call.actor(), name, action).await?;
    if !has_new_secret {
        return reply_with_stored_client(call, &record).await;
    }
    Ok(reply::json(&ServiceClient::from_record(call.engine(), &record, Disclosure::FOR_NEW_SECRET)?))
}

fn scope_set(scope: &str) -> WordSet {
    split_scopes(scope).into_iter().collect()
}

async fn create(mut call: ApiCall) -> HandlerResult {
    let NewServiceClient { client_name, scope } = call.read_json_body().await?;
    edit_client_and_reply(&call, &client_name, NamedClientAction::Create(&scope_set(&scope))).await
}

async fn put(mut call: ApiCall) -> HandlerResult {
    let ScopeList { scope } = call.read_json_body().await?;
    edit_client_and_reply(&call, &call.path_parameter, NamedClientAction::SetScopes(&scope_set(&scope))).await
}

async fn rekey(call: ApiCall) -> HandlerResult {
    edit_client_and_reply(&call, &call.path_parameter, NamedClientAction::ReplaceIdAndSecret).await
}

async fn delete(call: ApiCall) -> HandlerResult {
    // A closure, so that the name is looked up in the engine that the write is checked against.
    let found = |engine: &Engine| {
        clients::find_by_display_name(engine, &call.path_parameter, clients::SelfRegistered::Include)?
            .cloned()
            .ok_or(AdminError::not_found(ObjectKind::Client))
    };
    admin::write(call.live(), &call.actor(), |engine| Ok(vec![RegistryEdit::Delete(found(engine)?)])).await?;
    Ok(reply::json(&SuccessBody { status: "success" }))
}
