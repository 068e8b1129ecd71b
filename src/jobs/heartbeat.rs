//! Writes this replica's heartbeat whenever it is due.

use std::{sync::Arc, time::Duration};

use tokio::time::sleep;

use crate::reconcile::LiveEngine;

const CHECK_INTERVAL: Duration = Duration::from_millis(250);
const RETRY_DELAY: Duration = Duration::from_secs(1);

pub async fn run(live: Arc<LiveEngine>) {
    loop {
        sleep(CHECK_INTERVAL).await;
        let engine = live.engine();
        if live.heartbeat.is_due(engine.services.clock.now()) && live.heartbeat.send(&engine).await.is_err() {
            sleep(RETRY_DELAY).await;
        }
    }
}
