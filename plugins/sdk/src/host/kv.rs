//! The key-value store: private to the plugin, and shared by all replicas.

use std::any::type_name;
use std::ffi::CStr;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{json, to_value};

use crate::{Error, Host, Result, Value};

#[derive(Deserialize)]
struct ValueResult<T> {
    value: T,
}

#[derive(Deserialize)]
struct PutResult {
    stored: bool,
}

impl Host {
    /// Reads a value or a counter from the plugin's store, which all replicas share.
    pub fn kv_get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.read(c"kv_get", key)
    }

    /// Reads a value and removes it, atomically. Of several concurrent callers, only one gets the value.
    ///
    /// ```
    /// # use grantry_plugin::{Host, Result};
    /// fn offer(host: &Host, code: &str, sub: &str) -> Result<()> {
    ///     host.kv_put(&format!("code:{code}"), sub, 300)
    /// }
    ///
    /// fn redeem(host: &Host, code: &str) -> Result<Option<String>> {
    ///     host.kv_take(&format!("code:{code}"))
    /// }
    /// ```
    pub fn kv_take<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.read(c"kv_take", key)
    }

    /// Stores a value for `ttl` seconds (1 or more), replacing any earlier one. The value is any JSON except
    /// null.
    pub fn kv_put(&self, key: &str, value: impl Serialize, ttl: u64) -> Result<()> {
        let stored = self.put(key, to_value(value)?, ttl, false)?;
        if stored { Ok(()) } else { Err(Error::internal("kv_put: the value was not stored")) }
    }

    /// Like [`kv_put`](Self::kv_put), but returns `false` and changes nothing if the key has a value. Of
    /// several concurrent callers, only one gets `true`.
    ///
    /// ```
    /// # use grantry_plugin::{Host, Result};
    /// fn is_replay(host: &Host, nonce: &str) -> Result<bool> {
    ///     Ok(!host.kv_put_if_absent(&format!("nonce:{nonce}"), true, 600)?)
    /// }
    /// ```
    pub fn kv_put_if_absent(&self, key: &str, value: impl Serialize, ttl: u64) -> Result<bool> {
        self.put(key, to_value(value)?, ttl, true)
    }

    /// Adds one to a counter, atomically, and returns the new count. The counter expires `ttl` seconds after
    /// its first increment.
    ///
    /// ```
    /// # use grantry_plugin::{Host, Result};
    /// fn may_try(host: &Host, username: &str) -> Result<bool> {
    ///     Ok(host.kv_increment(&format!("tries:{username}"), 60)? <= 5)
    /// }
    /// ```
    pub fn kv_increment(&self, key: &str, ttl: u64) -> Result<i64> {
        Ok(self.call::<ValueResult<i64>>(c"kv_increment", &json!({"key": key, "ttl": ttl}))?.value)
    }

    fn read<T: DeserializeOwned>(&self, method: &CStr, key: &str) -> Result<Option<T>> {
        let ValueResult::<Value> { value } = self.call(method, &json!({"key": key}))?;
        // The error quotes neither the key nor the value, because either may be a credential.
        serde_json::from_value(value)
            .map_err(|_| Error::internal(format!("the stored value is not a `{}`", type_name::<T>())))
    }

    fn put(&self, key: &str, value: Value, ttl: u64, if_absent: bool) -> Result<bool> {
        let params = json!({"key": key, "value": value, "ttl": ttl, "if_absent": if_absent});
        Ok(self.call::<PutResult>(c"kv_put", &params)?.stored)
    }
}
