//! Lists users for operators, whether they are local or come from a provider or a plugin.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    admin::{
        AdminError, AdminResult,
        inventory::{ServiceState, load_records, state_of},
    },
    identity::{account_user_or_cause, readable_name_of_account, why_local_user_is_disabled},
    model::{Attribution, Declaration, JsonObject, LocalUser, ObjectKind, Record, Timestamp},
    oauth::{Engine, Services},
    registry::Registry,
    store::{Account, Store},
};

/// The most accounts that are examined for one username.
const MAX_NAMESAKES: u64 = 100;

/// A local user, or a user of an identity provider or plugin.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "User")]
pub struct UserRow {
    pub sub: String,
    pub username: Option<String>,
    /// The name to show: the username, or else the claim `name`, or else the `sub`.
    pub display_name: String,
    /// The file and line of a local user. For any other user, the provider or plugin.
    pub origin: String,
    pub state: ServiceState,
    /// Why the config does not let the user sign in, if their state is `stopped`.
    pub reason: Option<String>,
    /// Who disabled the user, and when. Null if they are not disabled, or if that was not recorded.
    pub stop: Option<Attribution>,
    /// Whether this local user has left the config files. `origin` is then where they were last declared.
    pub removed: bool,
    /// When the user last signed in, if that is known.
    pub last_login: Option<Timestamp>,
    pub roles: BTreeSet<String>,
    pub claims: JsonObject,
}

/// One page of the users who match a search.
pub struct UserPage {
    pub rows: Vec<UserRow>,
    /// The number of users on all pages.
    pub total: u64,
}

fn declared_user(record: &Record) -> Option<&LocalUser> {
    match &record.declared.declaration {
        Declaration::User(user) => Some(user),
        _ => None,
    }
}

async fn local_user_rows(
    registry: &Registry,
    store: &Store,
    records: &[&Record],
) -> AdminResult<Vec<UserRow>> {
    let logins = store.client_uses(&records.iter().map(|record| record.id).collect::<Vec<_>>()).await?;
    let mut rows = Vec::new();
    for record in records {
        let Some(user) = declared_user(record) else { continue };
        let cause = match registry.local_user_by_sub(user.sub()) {
            Some(local) if !record.disabled => why_local_user_is_disabled(registry, local),
            _ => None,
        };
        rows.push(UserRow {
            sub: user.sub().to_owned(),
            username: Some(user.username.clone()),
            display_name: user.username.clone(),
            origin: record.declared.origin.to_string(),
            state: state_of(record, cause.is_some()),
            reason: cause.map(|cause| cause.reason),
            stop: record.disabled_by.as_deref().cloned(),
            removed: record.retirement.is_some(),
            last_login: logins.last_use_of_client(record.id),
            roles: (*user.roles).clone(),
            claims: user.claims.clone(),
        });
    }
    Ok(rows)
}

fn account_row(registry: &Registry, sub: String, mut account: Account) -> UserRow {
    // The flag is cleared so that a disabled user's name, roles and claims are still worked out.
    let disabled = std::mem::take(&mut account.disabled);
    let user = account_user_or_cause(registry, &sub, &account);
    let (state, reason) = match &user {
        _ if disabled => (ServiceState::Disabled, None),
        Ok(_) => (ServiceState::Enabled, None),
        Err(cause) => (ServiceState::Stopped, Some(cause.reason.clone())),
    };
    let (username, roles, claims) =
        user.map(|user| (Some(user.username), user.roles, user.claims)).unwrap_or_default();
    UserRow {
        username,
        display_name: readable_name_of_account(registry, &sub, &account),
        origin: sub.split(':').next().unwrap_or_default().to_owned(),
        state,
        reason,
        stop: account.disabled_by,
        removed: false,
        last_login: Some(account.signed_in_at),
        roles,
        claims,
        sub,
    }
}

