//! Whitelists and blacklists.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::resource::{RestResource, declare_replacing};
use crate::{
    admin::{AdminError, clients::disclosure::Disclosure},
    http::api::Principal,
    model::{Blacklist, Declaration, DeclaredObject, ObjectKind, Record, Whitelist, WordSet},
    oauth::Engine,
};

/// Shown to admins.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "SiteFacts")]
struct SiteOrigin {
    /// A file and line, or the API.
    origin: String,
}

impl SiteOrigin {
    fn for_admin(record: &Record, to: &Principal) -> Option<Self> {
        to.is_admin.then(|| Self { origin: record.declared.origin.to_string() })
    }
}

pub struct WhitelistResource;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "WhitelistedSite")]
pub struct WhitelistedSiteBody {
    #[serde(skip_deserializing)]
    id: i64,
    /// Who made it. Null for an entry in a file.
    #[serde(skip_deserializing)]
    creator_user_id: Option<String>,
    client_id: String,
    allowed_scopes: Option<WordSet>,
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    grantry: Option<SiteOrigin>,
}

impl RestResource for WhitelistResource {
    const KIND: ObjectKind = ObjectKind::Whitelist;
    type Sent = WhitelistedSiteBody;
    type Shown = WhitelistedSiteBody;

    fn declare(
        engine: &Engine,
        by: &Principal,
        sent: &WhitelistedSiteBody,
        old: Option<&Record>,
    ) -> Result<DeclaredObject, AdminError> {
        let client = engine
            .registry
            .client(&sent.client_id)
            .ok_or_else(|| AdminError::Invalid(format!("there is no client {:?}", sent.client_id)))?;
        let entry = Whitelist {
            client_id: sent.client_id.clone(),
            allowed_scopes: sent.allowed_scopes.clone().unwrap_or_default(),
        };
        let mut declared = declare_replacing(old, Declaration::Whitelist(Arc::new(entry)));
        declared.notes.creator.get_or_insert_with(|| by.name().to_owned());
        declared.notes.client = Some(client.binding.id.0);
        Ok(declared)
    }

    fn show(
        _: &Engine,
        to: &Principal,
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
            grantry: SiteOrigin::for_admin(record, to),
        })
    }
}

pub struct BlacklistResource;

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
    type Sent = BlacklistedSiteBody;
    type Shown = BlacklistedSiteBody;

    fn declare(
        _: &Engine,
        _: &Principal,
        sent: &BlacklistedSiteBody,
        old: Option<&Record>,
    ) -> Result<DeclaredObject, AdminError> {
        Ok(declare_replacing(old, Declaration::Blacklist(Arc::new(Blacklist { uri: sent.uri.clone() }))))
    }

    fn show(
        _: &Engine,
        to: &Principal,
        record: &Record,
        _: Disclosure,
    ) -> Result<BlacklistedSiteBody, AdminError> {
        Ok(BlacklistedSiteBody {
            id: record.id.0,
            uri: record.declared.declaration.key().1.to_owned(),
            grantry: SiteOrigin::for_admin(record, to),
        })
    }
}
