//! The fake host's key-value store.

use std::collections::BTreeMap;

use serde_json::json;

use super::text;
use crate::{Error, Result, Value};

#[derive(Debug, Default)]
pub(super) struct Store {
    now: i64,
    /// Each value, and when it expires.
    entries: BTreeMap<String, (Value, i64)>,
}

impl Store {
    /// Sets the time, and drops the entries that have expired.
    pub fn at(&mut self, now: i64) -> &mut Self {
        self.now = now;
        self.entries.retain(|_, (_, expires)| *expires > now);
        self
    }

    pub fn get(&self, params: &Value) -> Result<Value> {
        Ok(json!({"value": self.entries.get(text(params, "key")?).map(|(value, _)| value)}))
    }

    pub fn take(&mut self, params: &Value) -> Result<Value> {
        Ok(json!({"value": self.entries.remove(text(params, "key")?).map(|(value, _)| value)}))
    }

    pub fn put(&mut self, params: &Value) -> Result<Value> {
        let key = text(params, "key")?;
        let expires = self.expiry(params)?;
        if params["value"].is_null() {
            return Err(Error::invalid_params("`value` must not be null"));
        }
        let stored = params["if_absent"] != true || !self.entries.contains_key(key);
        if stored {
            self.entries.insert(key.to_owned(), (params["value"].clone(), expires));
        }
        Ok(json!({"stored": stored}))
    }

    pub fn increment(&mut self, params: &Value) -> Result<Value> {
        let key = text(params, "key")?;
        let expires = self.expiry(params)?;
        let (value, _) = self.entries.entry(key.to_owned()).or_insert((json!(0), expires));
        let sum = value.as_i64().and_then(|count| count.checked_add(1));
        *value = sum.ok_or_else(|| Error::invalid_params("the key holds no counter"))?.into();
        Ok(json!({"value": value}))
    }

    fn expiry(&self, params: &Value) -> Result<i64> {
        let ttl = params["ttl"].as_u64().filter(|ttl| *ttl >= 1);
        let ttl = ttl.ok_or_else(|| Error::invalid_params("`ttl` must be 1 second or more"))?;
        Ok(self.now.saturating_add_unsigned(ttl))
    }
}
