//! Detecting a pooler that shares PostgreSQL sessions between connections, as PgBouncer does in transaction mode.
//!
//! Behind such a pooler, prepared statements may fail at any time, and the settings of `postgres_session` are lost.

use sea_orm::sqlx::{
    self, ConnectOptions, Connection, Executor, Row,
    postgres::{PgConnectOptions, PgConnection},
};

/// The error message for such a pooler.
pub(super) const SHARED_SESSIONS: &str = "its connections share their sessions, as behind PgBouncer in \
    transaction or statement mode; set `pool_mode = session` there, or connect to PostgreSQL directly";

/// Identifies a session. It includes the server's start time, because two servers behind one address may use the same
/// process id.
const SESSION: &str = "SELECT pg_backend_pid() || ' ' || extract(epoch FROM pg_postmaster_start_time())";
/// How often to compare. A busy pooler may give each connection the same session several times in a row.
const ROUNDS: usize = 4;

/// Whether two connections use one session, or one connection uses two.
pub(super) async fn shares_sessions(options: &PgConnectOptions) -> sqlx::Result<bool> {
    let mut first = options.connect().await?;
    let mut second = options.connect().await?;
    let outcome = compare_sessions(&mut first, &mut second).await;
    let _ = (first.close().await, second.close().await);
    outcome
}

async fn compare_sessions(first: &mut PgConnection, second: &mut PgConnection) -> sqlx::Result<bool> {
    let at_start = (session_of(first).await?, session_of(second).await?);
    if at_start.0 == at_start.1 {
        return Ok(true);
    }
    for _ in 1..ROUNDS {
        if (session_of(first).await?, session_of(second).await?) != at_start {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A statement without arguments is sent as a simple query, which works through any pooler.
async fn session_of(connection: &mut PgConnection) -> sqlx::Result<String> {
    connection.fetch_one(SESSION).await?.try_get(0)
}
