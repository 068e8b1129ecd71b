//! Throttles wrong passwords. The counters are in the database, so more replicas do not allow more guesses.
//!
//! A failure counts for the account, for the address, and for the pair of both. The address and the pair have a
//! limit. The account's counter only adds a delay, or anybody could lock any user out.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
    sync::{Arc, LazyLock, PoisonError, Weak},
    time::Duration,
};

use serde_json::json;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};

use crate::{
    crypto::{CryptoError, Purpose, hashing::slow_hash::BoundedWaitQueue},
    identity::{LoginError, UserDirectory},
    model::{Digest, fold_username},
    store::StoreError,
};

/// The delay for each failure of an account beyond `server.limits.failed_passwords`.
const DELAY_PER_FAILURE: Duration = Duration::from_millis(100);
const MAX_DELAY: Duration = Duration::from_secs(3);

/// Makes `record_outcome` run for one attempt of an address at a time in this process, so that the limit cannot be
/// reached between its check and its count. The first byte of the address's digest picks the lock.
static OUTCOME_LOCKS: [Mutex<()>; 64] = [const { Mutex::const_new(()) }; 64];

/// How many passwords plugins may check at once for one account from one address.
const MAX_CONCURRENT_PER_PAIR: usize = 2;
/// How many passwords plugins may check at once from one address.
const MAX_CONCURRENT_PER_ADDRESS: usize = 32;

/// The attempts that are sleeping through their delay. The queue is bounded, so that a flood of guesses cannot keep any
/// number of requests open.
static WAITING_FOR_DELAY: BoundedWaitQueue = BoundedWaitQueue::new();
/// The attempts that wait for a permit from one of the `SEMAPHORES`. It is bounded for the same reason.
static WAITING_FOR_PERMIT: BoundedWaitQueue = BoundedWaitQueue::new();
/// The semaphores that enforce the two `MAX_CONCURRENT_*` limits in this process, by the key of the pair's or the
/// address's counter. The references are weak, so a semaphore is freed when its last request ends.
static SEMAPHORES: LazyLock<std::sync::Mutex<HashMap<Digest, Weak<Semaphore>>>> =
    LazyLock::new(Default::default);

/// The semaphore for a counter's key. It exists while a request holds one of its permits or waits for one.
fn semaphore_for(key: Digest, permits: usize) -> Arc<Semaphore> {
    let mut semaphores = SEMAPHORES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(semaphore) = semaphores.get(&key).and_then(Weak::upgrade) {
        return semaphore;
    }
    // Remove the entries of freed semaphores only when the map would otherwise grow.
    if semaphores.len() == semaphores.capacity() {
        semaphores.retain(|_, semaphore| semaphore.strong_count() > 0);
    }
    let semaphore = Arc::new(Semaphore::new(permits));
    semaphores.insert(key, Arc::downgrade(&semaphore));
    semaphore
}

async fn acquire_permit(key: Digest, permits: usize) -> Result<OwnedSemaphorePermit, CryptoError> {
    let acquired = WAITING_FOR_PERMIT.wait_for(semaphore_for(key, permits).acquire_owned()).await?;
    acquired.map_err(|_| CryptoError::OperationFailed)
}

/// One attempt to sign in, with the keys of its three counters. The keys are digests, because users sometimes type
/// their password in the username field.
pub struct PasswordAttempt<'a> {
    directory: UserDirectory<'a>,
    /// This account at this address.
    account_at_address: Digest,
    address: Digest,
    account: Digest,
}

/// The state of the counters for an attempt that is within the limits.
pub struct ThrottleStatus {
    /// How long to delay the attempt because of the account's failures from all addresses.
    pub delay: Duration,
    /// Whether this account has failed from this address, so that a success has a counter to reset.
    pub has_earlier_failures: bool,
}

/// What a plugin's verdict on a password means for the counters.
pub enum AttemptOutcome {
    Correct,
    Wrong,
    /// The verdict says nothing about the password, or the failure has been counted already.
    NotCounted,
}

