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
/// How long logins wait for a check.
const MAX_WAIT: Duration = Duration::from_secs(3);
const MAX_PROVIDERS: usize = 256;

/// The latest check of each provider. A map that is full is cleared.
pub(super) struct ReachabilityChecks<Key>(Mutex<HashMap<Key, Check>>);

/// One request to a provider, which may still be in flight.
#[derive(Clone)]
struct Check {
    started: Timestamp,
    /// When logins stop waiting for the result.
    deadline: Instant,
    result: Shared<BoxFuture<'static, Result<(), FetchError>>>,
}

impl<Key> Default for ReachabilityChecks<Key> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<Key: Eq + Hash> ReachabilityChecks<Key> {
    /// Returns the result of the provider's current check. If there is none, `request` is sent as the new check.
    ///
    /// A check that is not finished by its deadline passes, because a slow provider can still sign users in.
    pub async fn run(
        &self,
        provider: Key,
        request: BoxFuture<'static, Result<(), FetchError>>,
        now: Timestamp,
    ) -> Result<(), FetchError> {
        let check = self.current_or_new(provider, request, now);
        timeout_at(check.deadline, check.result).await.unwrap_or(Ok(()))
    }

    fn current_or_new(
        &self,
        provider: Key,
        request: BoxFuture<'static, Result<(), FetchError>>,
        now: Timestamp,
    ) -> Check {
        let mut checks = lock(&self.0);
        if let Some(last) = checks.get(&provider) {
            let is_in_flight = last.result.peek().is_none();
            if is_in_flight || now < last.started + CHECK_INTERVAL {
                return last.clone();
            }
        }

        let result = request.shared();
        // The request must go on when no login waits for it, because the next check starts only after it has ended.
        tokio::spawn(result.clone());

        let check = Check { started: now, deadline: Instant::now() + MAX_WAIT, result };
        if checks.len() >= MAX_PROVIDERS {
            checks.clear();
        }
        checks.insert(provider, check.clone());
        check
    }
}
