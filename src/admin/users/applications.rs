//! The clients that have access to a user's account, through a grant or an approval.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::Serialize;

use super::grants::{self, IdPages};
use crate::{
    admin::{AdminError, AdminResult},
    identity::User,
    model::{Timestamp, grant_type},
    oauth::{Engine, authorize::is_declined},
    pages::ENGLISH,
    registry::RegisteredClient,
    store::UserItemKind,
    telemetry::Actor,
};

/// The grant types that cannot give a client a user's token without that user taking part.
const ATTENDED_GRANT_TYPES: [&str; 7] = [
    grant_type::AUTHORIZATION_CODE,
    grant_type::CLIENT_CREDENTIALS,
    grant_type::DEVICE_CODE,
    grant_type::IMPLICIT,
    grant_type::PASSWORD,
    grant_type::REFRESH_TOKEN,
    grant_type::VALIDATE_BEARER,
];

/// A client that has access to the user's account.
#[derive(Serialize, JsonSchema)]
pub struct AuthorizedApplication {
    client_id: String,
    name: String,
    client_uri: Option<String>,
    /// The scopes that the client has or can get without asking the user, each with its description.
    scopes: BTreeMap<String, Option<String>>,
    last_used: Timestamp,
    /// Whether a whitelist entry gives the client access again, without consent, at the user's next visit.
    whitelisted: bool,
    /// Whether the client has a grant type with which it can act for the user without asking.
    unattended: bool,
    /// Whether the client is disabled at present. Its tokens work again when it is enabled, unless the user
    /// withdraws its access.
    suspended: bool,
}

/// The description of a scope, as the consent page would show it in `language`.
pub fn describe_scope(engine: &Engine, name: &str, language: &str) -> Option<String> {
    let description = engine.registry.scope(name)?.description.as_ref()?;
    engine.setup.theme.localize(description, language)
}

/// Lists the user's applications, most recently used first. Their scopes are described in `language`.
pub async fn list(
    engine: &Engine,
    user: Option<&User>,
    language: &str,
) -> AdminResult<Vec<AuthorizedApplication>> {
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
            suspended: grants::is_client_suspended(engine, client),
        });
        for name in scopes {
            application.scopes.entry(name).or_insert_with_key(|name| describe_scope(engine, name, language));
        }
        application.last_used = application.last_used.max(used);
    };

    let mut grants = IdPages::all(UserItemKind::Grants);
    while let Some(ids) = grants.next(engine, user).await? {
        for active in grants::grants_including_suspended(engine, user, &ids).await? {
            let used = active.last_used();
            add(&active.client, active.grant.terms.scopes.into_iter().collect(), used);
        }
    }
    let mut approvals = IdPages::all(UserItemKind::Approvals);
    while let Some(ids) = approvals.next(engine, user).await? {
        for (mut approval, client) in grants::approvals_including_suspended(engine, user, &ids).await? {
            if approval.whitelist.is_some() {
                let now = engine.services.clock.now();
                let own =
                    engine.services.store.find_user_approval(&approval.user, approval.client, now).await?;
                approval.scopes.retain(|name| !is_declined(engine, own.as_ref(), name));
            }
            add(&client, approval.scopes, approval.used_at);
        }
    }

    let mut all: Vec<_> = all.into_values().collect();
    all.sort_by_key(|application| std::cmp::Reverse(application.last_used));
    Ok(all)
}

/// Revokes all of the user's grants and approvals for one client. The scopes that the user has declined stay declined.
pub async fn withdraw(engine: &Engine, user: Option<&User>, client_id: &str, by: &Actor) -> AdminResult<()> {
    let is_listed =
        list(engine, user, ENGLISH).await?.iter().any(|application| application.client_id == client_id);
    if !is_listed {
        return Err(AdminError::NotFound("application"));
    }
    let (user, client) =
        user.zip(engine.registry.client(client_id)).ok_or(AdminError::NotFound("application"))?;
    let store = &engine.services.store;
    let now = engine.services.clock.now();
    let mut approvals = store.approvals_of_user(&user.binding, now).await?;
    approvals.retain(|approval| approval.client.id == client.binding.id);
    let store = store.with_audit_events([by.event("application.withdraw", client_id, now)]);
    Ok(store.withdraw_access_of_client(&user.binding, client.binding.id, &approvals, now).await?)
}
