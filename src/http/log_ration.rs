//! A line for each request of a flood would fill the disk, and take the time that turning it away is to save.

use std::{
    num::NonZero,
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering},
    },
};

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};

const LINES_PER_SECOND: NonZero<u32> = NonZero::new(20).unwrap();

static LINES: LazyLock<DefaultDirectRateLimiter> =
    LazyLock::new(|| RateLimiter::direct(Quota::per_second(LINES_PER_SECOND)));
static LEFT_OUT: AtomicU64 = AtomicU64::new(0);

/// If there may be a line now, says how many were left out since the last.
pub fn draw() -> Option<u64> {
    if LINES.check().is_ok() {
        return Some(LEFT_OUT.swap(0, Ordering::Relaxed));
    }
    LEFT_OUT.fetch_add(1, Ordering::Relaxed);
    None
}
