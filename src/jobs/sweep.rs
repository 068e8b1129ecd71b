//! Deletes expired rows once a minute.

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

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);
/// After the clock jumps forward, this many sweeps pass before rows are deleted by the new time.
const READINGS_KEPT: usize = 60;

pub async fn run(live: Arc<LiveEngine>) {
    let Services { store, clock, rate_limits, .. } = live.engine().services.clone();
    let mut readings = ClockReadings::default();
    loop {
        rate_limits.iter().for_each(|limits| limits.remove_idle());
        let retention = live.engine().settings().audit.retention;
        match store.sweep(readings.earliest_possible_time(clock.earlier_of_both_clocks()), retention).await {
            Ok(0) => {}
            Ok(rows) => tracing::debug!(rows, "swept"),
            Err(cause) => tracing::warn!(cause = cause.to_string(), "cannot delete expired rows"),
        }
        sleep(SWEEP_INTERVAL).await;
    }
}

/// The wall clock and the monotonic clock at each recent sweep. They protect against a wall clock that jumps
/// forward, since SQLite has no second clock to compare with.
#[derive(Default)]
struct ClockReadings(VecDeque<(Timestamp, Instant)>);

impl ClockReadings {
    /// Adds a reading, and returns the earliest current time that any kept reading implies.
    fn earliest_possible_time(&mut self, now: Timestamp) -> Timestamp {
        if self.0.len() == READINGS_KEPT {
            self.0.pop_front();
        }
        self.0.push_back((now, Instant::now()));
        let estimates = self.0.iter().map(|(time, read)| *time + Period::from_secs(read.elapsed().as_secs()));
        estimates.fold(now, Timestamp::min)
    }
}
