//! The clients that can use a user's account, whether by a grant or by a remembered approval.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::Serialize;

use super::grants::{self, IdPages};
use crate::{
    admin::{AdminError, Result},
    identity::User,
    model::{Timestamp, grant_type},
    oauth::Engine,
    registry::RegisteredClient,
    store::UserItemKind,
    telemetry::Actor,
};

/// With these, a client gets a user's token only by their doing.
const ATTENDED_GRANT_TYPES: [&str; 7] = [
    grant_type::AUTHORIZATION_CODE,
    grant_type::CLIENT_CREDENTIALS,
    grant_type::DEVICE_CODE,
    grant_type::IMPLICIT,
    grant_type::PASSWORD,
    grant_type::REFRESH_TOKEN,
    grant_type::VALIDATE_BEARER,
];

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Application")]
pub struct AuthorizedApplication {
    client_id: String,
    name: String,
    client_uri: Option<String>,
    /// Each scope that it has or may get unasked, with its description.
    scopes: BTreeMap<String, Option<String>>,
    last_used: Timestamp,
    /// A whitelist entry lets it back in unasked, at the user's next visit.
    whitelisted: bool,
    /// It has a grant type with which it can act for the user without asking them.
    unattended: bool,
    /// It is stopped for now. Unless it is withdrawn, its tokens work again once it is not.
    suspended: bool,
}

/// The last used first.
pub async fn list(engine: &Engine, user: Option<&User>) -> Result<Vec<AuthorizedApplication>> {
    let mut all = BTreeMap::new();
    let mut add = |client: &RegisteredClient, scopes: BTreeSet<String>, used: Timestamp| {
        let application = all.entry(client.binding.id.0).or_insert_with(|| AuthorizedApplication {
            client_id: client.client_id.clone(),
            name: client.display_name().to_owned(),
            client_uri: client.client_uri.clone(),
            scopes: BTreeMap::new(),
            last_used: used,
            whitelisted: engine.registry.whitelist(client).is_some(),
            unattended: client.grant_types.iter().any(|name| !ATTENDED_GRANT_TYPES.contains(&name.as_str())),
            suspended: grants::is_suspended(engine, client),
        });
        let description =
            |name: &str| Some(engine.registry.scope(name)?.description.as_ref()?.default_text()?.to_owned());
        application.scopes.extend(scopes.into_iter().map(|name| (name.clone(), description(&name))));
        application.last_used = application.last_used.max(used);
    };
    let mut grants = IdPages::all(UserItemKind::Grants);
    while let Some(ids) = grants.next(engine, user).await? {
        for held in grants::grants_including_suspended(engine, user, &ids).await? {
            let uses = held.tokens.iter().filter_map(|token| token.used_at);
            let used = uses.fold(held.grant.renewed_at, Timestamp::max);
            add(&held.client, held.grant.terms.scopes.into_iter().collect(), used);
        }
    }
    let mut approvals = IdPages::all(UserItemKind::Approvals);
    while let Some(ids) = approvals.next(engine, user).await? {
        for (approval, client) in grants::approvals_including_suspended(engine, user, &ids).await? {
            add(&client, approval.scopes, approval.used_at);
        }
    }
    let mut all: Vec<_> = all.into_values().collect();
    all.sort_by_key(|application| std::cmp::Reverse(application.last_used));
    Ok(all)
}

pub async fn withdraw(engine: &Engine, user: Option<&User>, client_id: &str, by: &Actor) -> Result<()> {
    let is_listed = list(engine, user).await?.iter().any(|application| application.client_id == client_id);
    let (user, client) = user
        .zip(engine.registry.client(client_id))
        .filter(|_| is_listed)
        .ok_or(AdminError::NotFound("application"))?;
    let (store, now) = (&engine.services.store, engine.services.clock.now());
    let mut approvals = store.approvals_of_user(&user.binding, now).await?;
    approvals.retain(|approval| approval.client.id == client.binding.id);
    let store = store.with_audit_events([by.event("application.withdraw", client_id, now)]);
    Ok(store.withdraw_client(&user.binding, client.binding.id, &approvals, now).await?)
}
