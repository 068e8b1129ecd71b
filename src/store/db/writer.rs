//! The writer, which implements group commit: writes that arrive during one commit share the next.
//!
//! On SQLite, all writes are batched. On PostgreSQL, only token inserts are, and every other write has its own
//! transaction.

use std::{panic::AssertUnwindSafe, sync::Arc, time::Duration};

use futures_util::{FutureExt, future::BoxFuture};
use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, QueryTrait, SqliteTransactionMode,
    StatementBuilder, TransactionOptions, TransactionTrait, TryGetable, sea_query::UpdateStatement,
};
use tokio::sync::{mpsc, oneshot};

use super::connection::{DbConnection, LONG_TIMEOUT, SHORT_TIMEOUT, timeout_for_statements};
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
/// A batch above this size is cut to a multiple of it, because the database keeps a prepared statement for each size
/// of token insert.
const BATCH_SIZE_STEP: usize = 8;

/// The handle through which everything is written. Clones share one queue.
#[derive(Clone)]
pub struct Writer {
    connection: DbConnection,
    queue: mpsc::Sender<WriteJob>,
    /// Audit events that are inserted in the transaction of each write through this handle.
    events: Option<Arc<[AuditEvent]>>,
    timeout: Duration,
}

enum WriteJob {
    /// A token insert, the most common write. All that are waiting become one statement.
    Token(Box<TokenRow>, oneshot::Sender<Result<()>>),
    Other(Box<dyn WriteOperation>),
}

impl Writer {
    /// Spawns the task that commits the batches.
    pub fn start(connection: DbConnection) -> Self {
        let (queue, jobs) = mpsc::channel(QUEUE_CAPACITY);
        tokio::spawn(commit_batches(connection.clone(), jobs));
        Self { connection, queue, events: None, timeout: LONG_TIMEOUT }
    }

    pub fn connection(&self) -> &DbConnection {
        &self.connection
    }

    pub fn with_audit_events(&self, events: Arc<[AuditEvent]>) -> Self {
        Self { events: Some(events), ..self.clone() }
    }

    pub fn first_audit_event(&self) -> Option<&AuditEvent> {
        self.events.as_deref()?.first()
    }

    pub fn with_timeout_for(&self, statements: usize) -> Self {
        Self { timeout: timeout_for_statements(statements), ..self.clone() }
    }

