//! Makes a step of a login happen only once, however often the browser sends its request.
//!
//! After a double click, two requests are in flight, possibly at two replicas, and the browser shows only the response
//! to the second. So the first request claims the step in the database and stores its result there. The second waits
//! for that result.

use std::{pin::pin, time::Duration};

use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{
    crypto::Purpose,
    http::route::HandlerResult,
    model::{Digest, Period},
    oauth::{Engine, Refusal, Services},
    telemetry::Span,
};

/// How long a repeated request still gets the session or the response of the first.
pub const REPEAT_WINDOW: Period = Period::from_secs(30);

/// The stored value of a step that has no result yet. A sealed result never has this value.
const RUNNING: &str = "running";
/// How long the claim of a process that has died blocks its step.
const CLAIM_LIFETIME: Period = Period::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(50);
const MAX_WAIT: Duration = Duration::from_secs(15);

/// One step of one login. Only use it for a user who has authenticated or a request that a quota has counted, because
/// a claim stores a row.
pub struct OnceStep<'e> {
    services: &'e Services,
    key: Digest,
}

impl<'e> OnceStep<'e> {
    /// `identity` has the name of the step, and the values that are the same each time that it is repeated.
    pub fn new(engine: &'e Engine, identity: Value) -> Self {
        let services = &engine.services;
        Self { services, key: services.vault.digest_json(Purpose::BrowserStep, identity) }
    }

    /// Returns the result of the request that did the step. `None` means that the caller has claimed the step, and
    /// must call `finish` or `abandon`.
    pub async fn result_or_claim<T: DeserializeOwned>(&self) -> Result<Option<T>, Refusal> {
        let Services { store, clock, .. } = self.services;
        loop {
            let now = clock.now();
            if store.put_transient_if_absent(self.key, RUNNING.into(), now + CLAIM_LIFETIME, now).await? {
                return Ok(None);
            }
            // There is no result if the other request has abandoned the step.
            if let Some(result) = self.result().await? {
                return Ok(Some(result));
            }
        }
    }

    /// The result of the step, if it was done. If it is running, this waits for it.
    pub async fn result<T: DeserializeOwned>(&self) -> Result<Option<T>, Refusal> {
        let Services { store, clock, vault, .. } = self.services;
        let deadline = tokio::time::Instant::now() + MAX_WAIT;
        while tokio::time::Instant::now() < deadline {
            match store.get_transient(self.key, clock.now()).await?.as_deref() {
                None => return Ok(None),
                Some(RUNNING) => tokio::time::sleep(POLL_INTERVAL).await,
                Some(sealed) => return Ok(Some(vault.open_json(Purpose::BrowserStep, sealed)?)),
            }
        }
        Err(Refusal::unavailable("an earlier request for the same step of this login has not finished"))
    }

    /// Stores the result of the step for `lifetime`.
    pub async fn finish(&self, result: &impl Serialize, lifetime: Period) -> Result<(), Refusal> {
        let Services { store, clock, vault, .. } = self.services;
        let sealed = vault.seal_json(Purpose::BrowserStep, result)?;
        Ok(store.put_transient(self.key, sealed, clock.now() + lifetime).await?)
    }

    /// Gives up the claim of a step that failed, so that it can be tried again.
    pub async fn abandon(&self) {
        let Services { store, clock, .. } = self.services;
        // The caller reports the step's own error. A claim that cannot be deleted expires.
        let _ = store.take_transient(self.key, clock.now()).await;
    }
}

/// Runs a handler to its end, even if the browser closes the connection. A browser does that at the second click,
/// which would otherwise leave a step claimed and half done.
pub async fn run_to_end(handler: impl Future<Output = HandlerResult> + Send + 'static) -> HandlerResult {
    let span = Span::of_current_request();
    let task = tokio::spawn(async move { span.instrument(pin!(handler)).await });
    task.await.map_err(Refusal::server_error)?
}
