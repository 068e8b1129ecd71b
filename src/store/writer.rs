//! Group commit. Writes that arrive while one commit is on its way to the disk share the next.

use futures_util::future::BoxFuture;
use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, SqliteTransactionMode,
    StatementBuilder, TransactionOptions, TransactionTrait,
};
use tokio::sync::{mpsc, oneshot};

use super::{
    Result, StoreError,
    tokens::{self, TokenRow},
};

const QUEUE: usize = 4096;
/// Keeps one statement's parameters under both databases' limits.
const BATCH: usize = 512;

#[derive(Clone)]
pub struct Writer {
    database: DatabaseConnection,
    queue: mpsc::Sender<Job>,
}

enum Job {
    /// The commonest write. All that are waiting become one statement.
    Token(Box<TokenRow>, oneshot::Sender<Result<()>>),
    Other(Box<dyn Operation>),
}

impl Writer {
    pub fn start(database: DatabaseConnection) -> Self {
        let (queue, jobs) = mpsc::channel(QUEUE);
        tokio::spawn(commit_batches(database.clone(), jobs));
        Self { database, queue }
    }

    pub fn database(&self) -> &DatabaseConnection {
        &self.database
    }

    /// Runs `work` atomically, and returns once it is durable. An error undoes all of it.
    pub async fn write<T, F>(&self, work: F) -> Result<T>
    where
        T: Send + 'static,
        F: for<'t> FnOnce(&'t DatabaseTransaction) -> BoxFuture<'t, Result<T>> + Send + 'static,
    {
        // PostgreSQL groups concurrent commits itself, and a wait for a row lock must not hold up others.
        if self.database.get_database_backend() == DbBackend::Postgres {
            let transaction = begin(&self.database).await?;
            let value = work(&transaction).await?;
            transaction.commit().await?;
            return Ok(value);
        }
        let (reply, outcome) = oneshot::channel();
        self.submit(Job::Other(Box::new(Pending { work: Some(work), outcome: None, reply })), outcome).await
    }

    /// Writes one statement, and says how many rows it changed.
    pub async fn execute(&self, statement: impl StatementBuilder + Send + 'static) -> Result<u64> {
        self.write(|transaction| {
            Box::pin(async move { Ok(transaction.execute(&statement).await?.rows_affected()) })
        })
        .await
    }

    pub async fn insert_token(&self, row: TokenRow) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        self.submit(Job::Token(Box::new(row), reply), outcome).await
    }

    async fn submit<T>(&self, job: Job, outcome: oneshot::Receiver<Result<T>>) -> Result<T> {
        self.queue.send(job).await.map_err(|_| stopped())?;
        outcome.await.map_err(|_| stopped())?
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

async fn commit_batches(database: DatabaseConnection, mut queue: mpsc::Receiver<Job>) {
    let mut jobs = Vec::new();
    while queue.recv_many(&mut jobs, BATCH).await > 0 {
        let (mut rows, mut replies, mut operations) = (Vec::new(), Vec::new(), Vec::new());
        for job in jobs.drain(..) {
            match job {
                Job::Token(row, reply) => {
                    rows.push(*row);
                    replies.push(reply);
                }
                Job::Other(operation) => operations.push(operation),
            }
        }
        let outcome = commit_batch(&database, rows, &mut operations).await;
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
    operations: &mut [Box<dyn Operation>],
) -> Result<Vec<bool>> {
    let transaction = begin(database).await?;
    let inserted = tokens::insert_new(&transaction, rows).await?;
    for operation in operations {
        // One operation's failure must not undo its neighbours.
        let savepoint = transaction.begin().await?;
        if operation.run(&savepoint).await {
            savepoint.commit().await?;
        } else {
            savepoint.rollback().await?;
        }
    }
    transaction.commit().await?;
    Ok(inserted)
}

/// A write of any result type, which holds its result back until the commit.
trait Operation: Send {
    /// Whether it succeeded.
    fn run<'t>(&'t mut self, transaction: &'t DatabaseTransaction) -> BoxFuture<'t, bool>;
    fn finish(self: Box<Self>, commit_failure: Option<&StoreError>);
}

struct Pending<T, F> {
    work: Option<F>,
    outcome: Option<Result<T>>,
    reply: oneshot::Sender<Result<T>>,
}

impl<T, F> Operation for Pending<T, F>
where
    T: Send,
    F: for<'t> FnOnce(&'t DatabaseTransaction) -> BoxFuture<'t, Result<T>> + Send,
{
    fn run<'t>(&'t mut self, transaction: &'t DatabaseTransaction) -> BoxFuture<'t, bool> {
        Box::pin(async move {
            let Some(work) = self.work.take() else { return false };
            self.outcome.insert(work(transaction).await).is_ok()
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
