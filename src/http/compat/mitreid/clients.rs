//! `/api/clients`. Admins see a client in full, and other users see a summary.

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

/// Clients as a `RestResource`.
pub struct ClientResource;

/// A client: in full for an admin, and as a summary for any other user.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub enum ClientView {
    ForAdmin(Box<ClientBody>),
    ForUser(ClientSummary),
}

/// The fields of a client that any signed-in user may see.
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
    type RequestBody = ClientBody;
    type ResponseBody = ClientView;

    fn declare(
        engine: &Engine,
        _: &Principal,
        body: &ClientBody,
        old: Option<&Record>,
    ) -> Result<DeclaredObject, AdminError> {
        let defaults =
            || engine.registry.scopes().filter(|scope| scope.default).map(|scope| &scope.name).collect();
        let id = non_empty(&body.client_id).unwrap_or_else(random::uuid);
        let scopes = body.scope.clone().unwrap_or_else(defaults);
        let client = body.to_client(id, scopes, old.and_then(client_of))?;
        let mut secret = non_empty(&body.client_secret);
        if secret.is_none() && body.generate_secret == Some(true) {
            secret = Some(client.generate_secret());
        }
        clients::declare_client(&engine.services.vault, client, old, secret.as_deref())
    }

    fn sets_secret(body: &ClientBody) -> bool {
        non_empty(&body.client_secret).is_some() || body.generate_secret == Some(true)
    }

    fn to_response_body(
        engine: &Engine,
        principal: &Principal,
        record: &Record,
        disclosure: Disclosure,
    ) -> Result<ClientView, AdminError> {
        let client = client_of(record).ok_or(AdminError::not_found(Self::KIND))?.clone();
        if principal.is_admin {
            let secret = disclosure.reveal(engine, record)?.map(|secret| secret.value);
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
