//! Delivers back-channel logout notifications to clients, and retries those that fail temporarily.

use std::{collections::HashMap, sync::Arc, time::Duration};

use tokio::{
    task::{Id, JoinSet},
    time::sleep,
};

use crate::{
    model::{Period, RecordId},
    oauth::{Engine, ErrorCode, endpoints::backchannel},
    reconcile::LiveEngine,
    store::{DueLogout, StoreError},
};

const POLL_INTERVAL: Duration = Duration::from_millis(500);
const MAX_CONCURRENT: usize = 64;
/// Keeps one unresponsive client from using every slot.
const MAX_CONCURRENT_PER_CLIENT: usize = 4;
/// The backoff doubles up to its maximum, so these attempts span about a day.
const MAX_ATTEMPTS: i64 = 32;
const FIRST_BACKOFF_SECONDS: u64 = 5;
const MAX_BACKOFF_SECONDS: u64 = 3600;

/// The notifications in progress.
#[derive(Default)]
struct Deliveries {
    tasks: JoinSet<()>,
    /// The client of each task.
    clients: HashMap<Id, RecordId>,
}

pub async fn run(live: Arc<LiveEngine>) {
    let mut running = Deliveries::default();
    loop {
        let _ = running.start_due(live.engine()).await;
        tokio::select! {
            () = sleep(POLL_INTERVAL) => {}
            Some(ended) = running.tasks.join_next_with_id() => {
                running.clients.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
            }
        }
    }
}

impl Deliveries {
    fn is_at_client_limit(&self, client: RecordId) -> bool {
        self.clients.values().filter(|other| **other == client).count() >= MAX_CONCURRENT_PER_CLIENT
    }

    async fn start_due(&mut self, engine: Arc<Engine>) -> Result<(), StoreError> {
        let store = &engine.services.store;
        let now = engine.services.clock.now();
        let busy = self.clients.values().copied().filter(|client| self.is_at_client_limit(*client)).collect();
        for due in store.due_logouts(now, busy, (MAX_CONCURRENT - self.clients.len()) as u64).await? {
            let backoff = Period::from_secs(
                (FIRST_BACKOFF_SECONDS << due.attempts.clamp(0, 20)).min(MAX_BACKOFF_SECONDS),
            );
            // Claiming a logout also schedules its next attempt, so a crash cannot lose it.
            let retry_at = now + engine.settings().limits.outbound_time + backoff;
            let client = due.logout.client;
            if !self.is_at_client_limit(client) && store.claim_logout(&due, retry_at).await? {
                let task = self.tasks.spawn(deliver(engine.clone(), due));
                self.clients.insert(task.id(), client);
            }
        }
        Ok(())
    }
}

/// Makes one attempt, and deletes the pending logout unless it should be retried.
async fn deliver(engine: Arc<Engine>, due: DueLogout) {
    let now = engine.services.clock.now();
    let client = engine
        .registry
        .client_by_record_id(due.logout.client)
        .filter(|client| engine.disabled_reason(client, now).is_none());
    if let Some(client) = client
        && let Err(refusal) = backchannel::notify(&engine, client, &due.logout).await
    {
        let attempt = due.attempts + 1;
        let cause = refusal.reason.as_deref();
        let will_retry = refusal.code == ErrorCode::TemporarilyUnavailable && attempt < MAX_ATTEMPTS;
        tracing::warn!(
            client = client.client_id,
            attempt,
            will_retry,
            cause,
            "cannot deliver a back-channel logout to a client"
        );
        if will_retry {
            return;
        }
    }
    // If this fails, the client is notified twice, which is harmless.
    let _ = engine.services.store.delete_logout(&due).await;
}
