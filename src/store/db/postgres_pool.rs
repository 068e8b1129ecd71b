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
/// A connection that answered this lately is not tested again, which would cost a round trip.
const SKIP_PING_WITHIN: Duration = Duration::from_millis(20);
const PING_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) fn postgres_pool(target: &PostgresTarget, silence: LastTimeout) -> DatabaseConnection {
    let must_be_writable = target.must_be_writable;
    let pool = PgPoolOptions::new()
        .max_connections(POSTGRES_CONNECTIONS)
        .acquire_timeout(ACQUIRE_TIMEOUT)
        .test_before_acquire(false)
        .after_connect(move |connection, _| {
            Box::pin(async move {
                if must_be_writable {
                    postgres_session::require_writable(connection).await?;
                }
                postgres_session::prepare(connection).await
            })
        })
        .before_acquire(|connection, about| {
            Box::pin(async move {
                if about.idle_for > SKIP_PING_WITHIN {
                    sqlx::Connection::ping(connection).await?;
                }
                Ok(true)
            })
        })
        // sqlx would wait for a silent one without end, and keep its place.
        .after_release(move |connection, _| {
            let may_be_silent = silence.is_recent();
            Box::pin(async move {
                if may_be_silent {
                    let ping = tokio::time::timeout(PING_TIMEOUT, sqlx::Connection::ping(connection));
                    ping.await.map_err(io::Error::from)??;
                }
                Ok(true)
            })
        })
        .connect_lazy_with(target.options.clone());
    SqlxPostgresConnector::from_sqlx_postgres_pool(pool)
}

pub(super) async fn probe_postgres(target: &PostgresTarget, patience: Duration) -> sqlx::Result<()> {
    let visit = async { sqlx::Connection::close(connect_once(target).await?).await };
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer within {patience:?}"));
    tokio::time::timeout(patience, visit).await.map_err(late)?
}

async fn connect_once(target: &PostgresTarget) -> sqlx::Result<PgConnection> {
    let mut connection = target.options.connect().await?;
    if target.must_be_writable
        && let Err(refusal) = postgres_session::require_writable(&mut connection).await
    {
        let _ = sqlx::Connection::close(connection).await;
        return Err(refusal);
    }
    Ok(connection)
}
