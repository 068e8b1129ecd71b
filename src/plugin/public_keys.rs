//! A short-lived cache of the public keys of a plugin's token formats.
//!
//! Unauthenticated callers can request these keys. Without the cache they could occupy every worker, and leave
//! none to mint tokens.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use serde_json::Value;
use tokio::sync::Mutex;

use super::PluginCallError;

const CACHE_LIFETIME: Duration = Duration::from_secs(1);

type PublicKeysResult = Result<Value, PluginCallError>;

/// The latest result of `public_keys` for each format, with the time it arrived. Errors are cached too.
#[derive(Default)]
pub(super) struct PublicKeyCache(Mutex<HashMap<String, (Instant, PublicKeysResult)>>);

impl PublicKeyCache {
    /// Returns the cached result, or else awaits `fetch`. The lock is held meanwhile, so only one fetch runs at a
    /// time.
    pub async fn get_or_fetch(
        &self,
        format: &str,
        fetch: impl Future<Output = PublicKeysResult>,
    ) -> PublicKeysResult {
        let mut results = self.0.lock().await;
        if let Some((fetched_at, result)) = results.get(format)
            && fetched_at.elapsed() < CACHE_LIFETIME
        {
            return result.clone();
        }
        let result = fetch.await;
        results.insert(format.to_owned(), (Instant::now(), result.clone()));
        result
    }
}
