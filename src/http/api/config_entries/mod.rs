//! `/api/config`: reads and writes clients, scopes, whitelists and blacklists in the keys of the config files.
//!
//! `sections` describes the four kinds of object, `body` reads a request, and `errors` has the error format, which names the key at fault.

mod body;
mod errors;
mod sections;

use std::sync::Arc;

use http::{HeaderValue, Method, StatusCode, header};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};
use warp::reply::Response;

use self::{
    body::UnambiguousJson,
    errors::{ERROR_FORMAT, describe_field},
    sections::{Blacklists, Clients, ConfigSchemas, Scopes, Section, Whitelists},
};
use super::{
    access::ApiAccess,
    call::ApiCall,
    operation::{ApiOperation, PAGING, QueryParameter},
};
use crate::{
    admin::{
        AdminError,
        config_entries::{
            self, EditPlan, EntryError, EntryPage, EntryRequest, EntryView, NewSecret, Target, etag_of,
        },
    },
    config::JsonEntry,
    http::{
        reply::{self, HttpError},
        route::{HandlerResult, Route},
    },
    model::{Declaration, Record, RecordId},
    oauth::Engine,
};

const DEFAULT_PAGE_SIZE: usize = 100;
const MAX_PAGE_SIZE: usize = 1000;

const LIST_QUERY: &[QueryParameter] = &[
    ("limit", "integer", "The maximum number of items, up to 1000. Default: 100."),
    PAGING[1],
    PAGING[2],
    ("name", "string", "Only the item with exactly this name."),
];

const WRITE_QUERY: &[QueryParameter] =
    &[("dry_run", "boolean", "With true, nothing is stored, and the response has the plan. Default: false.")];

/// The response to a write.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{Config}Write")]
struct WriteResponse<Config> {
    /// The object as it is stored. Null after a deletion, and for a dry run.
    object: Option<EntryView<Config>>,
    /// The secrets that this request generated.
    new_secrets: Vec<NewSecret>,
    /// For a dry run, what the request would do. Otherwise null.
    plan: Option<EditPlan>,
}

pub fn routes() -> Vec<Route> {
    const SCHEMAS: &str = "Describe the keys of each section, and the names that they may refer to";
    let schemas =
        ApiOperation::new(Method::GET, "/api/config/schemas", ApiAccess::Admin, SCHEMAS, read_schemas)
            .with_response_schema::<ConfigSchemas>();
    let groups = [
        vec![schemas],
        operations::<Clients>(),
        operations::<Scopes>(),
        operations::<Whitelists>(),
        operations::<Blacklists>(),
    ];
    groups.into_iter().flatten().map(|operation| operation.into_route(ERROR_FORMAT)).collect()
}

fn operations<S: Section>() -> Vec<ApiOperation> {
    let as_write = |operation: ApiOperation| {
        operation.with_query(WRITE_QUERY).with_response_schema::<WriteResponse<S::Config>>()
    };
    let access = ApiAccess::Admin;
    vec![
        ApiOperation::new(Method::GET, S::LIST_PATH, access, "List the objects of a section", list::<S>)
            .with_query(LIST_QUERY)
            .with_response_schema::<EntryPage<S::Config>>(),
        as_write(ApiOperation::new(Method::POST, S::LIST_PATH, access, "Create an object", create::<S>))
            .with_request_schema::<S::Config>()
            .with_openapi_edit(|operation| {
                describe_etag(operation);
                describe_field(operation);
            }),
        ApiOperation::new(Method::GET, S::ITEM_PATH, access, "Read an object", read::<S>)
            .with_response_schema::<EntryView<S::Config>>()
            .with_openapi_edit(describe_etag),
        as_write(ApiOperation::new(Method::PUT, S::ITEM_PATH, access, "Replace an object", replace::<S>))
            .with_request_schema::<S::Config>()
            .with_openapi_edit(|operation| {
                describe_etag(operation);
                describe_field(operation);
                describe_if_match(operation, true);
            }),
        as_write(ApiOperation::new(Method::DELETE, S::ITEM_PATH, access, "Delete an object", delete::<S>))
            .with_openapi_edit(|operation| describe_if_match(operation, false)),
    ]
}

fn describe_etag(operation: &mut Value) {
    let etag = json!({"description": "The entity tag of the object.", "schema": {"type": "string"}});
    operation["responses"]["200"]["headers"] = json!({"ETag": etag});
}

fn describe_if_match(operation: &mut Value, is_required: bool) {
    let description = "The object's entity tag as it was read, or `*` for any. Another tag gets 412.";
    let parameter = json!({
        "name": "If-Match", "in": "header", "required": is_required, "description": description,
        "schema": {"type": "string"},
    });
    if let Some(parameters) = operation["parameters"].as_array_mut() {
        parameters.push(parameter);
    }
}

/// The engine with every write that any replica has stored. An entity tag from an older one could be refused at once.
async fn latest_engine(call: &ApiCall) -> Result<Arc<Engine>, HttpError> {
    call.live().swap_from_store(None).await?;
    Ok(call.live().engine())
}

