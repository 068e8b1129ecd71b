//! Limits how much an unauthenticated caller can make the server store, fetch or check. The counters are in the
//! database, so more replicas do not raise the limits.

use std::num::NonZero;

use serde_json::{Value, json};

use super::{Caller, Engine, ErrorCode, Refusal};
use crate::{
    crypto::Purpose,
    identity::network_of,
    model::{Digest, Origin, Period},
    registry::RegisteredClient,
};

/// The period in which `server.limits.pending_requests` is counted.
const PENDING_WINDOW: Period = Period::from_secs(600);

/// One limit under `server.limits`, for one caller's address.
pub struct Quota<'e> {
    engine: &'e Engine,
    key: Digest,
    /// The limit's key under `server.limits`.
    name: &'static str,
    max: NonZero<u32>,
    window: Period,
}

impl<'e> Quota<'e> {
    pub fn for_registrations(engine: &'e Engine, caller: &Caller) -> Self {
        let limit = ("registrations", engine.settings().limits.registrations);
        Self::new(engine, caller, Value::Null, limit, Period::from_secs(3600))
    }

    /// Counts the pushed and device requests that are stored for a client, and the request objects that are fetched.
    pub(super) fn for_pending_requests(
        engine: &'e Engine,
        caller: &Caller,
        client: &RegisteredClient,
    ) -> Self {
        let limit = ("pending_requests", engine.settings().limits.pending_requests);
        // Self-registered clients share one counter, because a caller can register any number of them.
        let partition = json!((client.origin != Origin::Registration).then_some(client.binding.id.0));
        Self::new(engine, caller, partition, limit, PENDING_WINDOW)
    }

    pub fn for_upstream_logins(engine: &'e Engine, caller: &Caller) -> Self {
        let limit = ("pending_requests", engine.settings().limits.pending_requests);
        Self::new(engine, caller, "upstream".into(), limit, PENDING_WINDOW)
    }

    pub(super) fn for_user_codes(engine: &'e Engine, caller: &Caller) -> Self {
        let limits = &engine.settings().limits;
        Self::new(
            engine,
            caller,
            Value::Null,
            ("failed_user_codes", limits.failed_user_codes),
            limits.failed_password_window,
        )
    }

    /// `partition` separates the counters that share one limit and one address, such as those of different clients.
    fn new(
        engine: &'e Engine,
        caller: &Caller,
        partition: Value,
        (name, max): (&'static str, NonZero<u32>),
        window: Period,
    ) -> Self {
        let key = engine
            .services
            .vault
            .digest_json(Purpose::Counter, json!([name, partition, network_of(caller.ip)]));
        Self { engine, key, name, max, window }
    }

    /// Counts one use, or refuses it. The limit is checked before the write, so that a refusal costs no write, and
    /// again after it, for requests that raced.
    pub async fn consume(&self) -> Result<(), Refusal> {
        let now = self.engine.services.clock.now();
        self.require_room_for(1).await?;
        self.engine.services.store.increment_counters(&[self.key], now + self.window, now).await?;
        self.require_room_for(0).await
    }

    /// Takes back one use.
    pub async fn refund(&self) -> Result<(), Refusal> {
        Ok(self.engine.services.store.decrement_counter(self.key).await?)
    }

    async fn require_room_for(&self, additional: i64) -> Result<(), Refusal> {
        let Self { engine, key, name, max, window } = *self;
        let now = engine.services.clock.now();
        let [count] = engine.services.store.read_counters([key], now).await?;
        if count.value + additional <= max.get().into() {
            return Ok(());
        }
        let description = format!("too many from this address: server.limits.{name} ({max} in {window})");
        Err(Refusal::new(ErrorCode::Throttled(count.resets_at.0 - now.0), description))
    }
}
