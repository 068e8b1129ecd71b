//! Group reads, for the rows that validating a token takes. Keys that are asked for while one query runs share
//! the next. Nothing is cached: a query starts after each of its callers asked, so it sees every earlier commit.

use std::{collections::HashMap, hash::Hash, time::Duration};

use futures_util::future::BoxFuture;
use sea_orm::{DatabaseConnection, DbErr};
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};

use super::{
    Result, StoreError, accounts,
    entity::{account, grant},
    grants,
    link::{Link, Operation, PROMPTLY, observed},
    tokens::{self, Found},
};
use crate::model::Digest;

const QUEUE: usize = 4096;
const BATCH: usize = 256;
/// A query on a dead connection must hold up only its own callers.
const PATIENCE: Duration = Duration::from_millis(50);

pub(super) struct Lookups {
    pub tokens: Lookup<Digest, Found>,
    pub grants: Lookup<i64, grant::Model>,
    pub revocations: Lookup<String, ()>,
    /// Of the declared objects that are in service.
    pub epochs: Lookup<i64, i64>,
    pub accounts: Lookup<String, account::Model>,
}

impl Lookups {
    pub fn start(link: &Link) -> Self {
        Self {
            tokens: Lookup::start(link, |pool, keys| Box::pin(tokens::by_digests(pool, keys))),
            grants: Lookup::start(link, |pool, keys| Box::pin(grants::by_ids(pool, keys))),
            revocations: Lookup::start(link, |pool, keys| Box::pin(tokens::revoked_among(pool, keys))),
            epochs: Lookup::start(link, |pool, keys| Box::pin(tokens::epochs_in_service(pool, keys))),
            accounts: Lookup::start(link, |pool, keys| Box::pin(accounts::by_subs(pool, keys))),
        }
    }
}

pub(super) type Rows<K, R> = Result<HashMap<K, R>, DbErr>;
type Query<K, R> = for<'p> fn(&'p DatabaseConnection, Vec<K>) -> BoxFuture<'p, Rows<K, R>>;
type Question<K, R> = (K, oneshot::Sender<Result<Option<R>>>);

pub(super) struct Lookup<K, R>(mpsc::Sender<Question<K, R>>);

impl<K: Clone + Eq + Hash + Send + Sync + 'static, R: Clone + Send + 'static> Lookup<K, R> {
    fn start(link: &Link, query: Query<K, R>) -> Self {
        let ((sender, mut queue), link) = (mpsc::channel(QUEUE), link.clone());
        tokio::spawn(async move {
            let mut questions = Vec::new();
            while queue.recv_many(&mut questions, BATCH).await > 0 {
                let answering = tokio::spawn(answer(link.clone(), query, std::mem::take(&mut questions)));
                let _ = timeout(PATIENCE, answering).await;
            }
        });
        Self(sender)
    }

    pub async fn find(&self, key: K) -> Result<Option<R>> {
        let (reply, outcome) = oneshot::channel();
        let stopped = || StoreError::Unavailable("the reader has stopped".into());
        observed(Operation::Read, async {
            self.0.send((key, reply)).await.map_err(|_| stopped())?;
            outcome.await.map_err(|_| stopped())?
        })
        .await
    }
}

async fn answer<K: Clone + Eq + Hash, R: Clone>(
    link: Link,
    query: Query<K, R>,
    questions: Vec<Question<K, R>>,
) {
    // Filled up with repeats, so that a connection has few statements to prepare and to keep.
    let keys = questions.iter().map(|(key, _)| key.clone()).cycle();
    let (keys, pool) = (keys.take(questions.len().next_power_of_two()).collect(), link.pool());
    let rows: Result<_> = link.within(PROMPTLY, async { Ok(query(&pool, keys).await?) }).await;
    for (key, reply) in questions {
        // A caller that has gone needs no answer.
        let _ = reply.send(rows.as_ref().map(|rows| rows.get(&key).cloned()).map_err(Clone::clone));
    }
}

/// PostgreSQL takes a NUL for a broken query, which would fail every other key in it.
pub(super) fn storable(keys: Vec<String>) -> impl Iterator<Item = String> {
    keys.into_iter().filter(|key| !key.contains('\0'))
}
