//! The list, create, read, replace and delete operations that all kinds of declared object share.

use std::{slice, sync::Arc};

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    admin::{self, AdminError, clients::disclosure::Disclosure},
    http::{
        api::{ApiAccess, ApiCall, ApiOperation, PAGING, PAGING_AND_REVEAL, Paging, Principal, list},
        reply,
        route::HandlerResult,
    },
    model::{Declaration, DeclaredObject, ObjectKind, Record, RecordId},
    oauth::Engine,
};

/// Converts one kind of declared object to and from MITREid's JSON.
pub trait RestResource: 'static {
    const KIND: ObjectKind;
    type RequestBody: DeserializeOwned + JsonSchema + Send + Sync;
    type ResponseBody: Serialize + JsonSchema + Send;

    /// Converts a request body to a declaration. `old` is the object that a PUT replaces.
    fn declare(
        engine: &Engine,
        principal: &Principal,
        body: &Self::RequestBody,
        old: Option<&Record>,
    ) -> Result<DeclaredObject, AdminError>;

    /// Whether this body gives the object a secret that the caller chose or asked for.
    fn sets_secret(_sent: &Self::RequestBody) -> bool {
        false
    }

    /// Converts a record to the response body that `principal` may see.
    fn to_response_body(
        engine: &Engine,
        principal: &Principal,
        record: &Record,
        disclosure: Disclosure,
    ) -> Result<Self::ResponseBody, AdminError>;
}

/// All operations of a resource, at the paths of the list (`collection`) and of one object (`item`).
pub fn operations<R: RestResource>(collection: &'static str, item: &'static str) -> Vec<ApiOperation> {
    let on_collection = [
        ApiOperation::new(Method::GET, collection, ApiAccess::User, "List all objects", list::<R>)
            .with_response_schema::<Vec<R::ResponseBody>>()
            .with_query(if R::KIND == ObjectKind::Client { PAGING_AND_REVEAL } else { PAGING }),
        ApiOperation::new(Method::POST, collection, ApiAccess::Admin, "Create an object", |call| {
            save::<R>(call, None)
        })
        .with_request_schema::<R::RequestBody>()
        .with_response_schema::<R::ResponseBody>(),
    ];
    on_collection.into_iter().chain(item_operations::<R>(item)).collect()
}

/// The read, replace and delete operations.
pub fn item_operations<R: RestResource>(item: &'static str) -> Vec<ApiOperation> {
    vec![
        ApiOperation::new(Method::GET, item, ApiAccess::User, "Read an object", read::<R>)
            .with_response_schema::<R::ResponseBody>(),
        ApiOperation::new(Method::PUT, item, ApiAccess::Admin, "Replace an object", replace::<R>)
            .with_request_schema::<R::RequestBody>()
            .with_response_schema::<R::ResponseBody>(),
        ApiOperation::new(
            Method::DELETE,
            item,
            ApiAccess::Admin,
            "Delete an object permanently",
            delete::<R>,
        ),
    ]
}

/// The objects that match a list's query. They are shared with the registry, so each costs one pointer.
fn select(engine: &Engine, kind: ObjectKind, paging: &Paging) -> Vec<Arc<Record>> {
    let is_found = |record: &&Arc<Record>| match &record.declared.declaration {
        Declaration::Client(client) => paging.matches_client(client),
        other => paging.matches(other.key().1),
    };
    engine.registry.records.after(kind, paging.after).filter(is_found).take(paging.limit).cloned().collect()
}

/// Decides whether the response includes the secrets of these records, and if so stores an audit event. Only an admin
/// may see secrets.
async fn decide_and_audit_disclosure(
    call: &ApiCall,
    records: &[Arc<Record>],
) -> Result<Disclosure, AdminError> {
    if !call.principal.is_admin {
        return Ok(Disclosure::NONE);
    }
    Disclosure::for_clients(call.engine(), &call.actor(), records).await
}

async fn list<R: RestResource>(call: ApiCall) -> HandlerResult {
    let records = select(call.engine(), R::KIND, &call.paging()?);
    let disclosure = match call.query_flag("reveal")? {
        Some(false) => Disclosure::NONE,
        Some(true) | None => decide_and_audit_disclosure(&call, &records).await?,
    };
    list::array(call, |context, mut list| async move {
        for record in records {
            list.push(R::to_response_body(&context.engine, &context.principal, &record, disclosure)?).await?;
        }
        Ok(list)
    })
    .await
}

async fn read<R: RestResource>(call: ApiCall) -> HandlerResult {
    let record = call
        .engine()
        .registry
        .records
        .get(R::KIND, RecordId(call.id_in_path()?))
        .ok_or(AdminError::not_found(R::KIND))?;
    let disclosure = decide_and_audit_disclosure(&call, slice::from_ref(record)).await?;
    Ok(reply::json(&R::to_response_body(call.engine(), &call.principal, record, disclosure)?))
}

async fn replace<R: RestResource>(call: ApiCall) -> HandlerResult {
    let id = RecordId(call.id_in_path()?);
    save::<R>(call, Some(id)).await
}

/// Replaces the object with this `id`, or creates an object if `id` is `None`.
async fn save<R: RestResource>(mut call: ApiCall, id: Option<RecordId>) -> HandlerResult {
    let body: R::RequestBody = call.read_json_body().await?;
    let record = admin::save(call.live(), &call.actor(), R::KIND, id, |engine, old| {
        R::declare(engine, &call.principal, &body, old)
    })
    .await?;
    let disclosure = if R::sets_secret(&body) {
        Disclosure::FOR_NEW_SECRET
    } else {
        decide_and_audit_disclosure(&call, slice::from_ref(&record)).await?
    };
    Ok(reply::json(&R::to_response_body(call.engine(), &call.principal, &record, disclosure)?))
}

async fn delete<R: RestResource>(call: ApiCall) -> HandlerResult {
    admin::delete(call.live(), &call.actor(), R::KIND, RecordId(call.id_in_path()?)).await?;
    Ok(reply::empty(StatusCode::OK))
}

/// Wraps a declaration for storing. A replacement keeps the origin, credentials and notes of `old`. A new object's
/// origin is the API.
pub fn declare_new_or_replacement(old: Option<&Record>, declaration: Declaration) -> DeclaredObject {
    match old {
        Some(old) => DeclaredObject { declaration, ..old.declared.clone() },
        None => DeclaredObject::new(declaration, Vec::new(), crate::model::Origin::Api),
    }
}
