//! How a request that names an unknown client waits for this process to read the database. Another replica may
//! have stored that client a moment ago.
//!
//! A request never reads by itself. It joins the next read of the job that follows the database, so the number of
//! reads does not depend on the number of requests.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{Mutex, mpsc, oneshot},
    time::timeout,
};

use super::Engine;

/// Further requests do not wait, so that a flood of unknown ids holds little memory.
const MAX_WAITERS: usize = 256;
/// A request goes on without an answer after this long, as when the database is away.
const MAX_WAIT: Duration = Duration::from_secs(2);

type Waiter = oneshot::Sender<Arc<Engine>>;

/// The requests that wait for the next read.
pub struct CatchUp {
    sender: mpsc::Sender<Waiter>,
    receiver: Mutex<mpsc::Receiver<Waiter>>,
}

impl Default for CatchUp {
    fn default() -> Self {
        let (sender, receiver) = mpsc::channel(MAX_WAITERS);
        Self { sender, receiver: Mutex::new(receiver) }
    }
}

impl CatchUp {
    /// The engine in service after a read that began later than this call. `None` if that cannot be had soon.
    pub async fn newest_engine(&self) -> Option<Arc<Engine>> {
        let (waiter, answer) = oneshot::channel();
        self.sender.try_send(waiter).ok()?;
        timeout(MAX_WAIT, answer).await.ok()?.ok()
    }

    /// For the job that reads. Returns as soon as a request waits, and with none after `patience`.
    pub async fn waiters(&self, patience: Duration) -> Vec<Waiter> {
        let mut waiters = Vec::new();
        let mut receiver = self.receiver.lock().await;
        let _ = timeout(patience, receiver.recv_many(&mut waiters, MAX_WAITERS)).await;
        waiters
    }
}