    /// Runs `work` atomically, and returns once it is durable. An error rolls back all of it.
    pub async fn write<T, F>(&self, work: F) -> Result<T>
    where
        T: Send + 'static,
        F: for<'t> FnOnce(&'t DatabaseTransaction) -> BoxFuture<'t, Result<T>> + Send + 'static,
    {
        let (reply, outcome) = oneshot::channel();
        let pending = PendingWrite { work: Some(work), events: self.events.clone(), outcome: None, reply };
        let value = self.submit(WriteJob::Other(Box::new(pending)), outcome).await?;
        if let Some(events) = &self.events {
            events.iter().for_each(AuditEvent::log);
        }
        Ok(value)
    }

    /// Runs one statement, and returns the number of rows that it changed.
    pub async fn execute(&self, statement: impl StatementBuilder + Send + 'static) -> Result<u64> {
        self.write(|transaction| {
            Box::pin(async move { Ok(transaction.execute(&statement).await?.rows_affected()) })
        })
        .await
    }

    /// Runs one statement with a `RETURNING` clause, and returns the first column of its row, if there is a row.
    pub async fn execute_returning<T: TryGetable + Send + 'static>(
        &self,
        statement: impl StatementBuilder + Send + 'static,
    ) -> Result<Option<T>> {
        self.write(|transaction| {
            Box::pin(async move {
                let row = transaction.query_one(&statement).await?;
                Ok(row.map(|row| row.try_get_by_index(0)).transpose()?)
            })
        })
        .await
    }

    /// Runs an update, and fails with `Conflict` unless it changes exactly one row.
    pub async fn update_one(&self, update: impl QueryTrait<QueryStatement = UpdateStatement>) -> Result<()> {
        let update = update.into_query();
        self.write(|transaction| {
            Box::pin(async move {
                match transaction.execute(&update).await?.rows_affected() {
                    1 => Ok(()),
                    _ => Err(StoreError::Conflict),
                }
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
        self.connection.observe_write(write).await
    }

    async fn dispatch(&self, job: WriteJob) -> Result<()> {
        match job {
            // PostgreSQL groups concurrent commits itself, and a write that waits for a row lock must not delay
            // others.
            WriteJob::Other(mut operation)
                if self.connection.get_database_backend() == DbBackend::Postgres =>
            {
                let own_transaction = Box::pin(async {
                    let transaction = begin(&self.connection.pool()).await?;
                    if operation.run(&transaction).await {
                        transaction.commit().await?;
                    }
                    Ok(())
                });
                let failure = self.connection.with_timeout(self.timeout, own_transaction).await.err();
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

/// Begins a transaction for writing. On SQLite it takes the write lock at once, because a transaction that upgrades
/// its lock later fails without waiting.
pub async fn begin(database: &DatabaseConnection) -> Result<DatabaseTransaction> {
    let options = TransactionOptions {
        sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
        ..Default::default()
    };
    Ok(database.begin_with_options(options).await?)
}

async fn commit_batches(connection: DbConnection, mut queue: mpsc::Receiver<WriteJob>) {
    let mut jobs = Vec::new();
    while !jobs.is_empty() || queue.recv_many(&mut jobs, MAX_BATCH_SIZE).await > 0 {
        let room = MAX_BATCH_SIZE - jobs.len();
        jobs.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(room));
        // Round down, to limit the number of prepared statements. The remaining jobs start the next batch.
        let size = if jobs.len() < BATCH_SIZE_STEP {
            jobs.len()
        } else {
            jobs.len() / BATCH_SIZE_STEP * BATCH_SIZE_STEP
        };

        let mut rows = Vec::new();
        let mut replies = Vec::new();
        let mut operations = Vec::new();
        for job in jobs.drain(..size) {
            match job {
                WriteJob::Token(row, reply) => {
                    rows.push(*row);
                    replies.push(reply);
                }
                WriteJob::Other(operation) => operations.push(operation),
            }
        }

        let pool = connection.pool();
        // A panic must fail only its own batch, and not stop the writer.
        let outcome = AssertUnwindSafe(
            connection.with_timeout(SHORT_TIMEOUT, commit_batch(&pool, rows, &mut operations)),
        )
        .catch_unwind()
        .await
        .unwrap_or_else(|_| Err(StoreError::Unavailable("a write crashed".into())));

        for (index, reply) in replies.into_iter().enumerate() {
            // The caller may have been cancelled.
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

/// Commits the token rows and the operations together. Returns, for each row, whether it was inserted.
async fn commit_batch(
    database: &DatabaseConnection,
    rows: Vec<TokenRow>,
    operations: &mut [Box<dyn WriteOperation>],
) -> Result<Vec<bool>> {
    // A batch of only tokens needs no explicit transaction. If one token is a duplicate, nothing was inserted, and
    // the slower path below finds out which token it is.
    if operations.is_empty() && insert::insert_all_or_none(database, &rows).await? {
        return Ok(vec![true; rows.len()]);
    }

    let transaction = begin(database).await?;
    let inserted = insert::insert_new(&transaction, rows).await?;
    // A savepoint keeps one operation's failure from undoing the others. The savepoints are plain SQL on purpose.
    // After an I/O error SQLite may have rolled back the whole transaction. These statements then fail, whereas
    // sqlx's own savepoints and the commit would succeed.
    if !operations.is_empty() {
        transaction.execute_unprepared("SAVEPOINT operation").await?;
    }
    for operation in operations {
        let succeeded = operation.run(&transaction).await;
        let next = if succeeded { "RELEASE operation; SAVEPOINT operation" } else { "ROLLBACK TO operation" };
        transaction.execute_unprepared(next).await?;
    }
    transaction.commit().await?;
    Ok(inserted)
}

/// A write with any result type. It keeps its result until the transaction has been committed.
trait WriteOperation: Send {
    /// Runs the write in `transaction`, and returns whether it succeeded.
    fn run<'t>(&'t mut self, transaction: &'t DatabaseTransaction) -> BoxFuture<'t, bool>;
    /// Sends the result to the caller.
    fn finish(self: Box<Self>, commit_failure: Option<&StoreError>);
}

/// The `WriteOperation` for one call of `Writer::write`. `run` takes `work` and sets `outcome`.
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
            (Some(Err(error)), _) => Err(error),
            (_, Some(commit_error)) => Err(commit_error.clone()),
            (outcome, None) => outcome.unwrap_or_else(|| Err(stopped())),
        });
    }
}
