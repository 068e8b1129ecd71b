//! The host services `kv_*`, a store of short-lived values for each plugin. Keys are stored as digests and values are
//! sealed, because either may be a one-time code.

use std::num::NonZero;

use serde_json::{Value, json};

use super::{HostServiceError, PluginHost, invalid_params};
use crate::{
    crypto::{CryptoError, Purpose, Vault},
    model::{Digest, Period, Timestamp},
    plugin::{
        Plugin,
        protocol::service::{KvIncrementParams, KvPutParams, KvPutResult, KvValueResult},
    },
};

impl PluginHost<'_> {
    pub(super) async fn kv_get(&self, plugin: &Plugin, key: &str) -> Result<KvValueResult, HostServiceError> {
        let sealed =
            self.engine.services.store.get_transient(self.storage_key(plugin, key), self.now).await?;
        Ok(KvValueResult { value: open(&self.engine.services.vault, sealed.as_deref())? })
    }

    pub(super) async fn kv_take(
        &self,
        plugin: &Plugin,
        key: &str,
    ) -> Result<KvValueResult, HostServiceError> {
        let sealed =
            self.engine.services.store.take_transient(self.storage_key(plugin, key), self.now).await?;
        Ok(KvValueResult { value: open(&self.engine.services.vault, sealed.as_deref())? })
    }

    pub(super) async fn kv_put(
        &self,
        plugin: &Plugin,
        params: KvPutParams,
    ) -> Result<KvPutResult, HostServiceError> {
        let services = &self.engine.services;
        let text = params.value.to_string();
        if params.value.is_null() || text.len() > self.engine.settings().limits.plugin_reply.0 {
            return Err(invalid_params(
                "a `value` must not be null, or larger than server.limits.plugin_reply",
            ));
        }

        let sealed = services.vault.seal(Purpose::PluginValue, text.as_bytes())?;
        let key = self.storage_key(plugin, &params.key);
        let expires = self.expiry(params.ttl);
        let stored = match params.if_absent {
            Some(true) => services.store.put_transient_if_absent(key, sealed, expires, self.now).await?,
            _ => services.store.put_transient(key, sealed, expires).await.map(|()| true)?,
        };
        Ok(KvPutResult { stored })
    }

    pub(super) async fn kv_increment(
        &self,
        plugin: &Plugin,
        params: KvIncrementParams,
    ) -> Result<KvValueResult, HostServiceError> {
        let services = &self.engine.services;
        let vault = services.vault.clone();
        let increment = move |sealed: Option<&str>| {
            let old = open(&vault, sealed).ok()?;
            let new = if old.is_null() { 1 } else { old.as_i64()?.checked_add(1)? };
            Some((vault.seal(Purpose::PluginValue, new.to_string().as_bytes()).ok()?, new))
        };
        let key = self.storage_key(plugin, &params.key);
        let expires = self.expiry(params.ttl);
        let count = services.store.update_transient(key, expires, self.now, increment).await?;
        let count = count.ok_or_else(|| invalid_params("this key's value is not a whole number"))?;
        Ok(KvValueResult { value: count.into() })
    }

    fn storage_key(&self, plugin: &Plugin, key: &str) -> Digest {
        self.engine
            .services
            .vault
            .digest(Purpose::PluginValue, json!([plugin.name, key]).to_string().as_bytes())
    }

    fn expiry(&self, ttl: NonZero<u32>) -> Timestamp {
        self.now + Period::from_secs(ttl.get().into())
    }
}

fn open(vault: &Vault, sealed: Option<&str>) -> Result<Value, CryptoError> {
    let Some(sealed) = sealed else { return Ok(Value::Null) };
    serde_json::from_slice(&vault.open(Purpose::PluginValue, sealed)?).map_err(|_| CryptoError::Damaged)
}
