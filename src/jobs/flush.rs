//! Moves buffered data to where it belongs: from memory to the database, and from the database to the log.

use std::time::Duration;

use tokio::time::sleep;

use crate::oauth::Services;

const WRITE_INTERVAL: Duration = Duration::from_secs(5);
const LOG_INTERVAL: Duration = Duration::from_secs(1);

/// Writes what the store has buffered, such as the last uses of clients. This data is only displayed, so a failed write
/// is ignored.
pub async fn write_buffers(Services { store, clock, .. }: Services) {
    loop {
        sleep(WRITE_INTERVAL).await;
        let _ = store.flush_buffers(clock.now()).await;
    }
}

/// Copies the audit events that commands have stored to the server's log.
pub async fn log_command_events(Services { store, .. }: Services) {
    loop {
        let _ = store.log_audit_events_of_commands().await;
        sleep(LOG_INTERVAL).await;
    }
}
