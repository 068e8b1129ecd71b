//! How much this process has taken on. Past a limit it says so at once, and does not answer everybody late.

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

#[derive(Default)]
pub struct Load {
    pub connections: LimitCounter,
    /// Of HTTP/2. They are counted like connections, and apart from them.
    pub streams: LimitCounter,
    pub requests: LimitCounter,
    /// Bytes of large requests, which slow senders could otherwise pile up.
    buffered: LimitCounter,
    is_draining: AtomicBool,
}

/// So much of a head, and of a body, is any request's due.
const UNCOUNTED_BYTES: usize = 8 << 10;

impl Load {
    /// Makes room for a head or body that has grown to `size`. `held` keeps it.
    pub fn reserve_buffer(&self, held: &mut Option<LoadPermit>, size: usize, most: ByteSize) -> Option<()> {
        // In steps, or with the budget full each further byte would shed a request that was already let in.
        let needed = clamp_to_counter(size.saturating_sub(UNCOUNTED_BYTES).next_multiple_of(UNCOUNTED_BYTES));
        if needed > held.as_ref().map_or(0, |share| share.1) {
            *held = None;
            *held = Some(self.buffered.try_acquire_many(needed, buffer_limit(most))?);
        }
        Some(())
    }

    /// For a size that is only announced, which takes no room.
    pub fn has_buffer_space(&self, size: usize, most: ByteSize) -> bool {
        size <= UNCOUNTED_BYTES || self.buffered.count() < buffer_limit(most).get()
    }

    pub fn is_draining(&self) -> bool {
        self.is_draining.load(Ordering::Relaxed)
    }

    pub fn begin_drain(&self) {
        self.is_draining.store(true, Ordering::Relaxed);
    }
}

/// Far enough below the end of a tally that it cannot wrap.
fn clamp_to_counter(bytes: usize) -> u32 {
    u32::try_from(bytes).unwrap_or(u32::MAX).min(1 << 30)
}

fn buffer_limit(most: ByteSize) -> NonZero<u32> {
    NonZero::new(clamp_to_counter(most.0)).unwrap_or(NonZero::<u32>::MIN)
}

#[derive(Default)]
pub struct LimitCounter(Arc<AtomicU32>);

/// Takes back its part of a tally when it is dropped.
pub struct LoadPermit(Arc<AtomicU32>, u32);

impl LimitCounter {
    pub fn count(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn try_acquire(&self, most: NonZero<u32>) -> Option<LoadPermit> {
        self.try_acquire_many(1, most)
    }

    /// The last one in may go over, so that nothing is too large to be let in at all.
    fn try_acquire_many(&self, part: u32, most: NonZero<u32>) -> Option<LoadPermit> {
        let before = self.0.fetch_add(part, Ordering::Relaxed);
        Some(LoadPermit(self.0.clone(), part)).filter(|_| before < most.get())
    }
}

impl LoadPermit {
    /// Stops counting for as long as the result is kept.
    pub fn suspend(&self) -> Self {
        self.0.fetch_sub(self.1, Ordering::Relaxed);
        Self(self.0.clone(), self.1.wrapping_neg())
    }
}

impl Drop for LoadPermit {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Ordering::Relaxed);
    }
}

pub fn overloaded(limit: &'static str, most: impl Display) -> HttpError {
    METRICS.shed.with_label_values(&[limit]).inc();
    Refusal::new(ErrorCode::Overloaded, format!("the server is at server.limits.{limit} ({most}); try again"))
        .into()
}
