//! Deleting what has expired, once a minute.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::time::sleep;

use crate::{
    model::{Period, Timestamp},
    oauth::Services,
    reconcile::LiveEngine,
};

const SWEEP_EVERY: Duration = Duration::from_secs(60);
/// For how many rounds the clock must keep a forward jump before rows are deleted by it.
const ROUNDS_TO_BELIEVE_A_JUMP: usize = 60;

pub async fn sweep(live: Arc<LiveEngine>) {
    let Services { store, clock, rate_limits, .. } = live.engine().services.clone();
    let mut readings = ClockReadings::default();
    loop {
        rate_limits.iter().for_each(|limits| limits.remove_idle());
        let retention = live.engine().settings().audit.retention;
        match store.sweep(readings.surely_past(clock.earliest()), retention).await {
            Ok(0) => {}
            Ok(rows) => tracing::debug!(rows, "swept"),
            Err(cause) => tracing::warn!(cause = cause.to_string(), "cannot sweep"),
        }
        sleep(SWEEP_EVERY).await;
    }
}

/// The time of day at each recent round. SQLite has no second clock to hold a jump of this machine's against.
#[derive(Default)]
struct ClockReadings(VecDeque<(Timestamp, Instant)>);

impl ClockReadings {
    /// Adds a reading, and gives the earliest time that it can be by any of them.
    fn surely_past(&mut self, now: Timestamp) -> Timestamp {
        if self.0.len() == ROUNDS_TO_BELIEVE_A_JUMP {
            self.0.pop_front();
        }
        self.0.push_back((now, Instant::now()));
        let estimates = self.0.iter().map(|(time, read)| *time + Period::from_secs(read.elapsed().as_secs()));
        estimates.fold(now, Timestamp::min)
    }
}
