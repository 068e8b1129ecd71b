//! Group commit. Writes that arrive while one commit is on its way to the disk share the next.

use std::{panic::AssertUnwindSafe, sync::Arc, time::Duration};

use futures_util::{FutureExt, future::BoxFuture};
use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, QueryTrait, SqliteTransactionMode,
    StatementBuilder, TransactionOptions, TransactionTrait, sea_query::UpdateStatement,
};
use tokio::sync::{mpsc, oneshot};

use super::connection::{self, DbConnection, LONG_TIMEOUT, SHORT_TIMEOUT};
use crate::{
    store::{
        Result, StoreError,
        operations::audit,
        tokens::insert::{self, TokenRow},
    },
    telemetry::AuditEvent,
};

const QUEUE_CAPACITY: usize = 4096;
const MAX_BATCH_SIZE: usize = 128;
/// Each size of a batch is a statement that the database keeps prepared, so larger ones come only in these steps.
const BATCH_SIZE_STEP: usize = 8;

#[derive(Clone)]
pub struct Writer {
    link: DbConnection,
    queue: mpsc::Sender<WriteJob>,
    /// They join each write.
    events: Option<Arc<[AuditEvent]>>,
    timeout: Duration,
}

enum WriteJob {
    /// The commonest write. All that are waiting become one statement.
    Token(Box<TokenRow>, oneshot::Sender<Result<()>>),
    Other(Box<dyn WriteOperation>),
}

impl Writer {
    pub fn start(link: DbConnection) -> Self {
        let (queue, jobs) = mpsc::channel(QUEUE_CAPACITY);
        tokio::spawn(commit_batches(link.clone(), jobs));
        Self { link, queue, events: None, timeout: LONG_TIMEOUT }
    }

    pub fn link(&self) -> &DbConnection {
        &self.link
    }

    pub fn with_audit_events(&self, events: Arc<[AuditEvent]>) -> Self {
        Self { events: Some(events), ..self.clone() }
    }

    pub fn with_timeout_for(&self, statements: usize) -> Self {
        Self { timeout: connection::timeout_for(statements), ..self.clone() }
    }

    /// Runs `work` atomically, and returns once it is durable. An error undoes all of it.
    pub async fn write<T, F>(&self, work: F) -> Result<T>
    where
        T: Send + 'static,
        F: for<'t> FnOnce(&'t DatabaseTransaction) -> BoxFuture<'t, Result<T>> + Send + 'static,
    {
        let (reply, outcome) = oneshot::channel();
        let pending = PendingWrite { work: Some(work), events: self.events.clone(), outcome: None, reply };
        let value = self.submit(WriteJob::Other(Box::new(pending)), outcome).await?;
        self.events.iter().flat_map(|events| events.iter()).for_each(AuditEvent::log);
        Ok(value)
    }

    /// Writes one statement, and says how many rows it changed.
    pub async fn execute(&self, statement: impl StatementBuilder + Send + 'static) -> Result<u64> {
        self.write(|transaction| {
            Box::pin(async move { Ok(transaction.execute(&statement).await?.rows_affected()) })
        })
        .await
    }

    /// Fails with `Conflict` unless it changes one row.
    pub async fn update_one(&self, update: impl QueryTrait<QueryStatement = UpdateStatement>) -> Result<()> {
        let update = update.into_query();
        self.write(|transaction| {
            Box::pin(async move {
                (transaction.execute(&update).await?.rows_affected() == 1)
                    .then_some(())
                    .ok_or(StoreError::Conflict)
            })
        })
        .await
    }

    pub async fn insert_token(&self, row: TokenRow) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        self.submit(WriteJob::Token(Box::new(row), reply), outcome).await
    }

    async fn submit<T>(&self, job: WriteJob, outcome: oneshot::Receiver<Result<T>>) -> Result<T> {
        let write = async {
            self.dispatch(job).await?;
            outcome.await.map_err(|_| stopped())?
        };
        self.link.observe_write(write).await
    }

    async fn dispatch(&self, job: WriteJob) -> Result<()> {
        match job {
            // PostgreSQL groups concurrent commits itself, and a wait for a row lock must not hold up others.
            WriteJob::Other(mut operation) if self.link.get_database_backend() == DbBackend::Postgres => {
                let alone = Box::pin(async {
                    let transaction = begin(&self.link.pool()).await?;
                    if operation.run(&transaction).await {
                        transaction.commit().await?;
                    }
                    Ok(())
                });
                let failure = self.link.with_timeout(self.timeout, alone).await.err();
                operation.finish(failure.as_ref());
                Ok(())
            }
            job => self.queue.send(job).await.map_err(|_| stopped()),
        }
    }
}

