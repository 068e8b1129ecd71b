//! Lets a request for an unknown client wait until this process has read the database again. Another replica may have
//! stored that client a moment ago.
//!
//! The request does not query the database itself. It waits for the next read by the job that follows the database,
//! so the number of reads does not depend on the number of requests.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{Mutex, mpsc, oneshot},
    time::timeout,
};

use super::Engine;

/// How many requests may wait. Any others go on at once, so that a flood of unknown client ids uses little memory.
const MAX_WAITERS: usize = 256;
/// A request stops waiting after this long, for example when the database is down.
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
    /// Returns the engine after a read that began later than this call, or `None` if that takes too long.
    pub async fn wait_for_next_read(&self) -> Option<Arc<Engine>> {
        let (waiter, answer) = oneshot::channel();
        self.sender.try_send(waiter).ok()?;
        timeout(MAX_WAIT, answer).await.ok()?.ok()
    }

    /// For the job that reads the database. Returns as soon as a request is waiting, or an empty list after
    /// `max_wait`.
    pub async fn waiters(&self, max_wait: Duration) -> Vec<Waiter> {
        let mut waiters = Vec::new();
        let mut receiver = self.receiver.lock().await;
        let _ = timeout(max_wait, receiver.recv_many(&mut waiters, MAX_WAITERS)).await;
        waiters
    }
}
