//! `/api/whitelist` and `/api/blacklist`.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::resource::{RestResource, declare_new_or_replacement};
use crate::{
    admin::{AdminError, clients::disclosure::Disclosure},
    http::api::Principal,
    model::{Blacklist, Declaration, DeclaredObject, ObjectKind, Record, Whitelist, WordSet},
    oauth::Engine,
};

/// Where an entry comes from. Only admins see this.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "SiteFacts")]
struct SiteOrigin {
    /// The file and line that declare the entry, or the API.
    origin: String,
}

impl SiteOrigin {
    fn for_admin(record: &Record, principal: &Principal) -> Option<Self> {
        principal.is_admin.then(|| Self { origin: record.declared.origin.to_string() })
    }
}

/// Whitelist entries as a `RestResource`.
pub struct WhitelistResource;

/// A whitelist entry: the client gets these scopes without asking the user for consent.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "WhitelistedSite")]
pub struct WhitelistedSiteBody {
    #[serde(skip_deserializing)]
    id: i64,
    /// Who created the entry. Null for an entry that a file declares.
    #[serde(skip_deserializing)]
    creator_user_id: Option<String>,
    client_id: String,
    allowed_scopes: Option<WordSet>,
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    grantry: Option<SiteOrigin>,
}

impl RestResource for WhitelistResource {
    const KIND: ObjectKind = ObjectKind::Whitelist;
    type RequestBody = WhitelistedSiteBody;
    type ResponseBody = WhitelistedSiteBody;

    fn declare(
        engine: &Engine,
        principal: &Principal,
        body: &WhitelistedSiteBody,
        old: Option<&Record>,
    ) -> Result<DeclaredObject, AdminError> {
        let client = engine
            .registry
            .client(&body.client_id)
            .ok_or_else(|| AdminError::Invalid(format!("there is no client {:?}", body.client_id)))?;
        let entry = Whitelist {
            client_id: body.client_id.clone(),
            allowed_scopes: body.allowed_scopes.clone().unwrap_or_default(),
        };
        let mut declared = declare_new_or_replacement(old, Declaration::Whitelist(Arc::new(entry)));
        declared.notes.creator.get_or_insert_with(|| principal.name().to_owned());
        // Bind the entry to this record, so that a later client with the same client id does not inherit the entry.
        declared.notes.client_record_id = Some(client.binding.id.0);
        Ok(declared)
    }

    fn to_response_body(
        _: &Engine,
        principal: &Principal,
        record: &Record,
        _: Disclosure,
    ) -> Result<WhitelistedSiteBody, AdminError> {
        let Declaration::Whitelist(entry) = &record.declared.declaration else {
            return Err(AdminError::not_found(Self::KIND));
        };
        Ok(WhitelistedSiteBody {
            id: record.id.0,
            creator_user_id: record.declared.notes.creator.clone(),
            client_id: entry.client_id.clone(),
            allowed_scopes: Some(entry.allowed_scopes.clone()),
            grantry: SiteOrigin::for_admin(record, principal),
        })
    }
}

/// Blacklist entries as a `RestResource`.
pub struct BlacklistResource;

/// A blacklist entry: a URI that clients may not use.
#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "BlacklistedSite")]
pub struct BlacklistedSiteBody {
    #[serde(skip_deserializing)]
    id: i64,
    uri: String,
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    grantry: Option<SiteOrigin>,
}

impl RestResource for BlacklistResource {
    const KIND: ObjectKind = ObjectKind::Blacklist;
    type RequestBody = BlacklistedSiteBody;
    type ResponseBody = BlacklistedSiteBody;

    fn declare(
        _: &Engine,
        _: &Principal,
        body: &BlacklistedSiteBody,
        old: Option<&Record>,
    ) -> Result<DeclaredObject, AdminError> {
        Ok(declare_new_or_replacement(
            old,
            Declaration::Blacklist(Arc::new(Blacklist { uri: body.uri.clone() })),
        ))
    }

    fn to_response_body(
        _: &Engine,
        principal: &Principal,
        record: &Record,
        _: Disclosure,
    ) -> Result<BlacklistedSiteBody, AdminError> {
        Ok(BlacklistedSiteBody {
            id: record.id.0,
            uri: record.declared.declaration.key().1.to_owned(),
            grantry: SiteOrigin::for_admin(record, principal),
        })
    }
}
