//! Picks up what other replicas and commands write to the registry, and reports whether the database is available.

use std::{sync::Arc, time::Duration};

use tokio::time::sleep;

use crate::{reconcile::LiveEngine, telemetry::METRICS};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// The shortest time between two polls, however many requests are waiting for one.
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Polls the database. It polls sooner while a request waits for a client that this process does not know yet.
pub async fn run(live: Arc<LiveEngine>) {
    let catch_up = live.engine().services.catch_up.clone();
    let mut was_failing = false;
    loop {
        METRICS.set(|all| &all.database_up, !was_failing);
        sleep(MIN_POLL_INTERVAL).await;
        let waiters = catch_up.waiters(POLL_INTERVAL - MIN_POLL_INTERVAL).await;

        let outcome = live.catch_up().await;
        for waiter in waiters {
            // The waiting request may have ended.
            let _ = waiter.send(live.engine());
        }

        match &outcome {
            Err(cause) if !was_failing => {
                tracing::error!(cause = cause.to_string(), "cannot read changes from the database")
            }
            Ok(()) if was_failing => tracing::info!("the database is back"),
            _ => {}
        }
        was_failing = outcome.is_err();
    }
}
