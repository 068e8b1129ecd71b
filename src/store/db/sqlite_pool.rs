//! Opening connections to SQLite: one that writes, and a pool that reads.

use std::{path::Path, time::Duration};

use sea_orm::{
    DatabaseConnection, SqlxSqliteConnector,
    sqlx::{
        self, ConnectOptions,
        sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous},
    },
};

use super::connection::ACQUIRE_TIMEOUT;

const SQLITE_READERS: u32 = 4;
/// How long SQLite's writer waits for another process's transaction.
const BUSY_TIMEOUT: Duration = Duration::from_secs(30);
/// In bytes. Without a limit, the write-ahead log would stay as large as the largest import made it.
const WAL_SIZE_LIMIT: u32 = 64 << 20;

/// Opens the connection that writes and the pool that reads, in that order.
pub(super) async fn sqlite_pools(path: &Path) -> sqlx::Result<(DatabaseConnection, DatabaseConnection)> {
    let options = SqliteConnectOptions::new()
        .filename(path)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(BUSY_TIMEOUT)
        .pragma("journal_size_limit", WAL_SIZE_LIMIT.to_string())
        .disable_statement_logging();
    let pool = |size| {
        SqlitePoolOptions::new()
            .max_connections(size)
            .test_before_acquire(false)
            .acquire_timeout(ACQUIRE_TIMEOUT)
    };
    let mut attempts_left = 100;
    let writer = loop {
        // Switching to WAL does not wait for the busy timeout, so two first starts can collide.
        match pool(1)
            .acquire_timeout(BUSY_TIMEOUT)
            .connect_with(options.clone().journal_mode(SqliteJournalMode::Wal))
            .await
        {
            Err(error) if attempts_left > 0 && is_busy(&error) => attempts_left -= 1,
            outcome => break outcome?,
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    };
    let readers = pool(SQLITE_READERS).connect_lazy_with(options.pragma("query_only", "on"));
    Ok((
        SqlxSqliteConnector::from_sqlx_sqlite_pool(writer),
        SqlxSqliteConnector::from_sqlx_sqlite_pool(readers),
    ))
}

fn is_busy(error: &sqlx::Error) -> bool {
    const SQLITE_BUSY: u32 = 5;
    let code = error.as_database_error().and_then(|error| error.code()?.parse::<u32>().ok());
    // The low byte of an extended result code is the primary code.
    code.is_some_and(|extended| extended & 0xff == SQLITE_BUSY)
}