/// Lists every user, including the removed local users who are disabled or within the undo window.
pub async fn list_all(Services { store, clock, .. }: &Services) -> AdminResult<Vec<UserRow>> {
    let (registry, records) = load_records(store, ObjectKind::User, clock.now()).await?;
    let mut rows = local_user_rows(&registry, store, &Vec::from_iter(&records)).await?;
    let accounts = store.search_accounts("", "", u32::MAX.into()).await?;
    rows.extend(accounts.into_iter().map(|(sub, account)| account_row(&registry, sub, account)));
    Ok(rows)
}

/// Lists up to `limit` of the users of [`list_all`] that match `search`, local users first. `search` must be in lower
/// case. `after` is the last `sub` of the previous page, or empty.
pub async fn list_page(engine: &Engine, search: &str, after: &str, limit: u64) -> AdminResult<UserPage> {
    let registry = &engine.registry;
    let store = &engine.services.store;
    // The latest logins may still be only in this process's memory.
    store.flush_token_and_client_uses().await?;

    let retired = store.retired_records(ObjectKind::User, engine.services.clock.now()).await?;
    let mut local: Vec<&Record> = registry.records.all(ObjectKind::User).map(|record| &**record).collect();
    // This replica's registry may still have a user whom the database has retired.
    local.extend(retired.iter().filter(|record| registry.records.get(ObjectKind::User, record.id).is_none()));
    local.retain(|record| declared_user(record).is_some_and(|user| matches_search(user, search)));
    let total = local.len() as u64 + store.count_accounts(search).await?;

    let starts_in_local_users = is_among_local_users(engine, after).await?;
    local.retain(|record| starts_in_local_users && record.declared.declaration.key().1 > after);
    local.sort_unstable_by_key(|record| record.declared.declaration.key().1);
    local.truncate(limit as usize);
    let mut rows = local_user_rows(registry, store, &local).await?;

    let accounts_after = if starts_in_local_users { "" } else { after };
    let accounts = store.search_accounts(search, accounts_after, limit - rows.len() as u64).await?;
    rows.extend(accounts.into_iter().map(|(sub, account)| account_row(registry, sub, account)));
    Ok(UserPage { rows, total })
}

fn matches_search(user: &LocalUser, search: &str) -> bool {
    let claims = ["name", "email"].into_iter().filter_map(|name| user.claims.get(name)?.as_str());
    claims.chain([user.sub(), &user.username]).any(|field| field.to_lowercase().contains(search))
}

/// Whether the cursor `after` points into the local users, even if its user has been removed since.
async fn is_among_local_users(Engine { registry, services, .. }: &Engine, after: &str) -> AdminResult<bool> {
    // The `sub` of every account has a colon.
    if !after.contains(':') || registry.local_user_by_sub(after).is_some() {
        return Ok(true);
    }
    let store = &services.store;
    Ok(store.find_removal(ObjectKind::User, after).await?.is_some()
        && store.find_account(after).await?.is_none())
}

/// Finds one of the users of [`list_all`].
pub async fn find(Engine { registry, services, .. }: &Engine, sub: &str) -> AdminResult<UserRow> {
    let not_found = || AdminError::NotFound("user");
    // PostgreSQL rejects a query with NUL in a text value.
    if sub.contains('\0') {
        return Err(not_found());
    }
    let store = &services.store;
    let record = match registry.records.named(ObjectKind::User, sub) {
        Some(active) => Record::clone(active),
        None => match store.find_account(sub).await? {
            Some(account) => return Ok(account_row(registry, sub.to_owned(), account)),
            None => store.find_retired(ObjectKind::User, sub).await?.ok_or_else(not_found)?,
        },
    };
    store.flush_token_and_client_uses().await?;
    local_user_rows(registry, store, &[&record]).await?.pop().ok_or_else(not_found)
}

/// The `sub`s of the users who have exactly this name now, ignoring case.
pub async fn subs_named(Engine { registry, services, .. }: &Engine, name: &str) -> AdminResult<Vec<String>> {
    let mut subs = Vec::from_iter(registry.user_by_username(name).map(|user| user.sub().to_owned()));
    for (sub, account) in services.store.search_accounts(name, "", MAX_NAMESAKES).await? {
        if readable_name_of_account(registry, &sub, &account).to_lowercase() == name.to_lowercase() {
            subs.push(sub);
        }
    }
    Ok(subs)
}
