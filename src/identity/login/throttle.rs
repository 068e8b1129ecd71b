//! Counting wrong passwords. The counts are in the database, so that more replicas give no more guesses.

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

const DELAY_PER_FAILURE: Duration = Duration::from_millis(100);
const MAX_DELAY: Duration = Duration::from_secs(3);

/// Attempts from one address are concluded one at a time.
static CONCLUDING: [Mutex<()>; 64] = [const { Mutex::const_new(()) }; 64];

/// How many guesses a plugin checks at once: for one account from one address, and from one address.
const AT_ONCE: [usize; 2] = [2, 32];

static SLOWED: BoundedWaitQueue = BoundedWaitQueue::new();
static AT_GATES: BoundedWaitQueue = BoundedWaitQueue::new();
static GATES: LazyLock<std::sync::Mutex<HashMap<Digest, Weak<Semaphore>>>> = LazyLock::new(Default::default);

/// It lasts while somebody holds one of its places, or waits for one.
fn gate(key: Digest, places: usize) -> Arc<Semaphore> {
    let mut gates = GATES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(gate) = gates.get(&key).and_then(Weak::upgrade) {
        return gate;
    }
    if gates.len() == gates.capacity() {
        gates.retain(|_, gate| gate.strong_count() > 0);
    }
    let gate = Arc::new(Semaphore::new(places));
    gates.insert(key, Arc::downgrade(&gate));
    gate
}

/// One attempt. Its keys are digests, since a username is sometimes a password in the wrong field.
pub struct PasswordAttempt<'a> {
    directory: UserDirectory<'a>,
    pair: Digest,
    address: Digest,
    account: Digest,
}

pub struct ThrottleStatus {
    /// What failures from other addresses cost. They never lock an account, or anybody could lock out anybody.
    pub delay: Duration,
    pub has_earlier_failures: bool,
}

/// One IPv6 subscriber has a whole /64.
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
            pair: key(Some(&username), Some(network)),
            address: key(None, Some(network)),
            account: key(Some(&username), None),
        }
    }

    /// One in a browser that has this proof of an earlier login. All its counts are that browser's own.
    pub(in crate::identity) fn in_known_browser(directory: UserDirectory<'a>, proof: &str) -> Self {
        let key = |count: &str| {
            directory
                .vault
                .digest_json(Purpose::Counter, json!(["password in a known browser", count, proof]))
        };
        Self { directory, pair: key("pair"), address: key("address"), account: key("account") }
    }

    pub async fn wait_for_delay(&self) -> Result<(), LoginError> {
        let delay = self.check_limits().await?.delay;
        if !delay.is_zero() {
            SLOWED.wait_for(tokio::time::sleep(delay)).await?;
        }
        Ok(())
    }

    /// For a password that somebody else checks. A burst of guesses waits here, and is refused before most of it
    /// reaches a directory that may have a lockout of its own.
    pub async fn acquire_permits(&self) -> Result<[OwnedSemaphorePermit; 2], LoginError> {
        self.wait_for_delay().await?;
        let place = async |key: Digest, places: usize| {
            AT_GATES
                .wait_for(gate(key, places).acquire_owned())
                .await?
                .map_err(|_| CryptoError::OperationFailed)
        };
        let places = [place(self.pair, AT_ONCE[0]).await?, place(self.address, AT_ONCE[1]).await?];
        self.check_limits().await.map(|_| places)
    }

    /// Once it is checked. Past the limit the outcome is withheld, so that guesses
    /// sent all at once gain nothing.
    pub async fn record_outcome(&self, is_right: bool, is_wrong: bool) -> Result<(), LoginError> {
        let _turn = CONCLUDING[usize::from(self.address.0[0]) % CONCLUDING.len()].lock().await;
        let allowance = self.check_limits().await?;
        if is_wrong {
            self.count_failure().await?;
        } else if is_right && allowance.has_earlier_failures {
            self.reset_failures().await?;
        }
        Ok(())
    }

    pub async fn check_limits(&self) -> Result<ThrottleStatus, LoginError> {
        let UserDirectory { store, settings, now, .. } = self.directory;
        let [pair, address, account] =
            store.read_counters([self.pair, self.address, self.account], now).await?;
        let limits = [
            ("failed_passwords_per_address", settings.limits.failed_passwords_per_address, address),
            ("failed_passwords", settings.limits.failed_passwords, pair),
        ];
        let reached = limits.into_iter().filter(|(_, most, count)| count.value >= most.get().into());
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

    pub(in crate::identity) async fn count_failure(&self) -> Result<(), StoreError> {
        let UserDirectory { store, settings, now, .. } = self.directory;
        // Always in this order, so that two writers cannot wait for each other's rows.
        store
            .increment_counters(
                &[self.account, self.address, self.pair],
                now + settings.limits.failed_password_window,
                now,
            )
            .await
    }

    pub async fn reset_failures(&self) -> Result<(), StoreError> {
        self.directory.store.reset_counter(self.pair).await
    }
}