fn stopped() -> StoreError {
    StoreError::Unavailable("the writer has stopped".into())
}

/// SQLite takes its write lock at once: a transaction that upgrades to one later fails without waiting.
pub async fn begin(database: &DatabaseConnection) -> Result<DatabaseTransaction> {
    let options = TransactionOptions {
        sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
        ..Default::default()
    };
    Ok(database.begin_with_options(options).await?)
}

async fn commit_batches(link: DbConnection, mut queue: mpsc::Receiver<WriteJob>) {
    let mut jobs = Vec::new();
    while !jobs.is_empty() || queue.recv_many(&mut jobs, MAX_BATCH_SIZE).await > 0 {
        let room = MAX_BATCH_SIZE - jobs.len();
        jobs.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(room));
        let size = if jobs.len() < BATCH_SIZE_STEP {
            jobs.len()
        } else {
            jobs.len() / BATCH_SIZE_STEP * BATCH_SIZE_STEP
        };
        let (mut rows, mut replies, mut operations) = (Vec::new(), Vec::new(), Vec::new());
        for job in jobs.drain(..size) {
            match job {
                WriteJob::Token(row, reply) => {
                    rows.push(*row);
                    replies.push(reply);
                }
                WriteJob::Other(operation) => operations.push(operation),
            }
        }
        let pool = link.pool();
        // A crash must end no more than its batch.
        let outcome =
            AssertUnwindSafe(link.with_timeout(SHORT_TIMEOUT, commit_batch(&pool, rows, &mut operations)))
                .catch_unwind()
                .await
                .unwrap_or_else(|_| Err(StoreError::Unavailable("a write crashed".into())));
        for (index, reply) in replies.into_iter().enumerate() {
            // A caller that has gone needs no answer.
            let _ = reply.send(match &outcome {
                Ok(inserted) if inserted.get(index) == Some(&true) => Ok(()),
                Ok(_) => Err(StoreError::DuplicateToken),
                Err(error) => Err(error.clone()),
            });
        }
        for operation in operations {
            operation.finish(outcome.as_ref().err());
        }
    }
}

/// Says of each row whether it was inserted.
async fn commit_batch(
    database: &DatabaseConnection,
    rows: Vec<TokenRow>,
    operations: &mut [Box<dyn WriteOperation>],
) -> Result<Vec<bool>> {
    if operations.is_empty() && insert::insert_all(database, &rows).await? {
        return Ok(vec![true; rows.len()]);
    }
    let transaction = begin(database).await?;
    let inserted = insert::insert_new(&transaction, rows).await?;
    // One operation's failure must not undo its neighbours. After an I/O error SQLite may have undone them all the
    // same, and then these statements fail, where sqlx's own savepoints and the commit after them would succeed.
    if !operations.is_empty() {
        transaction.execute_unprepared("SAVEPOINT operation").await?;
    }
    for operation in operations {
        let is_kept = operation.run(&transaction).await;
        let next = if is_kept { "RELEASE operation; SAVEPOINT operation" } else { "ROLLBACK TO operation" };
        transaction.execute_unprepared(next).await?;
    }
    transaction.commit().await?;
    Ok(inserted)
}

/// A write of any result type, which holds its result back until the commit.
trait WriteOperation: Send {
    /// Whether it succeeded.
    fn run<'t>(&'t mut self, transaction: &'t DatabaseTransaction) -> BoxFuture<'t, bool>;
    fn finish(self: Box<Self>, commit_failure: Option<&StoreError>);
}

struct PendingWrite<T, F> {
    work: Option<F>,
    events: Option<Arc<[AuditEvent]>>,
    outcome: Option<Result<T>>,
    reply: oneshot::Sender<Result<T>>,
}

impl<T, F> WriteOperation for PendingWrite<T, F>
where
    T: Send,
    F: for<'t> FnOnce(&'t DatabaseTransaction) -> BoxFuture<'t, Result<T>> + Send,
{
    fn run<'t>(&'t mut self, transaction: &'t DatabaseTransaction) -> BoxFuture<'t, bool> {
        Box::pin(async move {
            let Some(work) = self.work.take() else { return false };
            let outcome = match (work(transaction).await, &self.events) {
                (Ok(value), Some(events)) => audit::insert(transaction, events).await.map(|()| value),
                (outcome, _) => outcome,
            };
            self.outcome.insert(outcome).is_ok()
        })
    }

    fn finish(self: Box<Self>, commit_failure: Option<&StoreError>) {
        let _ = self.reply.send(match (self.outcome, commit_failure) {
            (Some(Err(own)), _) => Err(own),
            (_, Some(shared)) => Err(shared.clone()),
            (outcome, None) => outcome.unwrap_or_else(|| Err(stopped())),
        });
    }
}
