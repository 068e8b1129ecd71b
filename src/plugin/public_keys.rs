//! A format's public keys. Anybody may ask for them, and must not thereby take the workers that mint tokens.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use serde_json::Value;
use tokio::sync::Mutex;

use super::{CallError, Host, Plugin, message::PublicKeys};

const KEPT_FOR: Duration = Duration::from_secs(1);

type Answer = Result<Value, CallError>;

/// By format. It is held during a call.
#[derive(Default)]
pub(super) struct Published(Mutex<HashMap<String, (Instant, Answer)>>);

impl Plugin {
    /// `format` is one of its own.
    pub async fn public_keys(&self, host: &dyn Host, format: &str) -> Answer {
        let mut answers = self.published.0.lock().await;
        if let Some((_, answer)) = answers.get(format).filter(|(given, _)| given.elapsed() < KEPT_FOR) {
            return answer.clone();
        }
        let answer = self.call(host, c"public_keys", &PublicKeys { format }).await;
        answers.insert(format.to_owned(), (Instant::now(), answer.clone()));
        answer
    }
}