/// The address under which a caller is counted. One IPv6 subscriber has a whole /64.
pub fn network_of(ip: IpAddr) -> IpAddr {
    match ip {
        IpAddr::V4(_) => ip,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

impl<'a> PasswordAttempt<'a> {
    pub fn new(directory: UserDirectory<'a>, username: &str, ip: IpAddr) -> Self {
        let network = network_of(ip);
        let username = fold_username(username);
        let key = |username: Option<&str>, network: Option<IpAddr>| {
            directory
                .vault
                .digest(Purpose::Counter, json!(["password", username, network]).to_string().as_bytes())
        };
        Self {
            directory,
            account_at_address: key(Some(&username), Some(network)),
            address: key(None, Some(network)),
            account: key(Some(&username), None),
        }
    }

    /// An attempt from a browser whose cookie has this proof of an earlier login (see `known_browser`). All three
    /// counters are the proof's own, so failures from elsewhere neither delay nor block the attempt.
    pub(super) fn in_known_browser(directory: UserDirectory<'a>, proof: &str) -> Self {
        let key = |count: &str| {
            directory
                .vault
                .digest_json(Purpose::Counter, json!(["password in a known browser", count, proof]))
        };
        Self { directory, account_at_address: key("pair"), address: key("address"), account: key("account") }
    }

    /// Refuses an attempt that is over a limit, and otherwise waits for its delay.
    pub async fn check_limits_and_wait(&self) -> Result<(), LoginError> {
        let delay = self.check_limits().await?.delay;
        if !delay.is_zero() {
            WAITING_FOR_DELAY.wait_for(tokio::time::sleep(delay)).await?;
        }
        Ok(())
    }

    /// Limits how many passwords a plugin checks at once. Most of a burst of guesses waits here and is then refused,
    /// so it does not reach an external directory that may have its own lockout.
    pub async fn acquire_permits(&self) -> Result<[OwnedSemaphorePermit; 2], LoginError> {
        self.check_limits_and_wait().await?;
        let pair_permit = acquire_permit(self.account_at_address, MAX_CONCURRENT_PER_PAIR).await?;
        let address_permit = acquire_permit(self.address, MAX_CONCURRENT_PER_ADDRESS).await?;
        // The attempts that held the permits may have reached a limit while this one waited.
        self.check_limits().await?;
        Ok([pair_permit, address_permit])
    }

    /// Records the result of a password that a plugin checked. If the limit was reached meanwhile, this fails and the
    /// caller withholds the result, so that parallel guesses cannot exceed the limit.
    pub async fn record_outcome(&self, outcome: AttemptOutcome) -> Result<(), LoginError> {
        let _lock = OUTCOME_LOCKS[usize::from(self.address.0[0]) % OUTCOME_LOCKS.len()].lock().await;
        let status = self.check_limits().await?;
        match outcome {
            AttemptOutcome::Wrong => self.count_failure().await?,
            AttemptOutcome::Correct if status.has_earlier_failures => self.reset_failures().await?,
            AttemptOutcome::Correct | AttemptOutcome::NotCounted => {}
        }
        Ok(())
    }

    /// Reads the counters, and fails with `Throttled` if one has reached its limit.
    pub async fn check_limits(&self) -> Result<ThrottleStatus, LoginError> {
        let UserDirectory { store, settings, now, .. } = self.directory;
        let [pair, address, account] =
            store.read_counters([self.account_at_address, self.address, self.account], now).await?;

        let limits = [
            ("failed_passwords_per_address", settings.limits.failed_passwords_per_address, address),
            ("failed_passwords", settings.limits.failed_passwords, pair),
        ];
        let reached = limits.into_iter().filter(|(_, max, count)| count.value >= max.get().into());
        // If both limits are reached, report the one that lasts longer.
        if let Some((limit, _, count)) = reached.max_by_key(|(_, _, count)| count.resets_at) {
            return Err(LoginError::Throttled { limit, seconds_left: count.resets_at.0 - now.0 });
        }

        let excess =
            u32::try_from(account.value - i64::from(settings.limits.failed_passwords.get())).unwrap_or(0);
        Ok(ThrottleStatus {
            delay: DELAY_PER_FAILURE.saturating_mul(excess).min(MAX_DELAY),
            has_earlier_failures: pair.value > 0,
        })
    }

    pub(super) async fn count_failure(&self) -> Result<(), StoreError> {
        let UserDirectory { store, settings, now, .. } = self.directory;
        // The keys are always in this order, so that two writers cannot deadlock.
        store
            .increment_counters(
                &[self.account, self.address, self.account_at_address],
                now + settings.limits.failed_password_window,
                now,
            )
            .await
    }

    /// Resets the counter of this account at this address.
    pub async fn reset_failures(&self) -> Result<(), StoreError> {
        self.directory.store.reset_counter(self.account_at_address).await
    }
}
