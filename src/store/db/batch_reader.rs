//! Group reads, for the rows that validating a token takes. Keys that are asked for while one query runs share
//! the next. Nothing is cached: a query starts after each of its callers asked, so it sees every earlier commit.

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
/// A query on a dead connection must hold up only its own callers.
const MAX_WAIT_FOR_PREVIOUS_BATCH: Duration = Duration::from_millis(50);

pub(in crate::store) type RowsByKey<K, R> = Result<HashMap<K, R>, DbErr>;
type BatchQuery<K, R> = for<'p> fn(&'p DatabaseConnection, Vec<K>) -> BoxFuture<'p, RowsByKey<K, R>>;
type PendingRead<K, R> = (K, oneshot::Sender<Result<Option<R>>>);

pub(in crate::store) struct BatchReader<K, R>(mpsc::Sender<PendingRead<K, R>>);

impl<K: Clone + Eq + Hash + Send + Sync + 'static, R: Clone + Send + 'static> BatchReader<K, R> {
    pub fn start(link: &DbConnection, query: BatchQuery<K, R>) -> Self {
        let ((sender, mut queue), link) = (mpsc::channel(QUEUE_CAPACITY), link.clone());
        tokio::spawn(async move {
            let mut questions = Vec::new();
            while queue.recv_many(&mut questions, MAX_BATCH_SIZE).await > 0 {
                let answering = tokio::spawn(run_batch(link.clone(), query, std::mem::take(&mut questions)));
                let _ = timeout(MAX_WAIT_FOR_PREVIOUS_BATCH, answering).await;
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
    link: DbConnection,
    query: BatchQuery<K, R>,
    questions: Vec<PendingRead<K, R>>,
) {
    // Filled up with repeats, so that a connection has few statements to prepare and to keep.
    let keys = questions.iter().map(|(key, _)| key.clone()).cycle();
    let (keys, pool) = (keys.take(questions.len().next_power_of_two()).collect(), link.pool());
    let rows: Result<_> = link.with_timeout(SHORT_TIMEOUT, async { Ok(query(&pool, keys).await?) }).await;
    for (key, reply) in questions {
        // A caller that has gone needs no answer.
        let _ = reply.send(rows.as_ref().map(|rows| rows.get(&key).cloned()).map_err(Clone::clone));
    }
}

/// PostgreSQL takes a NUL for a broken query, which would fail every other key in it.
pub(in crate::store) fn without_nul(keys: Vec<String>) -> impl Iterator<Item = String> {
    keys.into_iter().filter(|key| !key.contains('\0'))
}
