//! Batched reads by key. All keys that are requested while one query runs are read by the next query.
//!
//! Nothing is cached. A query starts after each of its callers made its request, so it sees every earlier commit.

use std::{collections::HashMap, hash::Hash, time::Duration};

use futures_util::future::BoxFuture;
use sea_orm::{DatabaseConnection, DbErr};
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};

use super::connection::{AccessKind, DbConnection, SHORT_TIMEOUT, with_metrics};
use crate::store::{Result, StoreError};

const QUEUE_CAPACITY: usize = 4096;
const MAX_BATCH_SIZE: usize = 256;
/// The next batch starts after this time at the latest, so that a query on a dead connection delays only its own
/// callers.
const MAX_WAIT_FOR_PREVIOUS_BATCH: Duration = Duration::from_millis(50);

/// The result of a batch's query: the rows that were found.
pub(in crate::store) type RowsByKey<K, R> = Result<HashMap<K, R>, DbErr>;
type BatchQuery<K, R> = for<'p> fn(&'p DatabaseConnection, Vec<K>) -> BoxFuture<'p, RowsByKey<K, R>>;
type PendingRead<K, R> = (K, oneshot::Sender<Result<Option<R>>>);

/// Reads rows of type `R` by keys of type `K`, in batches.
pub(in crate::store) struct BatchReader<K, R>(mpsc::Sender<PendingRead<K, R>>);

impl<K: Clone + Eq + Hash + Send + Sync + 'static, R: Clone + Send + 'static> BatchReader<K, R> {
    /// Spawns the task that runs `query` for each batch. The task ends when the reader is dropped.
    pub fn start(connection: &DbConnection, query: BatchQuery<K, R>) -> Self {
        let (sender, mut queue) = mpsc::channel(QUEUE_CAPACITY);
        let connection = connection.clone();
        tokio::spawn(async move {
            let mut reads = Vec::new();
            while queue.recv_many(&mut reads, MAX_BATCH_SIZE).await > 0 {
                let batch = tokio::spawn(run_batch(connection.clone(), query, std::mem::take(&mut reads)));
                let _ = timeout(MAX_WAIT_FOR_PREVIOUS_BATCH, batch).await;
            }
        });
        Self(sender)
    }

    pub async fn find(&self, key: K) -> Result<Option<R>> {
        let (reply, outcome) = oneshot::channel();
        let stopped = || StoreError::Unavailable("the reader has stopped".into());
        with_metrics(AccessKind::Read, async {
            self.0.send((key, reply)).await.map_err(|_| stopped())?;
            outcome.await.map_err(|_| stopped())?
        })
        .await
    }
}

async fn run_batch<K: Clone + Eq + Hash, R: Clone>(
    connection: DbConnection,
    query: BatchQuery<K, R>,
    reads: Vec<PendingRead<K, R>>,
) {
    // Repeat keys up to a power of two, so that a connection has few distinct statements to prepare and cache.
    let keys = reads.iter().map(|(key, _)| key.clone()).cycle();
    let keys = keys.take(reads.len().next_power_of_two()).collect();

    let pool = connection.pool();
    let rows: Result<_> =
        connection.with_timeout(SHORT_TIMEOUT, async { Ok(query(&pool, keys).await?) }).await;
    for (key, reply) in reads {
        // The caller may have been cancelled.
        let _ = reply.send(rows.as_ref().map(|rows| rows.get(&key).cloned()).map_err(Clone::clone));
    }
}

/// Drops the keys that contain NUL. PostgreSQL would reject the whole query, and so fail the other keys too.
pub(in crate::store) fn without_nul(keys: Vec<String>) -> impl Iterator<Item = String> {
    keys.into_iter().filter(|key| !key.contains('\0'))
}
