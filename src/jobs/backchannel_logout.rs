//! Telling clients of logouts, until they have heard.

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

const LOOK_EVERY: Duration = Duration::from_millis(500);
const AT_ONCE: usize = 64;
/// So that one client that hangs leaves room for the others.
const AT_ONCE_PER_CLIENT: usize = 4;
/// The wait doubles from the first to the longest, which makes these last about a day.
const ATTEMPTS: i64 = 32;
const FIRST_WAIT: u64 = 5;
const LONGEST_WAIT: u64 = 3600;

#[derive(Default)]
struct Deliveries {
    tasks: JoinSet<()>,
    clients: HashMap<Id, RecordId>,
}

pub async fn deliver(live: Arc<LiveEngine>) {
    let mut running = Deliveries::default();
    loop {
        // A database that is away is reported elsewhere.
        let _ = running.start_due(live.engine()).await;
        tokio::select! {
            () = sleep(LOOK_EVERY) => {}
            Some(ended) = running.tasks.join_next_with_id() => {
                running.clients.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
            }
        }
    }
}

impl Deliveries {
    fn is_busy(&self, client: RecordId) -> bool {
        self.clients.values().filter(|own| **own == client).count() >= AT_ONCE_PER_CLIENT
    }

    async fn start_due(&mut self, engine: Arc<Engine>) -> Result<(), StoreError> {
        let (store, now) = (&engine.services.store, engine.services.clock.now());
        let busy = self.clients.values().copied().filter(|client| self.is_busy(*client)).collect();
        for due in store.due_logouts(now, busy, (AT_ONCE - self.clients.len()) as u64).await? {
            let wait = Period::from_secs((FIRST_WAIT << due.attempts.clamp(0, 20)).min(LONGEST_WAIT));
            // The claim is also the retry, so one that a crash cuts short is made again.
            let (client, retry) = (due.logout.client, now + engine.settings().limits.outbound_time + wait);
            if !self.is_busy(client) && store.claim_logout(&due, retry).await? {
                self.clients.insert(self.tasks.spawn(attempt(engine.clone(), due)).id(), client);
            }
        }
        Ok(())
    }
}

async fn attempt(engine: Arc<Engine>, due: DueLogout) {
    let now = engine.services.clock.now();
    let client = engine
        .registry
        .client_by_id(due.logout.client)
        .filter(|client| engine.disabled_reason(client, now).is_none());
    if let Some(client) = client
        && let Err(refusal) = backchannel::notify(&engine, client, &due.logout).await
    {
        let (attempt, cause) = (due.attempts + 1, refusal.reason.as_deref());
        let will_retry = refusal.code == ErrorCode::TemporarilyUnavailable && attempt < ATTEMPTS;
        tracing::warn!(
            client = client.client_id,
            attempt,
            will_retry,
            cause,
            "a client was not told of a logout"
        );
        if will_retry {
            return;
        }
    }
    // If this fails, the client is told twice, which does no harm.
    let _ = engine.services.store.delete_logout(&due).await;
}
