//! Users from a plugin's own directory. They have accounts, as an upstream provider's users do.

use std::{collections::BTreeSet, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::account_user;
use crate::{
    identity::{User, UserDirectory},
    model::{ADMIN_ROLE, JsonObject, UserBinding},
    plugin::protocol::verdict::PluginIdentity,
    registry::{RegisteredProvider, verified_email},
    store::{Account, AccountUpsert, StoreError},
};

/// No provider's authority reads like this, so a provider that takes the plugin's name inherits nobody.
pub(in crate::identity) const AUTHORITY: &str = "plugin";

/// What the plugin last said.
#[derive(Serialize, Deserialize)]
struct PluginAssertion {
    username: Option<String>,
    roles: BTreeSet<String>,
    claims: JsonObject,
}

impl UserDirectory<'_> {
    /// `None` if they are disabled here.
    pub async fn admit_from_plugin(
        &self,
        plugin: &str,
        identity: PluginIdentity,
    ) -> Result<Option<User>, StoreError> {
        let PluginIdentity { id, username, roles, claims } = identity;
        let (roles, claims) = (roles.as_deref().cloned().unwrap_or_default(), claims.unwrap_or_default());
        let (sub, email) = (format!("{plugin}:{id}"), verified_email(&claims));
        let said = serde_json::from_value(json!(PluginAssertion { username, roles, claims }))?;
        let new = Account::new(AUTHORITY.into(), said, email, self.now);
        Ok(match self.store.upsert_account(sub.clone(), new).await? {
            AccountUpsert::Stored(account) => account_user(self.registry, &sub, &account),
            AccountUpsert::LinkedToAnother => None,
        })
    }
}

pub(in crate::identity) fn plugin_user(plugin: &str, sub: &str, account: &Account) -> Option<User> {
    let PluginAssertion { username, mut roles, claims } =
        PluginAssertion::deserialize(&account.assertion).ok()?;
    roles.remove(ADMIN_ROLE);
    (!account.disabled).then(|| User {
        binding: UserBinding { sub: sub.to_owned(), epoch: account.epoch },
        username: username.unwrap_or_else(|| sub.to_owned()),
        provider: Arc::new(RegisteredProvider::for_plugin(plugin)),
        roles,
        claims,
        asserted_at: Some(account.signed_in_at),
    })
}
