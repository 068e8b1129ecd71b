//! Keeps this process's clock in step with the database's, and reports how far the machine's clock differs.

use std::time::Duration;

use tokio::time::sleep;

use crate::{store::Store, telemetry::METRICS};

const SYNC_INTERVAL: Duration = Duration::from_secs(1);
/// The smallest difference between the clocks, or change in that difference, that is logged. In seconds.
const MIN_LOGGED_SKEW: i64 = 2;

/// Returns at once on SQLite, which has no clock of its own.
pub async fn run(store: Store) {
    let mut logged_skew = 0;
    while let Some(skew) = store.clock().skew() {
        METRICS.set(|all| &all.clock_skew, skew);
        if skew.abs() < MIN_LOGGED_SKEW && logged_skew != 0 {
            tracing::info!("this machine's clock agrees with the database's again");
            logged_skew = 0;
        } else if (skew - logged_skew).abs() >= MIN_LOGGED_SKEW {
            tracing::warn!(
                seconds_ahead = skew,
                remedy = "synchronize both clocks, as with NTP",
                "this machine's clock differs from the database's, and Grantry uses the database's"
            );
            logged_skew = skew;
        }
        sleep(SYNC_INTERVAL).await;
        let _ = store.synchronize_clock().await;
    }
}
