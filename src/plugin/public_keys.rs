//! A format's public keys. Anybody may ask for them, and must not thereby take the workers that mint tokens.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use serde_json::Value;
use tokio::sync::Mutex;

use super::{HostServices, Plugin, PluginCallError, protocol::message::PublicKeysParams};

const CACHE_LIFETIME: Duration = Duration::from_secs(1);

type PublicKeysResult = Result<Value, PluginCallError>;

/// By format. It is held during a call.
#[derive(Default)]
pub(super) struct PublicKeyCache(Mutex<HashMap<String, (Instant, PublicKeysResult)>>);

impl Plugin {
    /// `format` is one of its own.
    pub async fn public_keys(&self, host: &dyn HostServices, format: &str) -> PublicKeysResult {
        let mut answers = self.public_key_cache.0.lock().await;
        if let Some((_, answer)) = answers.get(format).filter(|(given, _)| given.elapsed() < CACHE_LIFETIME) {
            return answer.clone();
        }
        let answer = self.call(host, c"public_keys", &PublicKeysParams { format }).await;
        answers.insert(format.to_owned(), (Instant::now(), answer.clone()));
        answer
    }
}
