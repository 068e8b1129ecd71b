//! The connection pool, wrapped so that every read and write is measured, has a timeout, and fails at once while
//! PostgreSQL is unreachable.

use std::{
    pin::pin,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use async_trait::async_trait;
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, DbErr, ExecResult, QueryResult, Statement};
use tokio::sync::watch;

use super::sqlite_file::SqliteFile;
use crate::{
    store::{Result, StoreError},
    telemetry::{METRICS, Span},
};

/// The timeout for one statement on a few rows.
pub const SHORT_TIMEOUT: Duration = Duration::from_secs(5);
/// The timeout for any other work, such as reading all declarations of a large config.
pub const LONG_TIMEOUT: Duration = Duration::from_secs(120);
/// How long a request waits for a connection before it is answered with 503.
pub const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(5);

/// The timeout for a transaction with this many statements.
pub fn timeout_for_statements(statements: usize) -> Duration {
    /// Allows for a round trip to a distant server.
    const TIME_PER_STATEMENT: Duration = Duration::from_millis(20);
    LONG_TIMEOUT + TIME_PER_STATEMENT * u32::try_from(statements).unwrap_or(u32::MAX)
}

/// When a query or transaction on this pool last timed out. Shortly after that, the pool pings each connection that
/// returns to it.
#[derive(Clone, Default)]
pub(in crate::store) struct LastTimeout(Arc<Mutex<Option<Instant>>>);

impl LastTimeout {
    fn record(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    }

    /// Whether a connection that returns to the pool now could be the one that timed out.
    pub fn is_recent(&self) -> bool {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .is_some_and(|time| time.elapsed() < SHORT_TIMEOUT)
    }
}

/// A shared handle on a connection pool. Queries that are run on it directly are counted as reads.
#[derive(Clone)]
pub struct DbConnection(pub(in crate::store) Arc<ConnectionState>);

/// The state that a `DbConnection` shares with the watchdog.
pub(in crate::store) struct ConnectionState {
    backend: DbBackend,
    pub pool: ArcSwap<DatabaseConnection>,
    /// The cause of the current outage, if there is one.
    pub outage: watch::Sender<Option<String>>,
    /// Whether any work has succeeded since the watchdog's last check.
    pub has_answered: AtomicBool,
    /// Whether a write has failed since the watchdog's last check because the server is read-only.
    pub was_read_only: AtomicBool,
    pub last_timeout: LastTimeout,
    /// `None` for PostgreSQL.
    file: Option<Arc<SqliteFile>>,
}

/// The `operation` label of the database metrics.
#[derive(Clone, Copy)]
pub enum AccessKind {
    Read,
    Write,
}

impl DbConnection {
    pub(in crate::store) fn to_postgres(pool: DatabaseConnection, last_timeout: LastTimeout) -> Self {
        Self::new(pool, last_timeout, None)
    }

    pub(in crate::store) fn to_sqlite(pool: DatabaseConnection, file: Arc<SqliteFile>) -> Self {
        Self::new(pool, LastTimeout::default(), Some(file))
    }

    fn new(pool: DatabaseConnection, last_timeout: LastTimeout, file: Option<Arc<SqliteFile>>) -> Self {
        Self(Arc::new(ConnectionState {
            backend: pool.get_database_backend(),
            pool: ArcSwap::from_pointee(pool),
            outage: watch::Sender::new(None),
            has_answered: AtomicBool::new(true),
            was_read_only: AtomicBool::new(false),
            last_timeout,
            file,
        }))
    }

    /// The current pool. Work that uses it directly bypasses the metrics and the timeouts.
    pub fn pool(&self) -> Arc<DatabaseConnection> {
        self.0.pool.load_full()
    }

    /// Runs `work`, but fails as soon as the watchdog reports an outage. An abandoned write may still be committed,
    /// like any write whose reply is lost.
    async fn fail_during_outage<T, E: From<StoreError>>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let mut outage = self.0.outage.subscribe();
        let outcome = tokio::select! {
            biased;
            Ok(cause) = outage.wait_for(Option::is_some) => {
                Err(StoreError::Unavailable(cause.clone().unwrap_or_default()).into())
            }
            outcome = work => outcome,
        };
        self.0.has_answered.fetch_or(outcome.is_ok(), Ordering::Relaxed);
        outcome
    }

    /// Runs `work` with a timeout, which catches a single unresponsive connection that the watchdog does not notice.
    ///
    /// On SQLite there is no timeout. This checks instead that the file has not been moved.
    pub async fn with_timeout<T, E: From<StoreError>>(
        &self,
        timeout: Duration,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        if let Some(file) = &self.0.file {
            file.check_not_moved()?;
            return work.await;
        }
        // Keep the future alive until the timeout is recorded, because dropping it releases its connection.
        let mut work = pin!(self.fail_during_outage(work));
        tokio::time::timeout(timeout, work.as_mut()).await.unwrap_or_else(|_| {
            self.0.last_timeout.record();
            Err(StoreError::Unavailable(format!("PostgreSQL gave no answer within {timeout:?}")).into())
        })
    }

    /// Measures a write. If the server turns out to be read-only, the watchdog replaces the connections.
    pub async fn observe_write<T>(&self, write: impl Future<Output = Result<T>>) -> Result<T> {
        let outcome = with_metrics(AccessKind::Write, write).await;
        if let Err(StoreError::ReadOnly) = outcome {
            self.0.was_read_only.store(true, Ordering::Relaxed);
        }
        outcome
    }

    /// Runs a query of `ConnectionTrait` with the timeout and the metrics. That trait must return `DbErr`, so a
    /// `StoreError` is passed on as `DbErr::Custom`.
    async fn read<T>(&self, query: impl Future<Output = Result<T, DbErr>>) -> Result<T, DbErr> {
        let guarded = pin!(self.with_timeout(LONG_TIMEOUT, async { Ok(query.await?) }));
        with_metrics(AccessKind::Read, guarded).await.map_err(|error| match error {
            StoreError::Unavailable(cause) => DbErr::Custom(cause),
            other => DbErr::Custom(other.to_string()),
        })
    }
}

/// Runs `work`, and records its duration, its span and any failure of the database.
pub async fn with_metrics<T>(operation: AccessKind, work: impl Future<Output = Result<T>>) -> Result<T> {
    let (label, name) = match operation {
        AccessKind::Read => ("read", "database read"),
        AccessKind::Write => ("write", "database write"),
    };
    let started = Instant::now();
    let span = Span::for_call(name);
    let outcome = work.await;
    METRICS.database_time.with_label_values(&[label]).observe(started.elapsed().as_secs_f64());
    if let Err(StoreError::Unavailable(_) | StoreError::ReadOnly) = outcome {
        span.fail_if(true);
        METRICS.database_errors.with_label_values(&[label]).inc();
    }
    outcome
}

#[async_trait]
impl ConnectionTrait for DbConnection {
    fn get_database_backend(&self) -> DbBackend {
        self.0.backend
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        self.read(self.pool().execute_raw(statement)).await
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        self.read(self.pool().execute_unprepared(sql)).await
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        self.read(self.pool().query_one_raw(statement)).await
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        self.read(self.pool().query_all_raw(statement)).await
    }
}
