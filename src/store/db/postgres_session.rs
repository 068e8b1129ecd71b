//! The settings and properties that Grantry requires of a PostgreSQL session, whatever the server's defaults are.

use sea_orm::{
    DbErr, RuntimeErr,
    sqlx::{self, Executor, Row, postgres::PgConnection},
};

/// A code or a refresh token is consumed by one conditional write, which must wait for a competing write and then see
/// its result. At a stricter isolation level, the write would fail instead.
const READ_COMMITTED: &str = "SET default_transaction_isolation = 'read committed'";
/// Turns `synchronous_commit` on, because a response is sent only after its write is durable. A value in the URL's
/// `options` takes precedence.
const DURABLE_COMMITS: &str = "SELECT set_config(name, 'on', false) FROM pg_settings \
    WHERE name = 'synchronous_commit' AND setting = 'off' AND source <> 'client'";
/// Stops a frozen or disconnected replica from holding its locks forever. The operator's own value takes precedence.
const END_STALLED_TRANSACTIONS: &str = "SELECT set_config(name, '30s', false) FROM pg_settings \
    WHERE name = 'idle_in_transaction_session_timeout' AND source = 'default'";
/// Ends the backend of an abandoned statement, even while it waits for a lock.
const NOTICE_CLOSED_CONNECTIONS: &str = "SET client_connection_check_interval = '5s'";

/// Sets up a new connection.
pub(in crate::store) async fn apply_settings(connection: &mut PgConnection) -> sqlx::Result<()> {
    // Not every server has this setting.
    let _ = connection.execute(NOTICE_CLOSED_CONNECTIONS).await;
    for statement in [READ_COMMITTED, DURABLE_COMMITS, END_STALLED_TRANSACTIONS] {
        connection.execute(statement).await?;
    }
    Ok(())
}

/// Rejects a standby, or a primary that was made read-only. Such a server may lack the latest revocations, so it is
/// not even used for reads.
pub(in crate::store) async fn require_writable(connection: &mut PgConnection) -> sqlx::Result<()> {
    if show(connection, "SHOW transaction_read_only").await? == "off" {
        return Ok(());
    }
    Err(sqlx::Error::InvalidArgument("it is read-only, as a standby is; connect to the primary".into()))
}

/// Rejects a database that cannot store every character. `SQL_ASCII` stores UTF-8 unchanged.
pub(in crate::store) async fn require_unicode(connection: &mut PgConnection) -> sqlx::Result<()> {
    let encoding = show(connection, "SHOW server_encoding").await?;
    if encoding == "UTF8" || encoding == "SQL_ASCII" {
        return Ok(());
    }
    Err(sqlx::Error::InvalidArgument(format!(
        "its encoding is {encoding}, which cannot store every character; make a database with \
        `createdb --encoding=UTF8 --template=template0`, and move any data there with pg_dump and pg_restore"
    )))
}

/// Reads a setting without preparing a statement, because this also runs before a pooler's mode is known.
async fn show(connection: &mut PgConnection, statement: &'static str) -> sqlx::Result<String> {
    connection.fetch_one(statement).await?.try_get(0)
}

/// Whether a write failed because the server is read-only.
pub(in crate::store) fn is_read_only_error(error: &DbErr) -> bool {
    const READ_ONLY_SQL_TRANSACTION: &str = "25006";
    match error {
        DbErr::Exec(RuntimeErr::SqlxError(cause)) | DbErr::Query(RuntimeErr::SqlxError(cause)) => {
            has_code(cause, READ_ONLY_SQL_TRANSACTION)
        }
        _ => false,
    }
}

/// Whether the server has no room for another connection. It may still be serving the existing ones.
pub(in crate::store) fn is_too_many_connections(error: &sqlx::Error) -> bool {
    const TOO_MANY_CONNECTIONS: &str = "53300";
    has_code(error, TOO_MANY_CONNECTIONS)
}

fn has_code(error: &sqlx::Error, wanted: &str) -> bool {
    error.as_database_error().and_then(|error| error.code()).is_some_and(|code| code == wanted)
}
