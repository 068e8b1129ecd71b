//! Work that goes on in the background.

use std::{sync::Arc, time::Duration};

use tokio::time::sleep;

use crate::{oauth::Services, reconcile::Live};

const FOLLOW_EVERY: Duration = Duration::from_millis(250);
const WRITE_USES_EVERY: Duration = Duration::from_secs(5);
const SWEEP_EVERY: Duration = Duration::from_secs(60);
/// Between batches, so that a backlog does not crowd out requests.
const SWEEP_PAUSE: Duration = Duration::from_millis(10);

pub fn start(live: &Arc<Live>) {
    tokio::spawn(follow_database(live.clone()));
    tokio::spawn(write_uses(live.engine().services.clone()));
    tokio::spawn(sweep(live.engine().services.clone()));
}

/// Serves what a replica or a command wrote.
async fn follow_database(live: Arc<Live>) {
    let mut failing = false;
    loop {
        sleep(FOLLOW_EVERY).await;
        let outcome = live.catch_up().await;
        match &outcome {
            Err(cause) if !failing => {
                tracing::error!(cause = cause.to_string(), "cannot follow the database")
            }
            Ok(()) if failing => tracing::info!("the database is back"),
            _ => {}
        }
        failing = outcome.is_err();
    }
}

async fn write_uses(Services { store, .. }: Services) {
    loop {
        sleep(WRITE_USES_EVERY).await;
        // They are only shown, and a database that is away is reported elsewhere.
        let _ = store.write_noted_uses().await;
    }
}

async fn sweep(Services { store, clock, .. }: Services) {
    loop {
        let mut rows = 0;
        loop {
            match store.sweep_batch(clock.now()).await {
                Ok(0) => break,
                Ok(deleted) => rows += deleted,
                Err(cause) => break tracing::warn!(cause = cause.to_string(), "cannot sweep"),
            }
            sleep(SWEEP_PAUSE).await;
        }
        if rows > 0 {
            tracing::debug!(rows, "swept");
        }
        sleep(SWEEP_EVERY).await;
    }
}
