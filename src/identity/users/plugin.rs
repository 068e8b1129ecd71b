//! Users from a plugin's own directory. They have accounts, like the users of an upstream provider.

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

/// The authority of every plugin account. No provider has this authority, so a provider that reuses a plugin's name
/// does not inherit its users.
pub(super) const AUTHORITY: &str = "plugin";

/// What the plugin last asserted about a user. It is stored in the account.
#[derive(Serialize, Deserialize)]
struct PluginAssertion {
    username: Option<String>,
    roles: BTreeSet<String>,
    claims: JsonObject,
}

impl UserDirectory<'_> {
    /// Creates or updates the account of a user that a plugin authenticated. Returns `None` if the account is
    /// disabled.
    pub async fn admit_from_plugin(
        &self,
        plugin: &str,
        identity: PluginIdentity,
    ) -> Result<Option<User>, StoreError> {
        let PluginIdentity { id, username, roles, claims } = identity;
        let roles = roles.as_deref().cloned().unwrap_or_default();
        let claims = claims.unwrap_or_default();
        let sub = format!("{plugin}:{id}");
        let email = verified_email(&claims);

        let assertion = serde_json::from_value(json!(PluginAssertion { username, roles, claims }))?;
        let account = Account::new(AUTHORITY.into(), assertion, email, self.now);
        Ok(match self.store.upsert_account(sub.clone(), account).await? {
            AccountUpsert::Stored(account) => account_user(self.registry, &sub, &account),
            // This does not happen, because only the accounts of a provider are linked to upstream ids.
            AccountUpsert::LinkedToAnother => None,
        })
    }
}

/// Like [`User::readable_name`], for a plugin's account that may be unusable.
pub(super) fn readable_name(sub: &str, account: &Account) -> String {
    let assertion = &account.unmapped_claims;
    let username = assertion.get("username").and_then(|username| username.as_str());
    username.or_else(|| assertion.get("claims")?.get("name")?.as_str()).unwrap_or(sub).to_owned()
}

/// The user of a plugin's account. A plugin cannot give the role `admin`.
pub(super) fn plugin_user(plugin: &str, sub: &str, account: &Account) -> Option<User> {
    let PluginAssertion { username, mut roles, claims } =
        PluginAssertion::deserialize(&account.unmapped_claims).ok()?;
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