async fn read_schemas(call: ApiCall) -> HandlerResult {
    let engine = latest_engine(&call).await?;
    Ok(reply::json(&ConfigSchemas::new(&engine)))
}

async fn list<S: Section>(call: ApiCall) -> HandlerResult {
    let paging = call.paging()?;
    let query = call.request.query();
    let limit =
        if query.get("limit")?.is_some() { paging.limit.min(MAX_PAGE_SIZE) } else { DEFAULT_PAGE_SIZE };
    let is_found = |record: &&Arc<Record>| match &record.declared.declaration {
        Declaration::Client(client) => paging.matches_client(client),
        other => paging.matches(other.key().1),
    };

    let engine = latest_engine(&call).await?;
    let records = &engine.registry.records;
    let page: EntryPage<S::Config> = match query.get("name")? {
        Some(name) => {
            let named = records.named(S::KIND, name).into_iter().filter(is_found);
            config_entries::find_page(&engine, named, paging.after, limit)
        }
        // A script whose variable is empty must not get other objects, and take the first for the one that it meant.
        None if call.request.query_has_valueless("name") => {
            return Err(HttpError::invalid_request(StatusCode::BAD_REQUEST, "name is empty"));
        }
        None => {
            config_entries::find_page(&engine, records.all(S::KIND).filter(is_found), paging.after, limit)
        }
    };
    Ok(reply::json(&page))
}

async fn read<S: Section>(call: ApiCall) -> HandlerResult {
    let id = RecordId(call.id_in_path()?);
    let engine = latest_engine(&call).await?;
    let record = engine.registry.records.get(S::KIND, id).ok_or(AdminError::not_found(S::KIND))?;
    let view = EntryView::<S::Config>::new(&engine, &engine.catalog(), record);
    Ok(with_etag(reply::json(&view), &engine, record))
}

async fn create<S: Section>(mut call: ApiCall) -> HandlerResult {
    let entry = read_entry::<S>(&mut call).await?;
    write::<S>(&call, &EntryRequest::Create(entry)).await
}

async fn replace<S: Section>(mut call: ApiCall) -> HandlerResult {
    let entry = read_entry::<S>(&mut call).await?;
    // RFC 6585 section 3. A PUT replaces every key, so without a condition it would undo other admins' changes.
    if !call.request.headers.contains_key(header::IF_MATCH) {
        let description =
            "send If-Match with the ETag of the object as you read it, or with * to replace any version";
        return Err(HttpError::invalid_request(StatusCode::PRECONDITION_REQUIRED, description));
    }
    write::<S>(&call, &EntryRequest::Replace(target::<S>(&call)?, entry)).await
}

async fn delete<S: Section>(call: ApiCall) -> HandlerResult {
    write::<S>(&call, &EntryRequest::Delete(target::<S>(&call)?)).await
}

async fn read_entry<S: Section>(call: &mut ApiCall) -> Result<JsonEntry, HttpError> {
    let UnambiguousJson(body) = call.read_json_body().await?;
    Ok(JsonEntry::decode(S::KIND, &body).map_err(EntryError::Invalid)?)
}

/// The object in the path, and the condition in `If-Match` (RFC 9110 section 13.1.1).
fn target<S: Section>(call: &ApiCall) -> Result<Target, HttpError> {
    let headers = call.request.headers.get_all(header::IF_MATCH);
    let listed = headers.iter().flat_map(|value| value.to_str().unwrap_or_default().split(','));
    // A proxy that compresses the response marks its tag as weak. The tag still identifies the object's version.
    let etags: Vec<_> = listed.map(|etag| etag.trim().trim_start_matches("W/").to_owned()).collect();
    let accepts_any = etags.is_empty() || etags == ["*"];
    Ok(Target {
        kind: S::KIND,
        id: RecordId(call.id_in_path()?),
        etags: if accepts_any { None } else { Some(etags) },
    })
}

async fn write<S: Section>(call: &ApiCall, request: &EntryRequest) -> HandlerResult {
    let mut response = WriteResponse::<S::Config> { object: None, new_secrets: Vec::new(), plan: None };
    if call.query_flag("dry_run")? == Some(true) {
        let engine = latest_engine(call).await?;
        response.plan = Some(config_entries::preview(&engine, &call.actor(), request).await?);
        return Ok(reply::json(&response));
    }

    let saved = config_entries::apply(call.live(), &call.actor(), request).await?;
    response.new_secrets = saved.new_secrets;
    let Some(record) = saved.record else { return Ok(reply::json(&response)) };
    let engine = call.live().engine();
    response.object = Some(EntryView::new(&engine, &engine.catalog(), &record));
    Ok(with_etag(reply::json(&response), &engine, &record))
}

fn with_etag(mut response: Response, engine: &Engine, record: &Record) -> Response {
    if let Ok(etag) = HeaderValue::try_from(etag_of(engine, record)) {
        response.headers_mut().insert(header::ETAG, etag);
    }
    response
}
