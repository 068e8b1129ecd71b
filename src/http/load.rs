//! How much this process has taken on. Past a limit it says so at once, and does not answer everybody late.

use std::{
    num::NonZero,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering},
    },
};

use super::reply::Problem;
use crate::{
    oauth::{Code, Refusal},
    telemetry::METRICS,
};

#[derive(Default)]
pub struct Load {
    pub connections: Tally,
    /// Of HTTP/2. They are counted like connections, and apart from them.
    pub streams: Tally,
    pub requests: Tally,
    is_draining: AtomicBool,
}

impl Load {
    pub fn is_draining(&self) -> bool {
        self.is_draining.load(Ordering::Relaxed)
    }

    pub fn begin_drain(&self) {
        self.is_draining.store(true, Ordering::Relaxed);
    }
}

#[derive(Default)]
pub struct Tally(Arc<AtomicU32>);

/// Takes back its part of a tally when it is dropped.
pub struct Share(Arc<AtomicU32>, u32);

impl Tally {
    pub fn count(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn join(&self, most: NonZero<u32>) -> Option<Share> {
        let before = self.0.fetch_add(1, Ordering::Relaxed);
        Some(Share(self.0.clone(), 1)).filter(|_| before < most.get())
    }
}

impl Share {
    /// Stops counting for as long as the result is kept.
    pub fn step_aside(&self) -> Self {
        self.0.fetch_sub(self.1, Ordering::Relaxed);
        Self(self.0.clone(), self.1.wrapping_neg())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Ordering::Relaxed);
    }
}

pub fn overloaded(limit: &'static str, most: NonZero<u32>) -> Problem {
    METRICS.shed.with_label_values(&[limit]).inc();
    Refusal::new(
        Code::TemporarilyUnavailable,
        format!("the server is at server.limits.{limit} ({most}); try again"),
    )
    .into()
}
