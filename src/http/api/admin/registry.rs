//! List, create, read, replace and delete, alike for every kind of declared object.

use std::sync::Arc;

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    admin::{self, AdminError, as_config::as_yaml},
    http::{
        api::{
            access::{Access, Principal},
            call::Call,
            operation::{Operation, PAGING},
        },
        reply,
        route::Outcome,
    },
    model::{Declaration, Declared, Kind, Record, RecordId},
    oauth::Engine,
};

/// How one kind is written on the wire.
pub trait Resource: 'static {
    const KIND: Kind;
    type Sent: DeserializeOwned + JsonSchema + Send + Sync;
    type Shown: Serialize + JsonSchema;

    /// `old` is the object that it replaces.
    fn declare(
        engine: &Engine,
        by: &Principal,
        sent: &Self::Sent,
        old: Option<&Record>,
    ) -> Result<Declared, AdminError>;

    /// `sent` is what this request has just saved.
    fn show(
        engine: &Engine,
        to: &Principal,
        record: &Record,
        sent: Option<&Self::Sent>,
    ) -> Result<Self::Shown, AdminError>;
}

#[derive(Serialize, JsonSchema)]
pub struct AsConfig {
    /// As a file would declare it, with a generated secret in place of its own.
    yaml: String,
}

pub fn as_config(record: Option<&Arc<Record>>, kind: Kind) -> Outcome {
    Ok(reply::json(&AsConfig { yaml: as_yaml(record.ok_or(AdminError::no_such(kind))?)? }))
}

pub fn operations<R: Resource>([all, one, config]: [&'static str; 3]) -> Vec<Operation> {
    let of_all = [
        Operation::new(Method::GET, config, Access::Admin, "Read one as YAML", |call| async move {
            as_config(call.engine().registry.records.get(R::KIND, RecordId(call.id()?)), R::KIND)
        })
        .gives::<AsConfig>(),
        Operation::new(Method::GET, all, Access::User, "List all", list::<R>)
            .gives::<Vec<R::Shown>>()
            .with_query(PAGING),
        Operation::new(Method::POST, all, Access::Admin, "Create one", |call| save::<R>(call, None))
            .takes::<R::Sent>()
            .gives::<R::Shown>(),
    ];
    of_all.into_iter().chain(item_operations::<R>(one)).collect()
}

pub fn item_operations<R: Resource>(one: &'static str) -> Vec<Operation> {
    vec![
        Operation::new(Method::GET, one, Access::User, "Read one", read::<R>).gives::<R::Shown>(),
        Operation::new(Method::PUT, one, Access::Admin, "Replace one", replace::<R>)
            .takes::<R::Sent>()
            .gives::<R::Shown>(),
        Operation::new(Method::DELETE, one, Access::Admin, "Delete one, for good", delete::<R>),
    ]
}

fn names(record: &Record) -> String {
    match &record.declared.declaration {
        Declaration::Client(client) => format!("{}\n{}", client.client_id, client.display_name()),
        other => other.key().1.to_owned(),
    }
}

async fn list<R: Resource>(call: Call) -> Outcome {
    let (paging, engine) = (call.paging()?, call.engine());
    let records = paging
        .select(engine.registry.records.after(R::KIND, paging.after), |record| (record.id.0, names(record)));
    Ok(reply::json(
        &records
            .map(|record| R::show(engine, &call.principal, record, None))
            .collect::<Result<Vec<_>, _>>()?,
    ))
}

async fn read<R: Resource>(call: Call) -> Outcome {
    let record = call
        .engine()
        .registry
        .records
        .get(R::KIND, RecordId(call.id()?))
        .ok_or(AdminError::no_such(R::KIND))?;
    Ok(reply::json(&R::show(call.engine(), &call.principal, record, None)?))
}

async fn replace<R: Resource>(call: Call) -> Outcome {
    let id = RecordId(call.id()?);
    save::<R>(call, Some(id)).await
}

async fn save<R: Resource>(mut call: Call, id: Option<RecordId>) -> Outcome {
    let sent: R::Sent = call.json().await?;
    let record = admin::save(call.live(), &call.actor(), R::KIND, id, |engine, old| {
        R::declare(engine, &call.principal, &sent, old)
    })
    .await?;
    Ok(reply::json(&R::show(call.engine(), &call.principal, &record, Some(&sent))?))
}

async fn delete<R: Resource>(call: Call) -> Outcome {
    admin::delete(call.live(), &call.actor(), R::KIND, RecordId(call.id()?)).await?;
    Ok(reply::empty(StatusCode::OK))
}

/// What the API made stays the API's, and what is built in stays so.
pub fn in_place_of(old: Option<&Record>, declaration: Declaration) -> Declared {
    match old {
        Some(old) => Declared { declaration, ..old.declared.clone() },
        None => Declared::new(declaration, Vec::new(), crate::model::Origin::Api),
    }
}
