//! Load shedding: counts connections, requests and buffered bytes against `server.limits`. Over a limit the server
//! answers 503 at once, instead of answering every request late.

use std::{
    fmt::Display,
    num::NonZero,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering},
    },
};

use crate::{
    http::reply::HttpError,
    model::ByteSize,
    oauth::{ErrorCode, Refusal},
    telemetry::METRICS,
};

/// The current load of this process, over all listeners.
#[derive(Default)]
pub struct Load {
    pub connections: LimitCounter,
    /// HTTP/2 streams. `limits.connections` applies to them separately.
    pub streams: LimitCounter,
    pub requests: LimitCounter,
    /// The buffered bytes of large heads and bodies. Without a limit, slow senders could exhaust memory.
    buffered: LimitCounter,
    is_draining: AtomicBool,
}

/// The first bytes of each head and each body do not count as buffered, so a small request is never shed for its size.
const UNCOUNTED_BYTES: usize = 8 << 10;

impl Load {
    /// Grows `permit` to cover a head or body of `size` bytes. Returns false if the budget is used up.
    pub fn reserve_buffer(&self, permit: &mut Option<LoadPermit>, size: usize, limit: ByteSize) -> bool {
        // Reserve in steps. Otherwise, with the budget full, each further byte would shed an admitted request.
        let needed = clamp_to_counter(size.saturating_sub(UNCOUNTED_BYTES).next_multiple_of(UNCOUNTED_BYTES));
        if needed <= permit.as_ref().map_or(0, |permit| permit.amount) {
            return true;
        }
        // Release the old reservation first, so that it does not count against the new one.
        *permit = None;
        *permit = self.buffered.try_acquire_many(needed, buffer_limit(limit));
        permit.is_some()
    }

    /// Whether a body of this declared size could be buffered now. This reserves nothing.
    pub fn has_buffer_space(&self, size: usize, limit: ByteSize) -> bool {
        size <= UNCOUNTED_BYTES || self.buffered.count() < buffer_limit(limit).get()
    }

    /// Whether the server is shutting down.
    pub fn is_draining(&self) -> bool {
        self.is_draining.load(Ordering::Relaxed)
    }

    pub fn begin_drain(&self) {
        self.is_draining.store(true, Ordering::Relaxed);
    }
}

/// Limits an amount to 1 GiB, so that a counter cannot overflow.
fn clamp_to_counter(bytes: usize) -> u32 {
    u32::try_from(bytes).unwrap_or(u32::MAX).min(1 << 30)
}

fn buffer_limit(limit: ByteSize) -> NonZero<u32> {
    NonZero::new(clamp_to_counter(limit.0)).unwrap_or(NonZero::<u32>::MIN)
}

/// Counts the units of a limited resource that are in use.
#[derive(Default)]
pub struct LimitCounter(Arc<AtomicU32>);

/// An amount that is added to a `LimitCounter`, and subtracted again on drop.
pub struct LoadPermit {
    counter: Arc<AtomicU32>,
    amount: u32,
}

impl LimitCounter {
    pub fn count(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn try_acquire(&self, limit: NonZero<u32>) -> Option<LoadPermit> {
        self.try_acquire_many(1, limit)
    }

    /// Succeeds while the counter is below the limit, even if the amount takes it over. Otherwise a large request
    /// could never be admitted.
    fn try_acquire_many(&self, amount: u32, limit: NonZero<u32>) -> Option<LoadPermit> {
        let before = self.0.fetch_add(amount, Ordering::Relaxed);
        let permit = LoadPermit { counter: self.0.clone(), amount };
        // Over the limit, dropping the permit subtracts the amount again.
        if before < limit.get() { Some(permit) } else { None }
    }
}

impl LoadPermit {
    /// Takes this permit out of the count until the returned guard is dropped.
    pub fn suspend(&self) -> Self {
        self.counter.fetch_sub(self.amount, Ordering::Relaxed);
        // Dropping a permit for the negative amount adds the amount back.
        Self { counter: self.counter.clone(), amount: self.amount.wrapping_neg() }
    }
}

impl Drop for LoadPermit {
    fn drop(&mut self) {
        self.counter.fetch_sub(self.amount, Ordering::Relaxed);
    }
}

/// Counts a shed request, and returns its 503. `key` is the key of `server.limits` that was reached.
pub fn shed_request(key: &'static str, limit: impl Display) -> HttpError {
    METRICS.shed_requests.with_label_values(&[key]).inc();
    let description = format!("the server is at server.limits.{key} ({limit}); try again");
    Refusal::new(ErrorCode::Overloaded, description).into()
}
