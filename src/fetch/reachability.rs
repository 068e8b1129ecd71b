//! Checks that an identity provider is up, before a user's browser is sent there.
//!
//! Anybody can start a login, so all logins share one check for each provider: at most one request is in flight, and
//! its result is reused for a moment.

use std::{collections::HashMap, hash::Hash, sync::Mutex, time::Duration};

use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use tokio::time::{Instant, timeout_at};

use super::{FetchError, lock};
use crate::model::{Period, Timestamp};

/// How long the result of a check is reused.
const CHECK_INTERVAL: Period = Period::from_secs(2);
/// How long logins wait for a check, unless the provider is known to be slower.
const USUAL_WAIT: Duration = Duration::from_secs(3);
const MAX_PROVIDERS: usize = 256;

/// The latest check of each provider. A map that is full is cleared.
pub(super) struct ReachabilityChecks<Key>(Mutex<HashMap<Key, Check>>);

/// One request to a provider, which may still be in flight.
#[derive(Clone)]
struct Check {
    started: Timestamp,
    /// When logins stop waiting for the result. `None` for a provider's first check, because nothing is known of its
    /// speed.
    deadline: Option<Instant>,
    /// How long the provider took to answer.
    result: Shared<BoxFuture<'static, Result<Duration, FetchError>>>,
}

impl<Key> Default for ReachabilityChecks<Key> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<Key: Eq + Hash> ReachabilityChecks<Key> {
    /// Returns the result of the provider's current check. If there is none, `request` is sent as the new check.
    pub async fn run(
        &self,
        provider: Key,
        url: &str,
        request: BoxFuture<'static, Result<(), FetchError>>,
        now: Timestamp,
    ) -> Result<(), FetchError> {
        let check = self.current_or_new(provider, request, now);
        let Some(deadline) = check.deadline else { return check.result.await.map(drop) };
        match timeout_at(deadline, check.result).await {
            Ok(result) => result.map(drop),
            Err(_) => Err(FetchError::transient(url, "has not answered yet")),
        }
    }

    fn current_or_new(
        &self,
        provider: Key,
        request: BoxFuture<'static, Result<(), FetchError>>,
        now: Timestamp,
    ) -> Check {
        let mut checks = lock(&self.0);
        let wait = match checks.get(&provider) {
            None => None,
            Some(last) => match last.result.peek() {
                None => return last.clone(),
                Some(_) if now < last.started + CHECK_INTERVAL => return last.clone(),
                Some(Ok(duration)) => Some(USUAL_WAIT.max(*duration * 2)),
                Some(Err(_)) => Some(USUAL_WAIT),
            },
        };

        let start = Instant::now();
        let result = request.map(move |result| result.map(|()| start.elapsed())).boxed().shared();
        // The request goes on when no login waits for it, so that a provider that has become slow is measured.
        tokio::spawn(result.clone());

        let check = Check { started: now, deadline: wait.map(|wait| start + wait), result };
        if checks.len() >= MAX_PROVIDERS {
            checks.clear();
        }
        checks.insert(provider, check.clone());
        check
    }
}
