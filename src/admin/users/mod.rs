//! Users of every origin, as an operator needs to see them.

pub mod applications;
pub mod grants;

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Serialize;

use super::{
    AdminError, Result,
    inventory::{ServiceState, load_records, state_of},
};
use crate::{
    identity::account_user,
    model::{Declaration, JsonObject, LOCAL_PROVIDER, ObjectKind, Record, Timestamp},
    oauth::{Engine, Services},
    registry::Registry,
    store::Account,
};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "User")]
pub struct UserRow {
    pub sub: String,
    pub username: Option<String>,
    /// A local user's file and line, or else their provider or plugin.
    pub origin: String,
    pub state: ServiceState,
    /// Of a provider's or a plugin's user.
    pub last_login: Option<Timestamp>,
    pub roles: BTreeSet<String>,
    pub claims: JsonObject,
}

fn local_user_row(registry: &Registry, record: &Record) -> Option<UserRow> {
    let Declaration::User(user) = &record.declared.declaration else { return None };
    let is_stopped = registry.user(user.sub()).is_none_or(|user| user.is_disabled())
        || registry.provider(LOCAL_PROVIDER).is_none();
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

/// With those that were removed and could still return.
pub async fn list_all(Services { store, clock, .. }: &Services) -> Result<Vec<UserRow>> {
    let (registry, records) = load_records(store, ObjectKind::User, clock.now()).await?;
    let local = records.iter().filter_map(|record| local_user_row(&registry, record));
    let accounts = store.search_accounts("", "", u32::MAX.into()).await?;
    Ok(local.chain(accounts.into_iter().map(|(sub, account)| account_row(&registry, sub, account))).collect())
}

/// The local users, and then the others. `after` is the last `sub` of the page before; `text` is in lower case.
pub async fn list_page(
    Engine { registry, services, .. }: &Engine,
    text: &str,
    after: &str,
    most: u64,
) -> Result<Vec<UserRow>> {
    let is_among_locals = after.is_empty() || registry.user(after).is_some();
    let mut local: Vec<_> = registry.users().filter(|user| is_among_locals && user.sub() > after).collect();
    local.retain(|user| {
        let claims = ["name", "email"].into_iter().filter_map(|name| user.claims.get(name)?.as_str());
        claims.chain([user.sub(), &user.username]).any(|own| own.to_lowercase().contains(text))
    });
    local.sort_unstable_by_key(|user| user.sub());
    let local = local.into_iter().filter_map(|user| {
        local_user_row(registry, registry.records.get(ObjectKind::User, user.binding.id)?)
    });
    let mut rows: Vec<_> = local.take(most as usize).collect();
    let accounts = services
        .store
        .search_accounts(text, if is_among_locals { "" } else { after }, most - rows.len() as u64)
        .await?;
    rows.extend(accounts.into_iter().map(|(sub, account)| account_row(registry, sub, account)));
    Ok(rows)
}

pub async fn find(Engine { registry, services, .. }: &Engine, sub: &str) -> Result<UserRow> {
    if let Some(local) =
        registry.records.named(ObjectKind::User, sub).and_then(|record| local_user_row(registry, record))
    {
        return Ok(local);
    }
    let account = if sub.contains('\0') { None } else { services.store.find_account(sub).await? };
    account.map(|account| account_row(registry, sub.to_owned(), account)).ok_or(AdminError::NotFound("user"))
}
