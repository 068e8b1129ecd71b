//! List, create, read, replace and delete, alike for every kind of declared object.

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

/// How one kind is written on the wire.
pub trait RestResource: 'static {
    const KIND: ObjectKind;
    type Sent: DeserializeOwned + JsonSchema + Send + Sync;
    type Shown: Serialize + JsonSchema + Send;

    /// `old` is the object that it replaces.
    fn declare(
        engine: &Engine,
        by: &Principal,
        sent: &Self::Sent,
        old: Option<&Record>,
    ) -> Result<DeclaredObject, AdminError>;

    /// Whether saving this gives the object a secret that the caller chose or asked for.
    fn sets_secret(_sent: &Self::Sent) -> bool {
        false
    }

    fn show(
        engine: &Engine,
        to: &Principal,
        record: &Record,
        disclosure: Disclosure,
    ) -> Result<Self::Shown, AdminError>;
}

/// All operations of a resource, at the paths of the list (`collection`) and of one object (`item`).
pub fn operations<R: RestResource>(collection: &'static str, item: &'static str) -> Vec<ApiOperation> {
    let on_collection = [
        ApiOperation::new(Method::GET, collection, ApiAccess::User, "List all", list::<R>)
            .gives::<Vec<R::Shown>>()
            .with_query(if R::KIND == ObjectKind::Client { PAGING_AND_REVEAL } else { PAGING }),
        ApiOperation::new(Method::POST, collection, ApiAccess::Admin, "Create one", |call| {
            save::<R>(call, None)
        })
        .takes::<R::Sent>()
        .gives::<R::Shown>(),
    ];
    on_collection.into_iter().chain(item_operations::<R>(item)).collect()
}

pub fn item_operations<R: RestResource>(one: &'static str) -> Vec<ApiOperation> {
    vec![
        ApiOperation::new(Method::GET, one, ApiAccess::User, "Read one", read::<R>).gives::<R::Shown>(),
        ApiOperation::new(Method::PUT, one, ApiAccess::Admin, "Replace one", replace::<R>)
            .takes::<R::Sent>()
            .gives::<R::Shown>(),
        ApiOperation::new(Method::DELETE, one, ApiAccess::Admin, "Delete one, for good", delete::<R>),
    ]
}

/// The objects that a list is asked for. They are shared with the registry, so each costs one pointer.
fn select(engine: &Engine, kind: ObjectKind, paging: &Paging) -> Vec<Arc<Record>> {
    let is_found = |record: &&Arc<Record>| match &record.declared.declaration {
        Declaration::Client(client) => paging.matches_client(client),
        other => paging.matches(other.key().1),
    };
    engine.registry.records.after(kind, paging.after).filter(is_found).take(paging.limit).cloned().collect()
}

/// Only an admin is shown secrets.
async fn disclose(call: &ApiCall, records: &[Arc<Record>]) -> Result<Disclosure, AdminError> {
    if !call.principal.is_admin {
        return Ok(Disclosure::NONE);
    }
    Disclosure::for_clients(call.engine(), &call.actor(), records).await
}

async fn list<R: RestResource>(call: ApiCall) -> HandlerResult {
    let records = select(call.engine(), R::KIND, &call.paging()?);
    let disclosure = match call.flag("reveal")? {
        Some(false) => Disclosure::NONE,
        Some(true) | None => disclose(&call, &records).await?,
    };
    list::array(call, |viewer, mut list| async move {
        for record in records {
            list.push(R::show(&viewer.engine, &viewer.principal, &record, disclosure)?).await?;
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
        .get(R::KIND, RecordId(call.id()?))
        .ok_or(AdminError::not_found(R::KIND))?;
    let disclosure = disclose(&call, slice::from_ref(record)).await?;
    Ok(reply::json(&R::show(call.engine(), &call.principal, record, disclosure)?))
}

async fn replace<R: RestResource>(call: ApiCall) -> HandlerResult {
    let id = RecordId(call.id()?);
    save::<R>(call, Some(id)).await
}

async fn save<R: RestResource>(mut call: ApiCall, id: Option<RecordId>) -> HandlerResult {
    let sent: R::Sent = call.json().await?;
    let record = admin::save(call.live(), &call.actor(), R::KIND, id, |engine, old| {
        R::declare(engine, &call.principal, &sent, old)
    })
    .await?;
    let disclosure = if R::sets_secret(&sent) {
        Disclosure::FOR_NEW_SECRET
    } else {
        disclose(&call, slice::from_ref(&record)).await?
    };
    Ok(reply::json(&R::show(call.engine(), &call.principal, &record, disclosure)?))
}

async fn delete<R: RestResource>(call: ApiCall) -> HandlerResult {
    admin::delete(call.live(), &call.actor(), R::KIND, RecordId(call.id()?)).await?;
    Ok(reply::empty(StatusCode::OK))
}

/// What the API made stays the API's, and what is built in stays so.
pub fn declare_replacing(old: Option<&Record>, declaration: Declaration) -> DeclaredObject {
    match old {
        Some(old) => DeclaredObject { declaration, ..old.declared.clone() },
        None => DeclaredObject::new(declaration, Vec::new(), crate::model::Origin::Api),
    }
}
