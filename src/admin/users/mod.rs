//! Lists users for operators, whether they are local or come from a provider or a plugin.
//!
//! `grants` and `applications` show a user what they have authorized.

pub mod applications;
pub mod grants;

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Serialize;

use super::{
    AdminError, AdminResult,
    inventory::{ServiceState, load_records, state_of},
};
use crate::{
    identity::account_user,
    model::{Declaration, JsonObject, LOCAL_PROVIDER, ObjectKind, Record, Timestamp},
    oauth::{Engine, Services},
    registry::Registry,
    store::Account,
};

/// A local user, or a user of an identity provider or plugin.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "User")]
pub struct UserRow {
    pub sub: String,
    pub username: Option<String>,
    /// The file and line of a local user. For any other user, the provider or plugin.
    pub origin: String,
    pub state: ServiceState,
    /// When the user last signed in. Null for a local user.
    pub last_login: Option<Timestamp>,
    pub roles: BTreeSet<String>,
    pub claims: JsonObject,
}

fn local_user_row(registry: &Registry, record: &Record) -> Option<UserRow> {
    let Declaration::User(user) = &record.declared.declaration else { return None };
    let is_stopped = registry.local_user_by_sub(user.sub()).is_none_or(|user| user.is_disabled())
        || registry.enabled_provider(LOCAL_PROVIDER).is_none();
    Some(UserRow {
        sub: user.sub().to_owned(),
        username: Some(user.username.clone()),
        origin: record.declared.origin.to_string(),
        state: state_of(record, is_stopped),
        last_login: None,
        roles: (*user.roles).clone(),
        claims: user.claims.clone(),
    })
}

fn account_row(registry: &Registry, sub: String, mut account: Account) -> UserRow {
    // The flag is cleared so that a disabled user's name, roles and claims are still worked out.
    let disabled = std::mem::take(&mut account.disabled);
    let user = account_user(registry, &sub, &account);
    let state = match user {
        _ if disabled => ServiceState::Disabled,
        Some(_) => ServiceState::Enabled,
        None => ServiceState::Stopped,
    };
    let (username, roles, claims) =
        user.map(|user| (Some(user.username), user.roles, user.claims)).unwrap_or_default();
    let origin = sub.split(':').next().unwrap_or_default().to_owned();
    UserRow { sub, username, origin, state, last_login: Some(account.signed_in_at), roles, claims }
}

/// Lists every user, including removed local users that are within the undo window.
pub async fn list_all(Services { store, clock, .. }: &Services) -> AdminResult<Vec<UserRow>> {
    let (registry, records) = load_records(store, ObjectKind::User, clock.now()).await?;
    let local = records.iter().filter_map(|record| local_user_row(&registry, record));
    let accounts = store.search_accounts("", "", u32::MAX.into()).await?;
    Ok(local.chain(accounts.into_iter().map(|(sub, account)| account_row(&registry, sub, account))).collect())
}

/// Lists up to `limit` users that match `search`, local users first. `search` must be in lower case. `after`
/// is the last `sub` of the previous page, or empty.
pub async fn list_page(
    Engine { registry, services, .. }: &Engine,
    search: &str,
    after: &str,
    limit: u64,
) -> AdminResult<Vec<UserRow>> {
    let starts_in_local_users = after.is_empty() || registry.local_user_by_sub(after).is_some();
    let mut local: Vec<_> =
        registry.users().filter(|user| starts_in_local_users && user.sub() > after).collect();
    local.retain(|user| {
        let claims = ["name", "email"].into_iter().filter_map(|name| user.claims.get(name)?.as_str());
        claims.chain([user.sub(), &user.username]).any(|field| field.to_lowercase().contains(search))
    });
    local.sort_unstable_by_key(|user| user.sub());
    let local = local.into_iter().filter_map(|user| {
        local_user_row(registry, registry.records.get(ObjectKind::User, user.binding.id)?)
    });
    let mut rows: Vec<_> = local.take(limit as usize).collect();

    let accounts_after = if starts_in_local_users { "" } else { after };
    let accounts = services.store.search_accounts(search, accounts_after, limit - rows.len() as u64).await?;
    rows.extend(accounts.into_iter().map(|(sub, account)| account_row(registry, sub, account)));
    Ok(rows)
}

pub async fn find(Engine { registry, services, .. }: &Engine, sub: &str) -> AdminResult<UserRow> {
    if let Some(local) =
        registry.records.named(ObjectKind::User, sub).and_then(|record| local_user_row(registry, record))
    {
        return Ok(local);
    }
    // PostgreSQL rejects a query with NUL in a text value.
    let account = if sub.contains('\0') { None } else { services.store.find_account(sub).await? };
    account.map(|account| account_row(registry, sub.to_owned(), account)).ok_or(AdminError::NotFound("user"))
}
