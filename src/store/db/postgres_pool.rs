//! Opening connections to PostgreSQL: the pool, and single connections that test the server.

use std::{io, time::Duration};

use sea_orm::{
    DatabaseConnection, SqlxPostgresConnector,
    sqlx::{
        self, ConnectOptions,
        postgres::{PgConnection, PgPoolOptions},
    },
};

use super::{
    connection::{ACQUIRE_TIMEOUT, LastTimeout},
    postgres_session,
    postgres_url::PostgresTarget,
};

const POSTGRES_CONNECTIONS: u32 = 10;
/// A connection that was used this recently is not pinged before its next use, which saves a round trip.
const SKIP_PING_WITHIN: Duration = Duration::from_millis(20);
const PING_TIMEOUT: Duration = Duration::from_secs(1);

/// Creates a pool, which connects at its first use.
pub(super) fn postgres_pool(target: &PostgresTarget, last_timeout: LastTimeout) -> DatabaseConnection {
    let must_be_writable = target.must_be_writable;
    let pool = PgPoolOptions::new()
        .max_connections(POSTGRES_CONNECTIONS)
        .acquire_timeout(ACQUIRE_TIMEOUT)
        // sqlx would ping before every use. `before_acquire` below pings only a connection that has been idle.
        .test_before_acquire(false)
        .after_connect(move |connection, _| {
            Box::pin(async move {
                if must_be_writable {
                    postgres_session::require_writable(connection).await?;
                }
                postgres_session::apply_settings(connection).await
            })
        })
        .before_acquire(|connection, metadata| {
            Box::pin(async move {
                if metadata.idle_for > SKIP_PING_WITHIN {
                    sqlx::Connection::ping(connection).await?;
                }
                Ok(true)
            })
        })
        // sqlx would wait forever for an unresponsive connection, which would keep its place in the pool.
        .after_release(move |connection, _| {
            let may_be_unresponsive = last_timeout.is_recent();
            Box::pin(async move {
                if may_be_unresponsive {
                    let ping = tokio::time::timeout(PING_TIMEOUT, sqlx::Connection::ping(connection));
                    ping.await.map_err(io::Error::from)??;
                }
                Ok(true)
            })
        })
        .connect_lazy_with(target.options.clone());
    SqlxPostgresConnector::from_sqlx_postgres_pool(pool)
}

/// Opens and closes one connection, to test whether the server is usable.
pub(super) async fn probe_postgres(target: &PostgresTarget, timeout: Duration) -> sqlx::Result<()> {
    let probe = async { sqlx::Connection::close(connect_once(target).await?).await };
    let timed_out = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer within {timeout:?}"));
    tokio::time::timeout(timeout, probe).await.map_err(timed_out)?
}

async fn connect_once(target: &PostgresTarget) -> sqlx::Result<PgConnection> {
    let mut connection = target.options.connect().await?;
    if target.must_be_writable
        && let Err(error) = postgres_session::require_writable(&mut connection).await
    {
        let _ = sqlx::Connection::close(connection).await;
        return Err(error);
    }
    Ok(connection)
}
