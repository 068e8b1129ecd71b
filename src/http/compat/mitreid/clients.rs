use schemars::JsonSchema;
use serde::Serialize;

use super::{
    client_body::{ClientBody, non_empty},
    resource::RestResource,
};
use crate::{
    admin::{
        AdminError,
        clients::{self, client_of, disclosure::Disclosure},
    },
    http::api::Principal,
    model::{DeclaredObject, ObjectKind, Record, WordSet, random},
    oauth::Engine,
};

pub struct ClientResource;

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub enum ClientView {
    ForAdmin(Box<ClientBody>),
    ForUser(ClientSummary),
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ClientSummary {
    id: i64,
    client_id: String,
    client_name: Option<String>,
    logo_uri: Option<String>,
    scope: WordSet,
    client_description: Option<String>,
}

impl RestResource for ClientResource {
    const KIND: ObjectKind = ObjectKind::Client;
    type Sent = ClientBody;
    type Shown = ClientView;

    fn declare(
        engine: &Engine,
        _: &Principal,
        sent: &ClientBody,
        old: Option<&Record>,
    ) -> Result<DeclaredObject, AdminError> {
        let defaults =
            || engine.registry.scopes().filter(|scope| scope.default).map(|scope| &scope.name).collect();
        let (id, scopes) = (
            non_empty(&sent.client_id).unwrap_or_else(random::uuid),
            sent.scope.clone().unwrap_or_else(defaults),
        );
        let client = sent.to_client(id, scopes, old.and_then(client_of))?;
        let drawn = || (sent.generate_secret == Some(true)).then(|| client.generate_secret());
        let secret = non_empty(&sent.client_secret).or_else(drawn);
        clients::declare_client(&engine.services.vault, client, old, secret.as_deref())
    }

    fn sets_secret(sent: &ClientBody) -> bool {
        non_empty(&sent.client_secret).is_some() || sent.generate_secret == Some(true)
    }

    fn show(
        engine: &Engine,
        to: &Principal,
        record: &Record,
        disclosure: Disclosure,
    ) -> Result<ClientView, AdminError> {
        let client = client_of(record).ok_or(AdminError::not_found(Self::KIND))?.clone();
        if to.is_admin {
            let secret = disclosure.reveal(engine, record)?;
            return Ok(ClientView::ForAdmin(Box::new(ClientBody::from_record(record, client, secret))));
        }
        Ok(ClientView::ForUser(ClientSummary {
            id: record.id.0,
            client_id: client.client_id,
            client_name: client.client_name,
            logo_uri: client.logo_uri,
            scope: client.scopes,
            client_description: client.description,
        }))
    }
}
