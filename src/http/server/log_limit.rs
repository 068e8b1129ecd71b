//! Rate-limits the log lines of shed requests. A line for each request of a flood would fill the disk, and would cost
//! the time that shedding is meant to save.

use std::{
    num::NonZero,
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering},
    },
};

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};

const LINES_PER_SECOND: NonZero<u32> = NonZero::new(20).unwrap();

static LIMITER: LazyLock<DefaultDirectRateLimiter> =
    LazyLock::new(|| RateLimiter::direct(Quota::per_second(LINES_PER_SECOND)));
static SUPPRESSED: AtomicU64 = AtomicU64::new(0);

/// Returns `None` if the line must be suppressed. Otherwise returns how many were suppressed since the last line.
pub fn try_acquire() -> Option<u64> {
    if LIMITER.check().is_ok() {
        return Some(SUPPRESSED.swap(0, Ordering::Relaxed));
    }
    SUPPRESSED.fetch_add(1, Ordering::Relaxed);
    None
}
