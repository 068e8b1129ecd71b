use std::{
    fmt,
    fs::{DirBuilder, OpenOptions},
    io,
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use sea_orm::{
    DatabaseConnection, SqlxPostgresConnector, SqlxSqliteConnector,
    sqlx::{
        self, ConnectOptions,
        postgres::{PgConnectOptions, PgPoolOptions},
        sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous},
    },
};

use super::{
    Result, Store, StoreError,
    link::{self, Link, Silence},
    lookups::Lookups,
    migration, watchdog,
    writer::Writer,
};

const SQLITE_READERS: u32 = 4;
const POSTGRES_CONNECTIONS: u32 = 10;
/// How long a request waits for a connection before it is answered with 503.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(5);
/// A connection that answered this lately is not tested again, which would cost a round trip.
const TRUSTED_FOR: Duration = Duration::from_millis(20);
const PING_TIMEOUT: Duration = Duration::from_secs(1);
/// How long SQLite's writer waits for another process's transaction.
const BUSY_TIMEOUT: Duration = Duration::from_secs(30);
/// In bytes. Without a limit, SQLite's log keeps the size that the largest import gave it.
const KEPT_OF_WAL: u32 = 64 << 20;
/// Or a replica that freezes, or is cut off, keeps its locks from the others. The operator's own value stands.
const END_STALLED_TRANSACTIONS: &str = "SELECT set_config(name, '30s', false) FROM pg_settings \
    WHERE name = 'idle_in_transaction_session_timeout' AND source = 'default'";

#[derive(Clone)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(Box<PgConnectOptions>),
}

impl Location {
    /// The errors never repeat the URL, which may hold a password.
    pub fn from_url(url: &str) -> Result<Self, String> {
        if url.starts_with("postgres://") || url.starts_with("postgresql://") {
            let options: PgConnectOptions = url.parse().map_err(
                |_| "the database URL is malformed; percent-encode any special character in its password",
            )?;
            // No column is a float, and PgBouncer refuses that parameter.
            return Ok(Self::Postgres(Box::new(
                options.extra_float_digits(None).disable_statement_logging(),
            )));
        }
        match url.strip_prefix("sqlite://").or_else(|| url.strip_prefix("sqlite:")) {
            Some(path) if !path.is_empty() && !path.contains('?') && path != ":memory:" => {
                Ok(Self::Sqlite(path.into()))
            }
            _ => Err("the database URL is neither postgres://... nor sqlite://<file>".into()),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "SQLite at {}", path.display()),
            Self::Postgres(options) => {
                write!(f, "PostgreSQL at {}:{}", options.get_host(), options.get_port())
            }
        }
    }
}

impl Store {
    /// Creates and migrates the database as needed.
    pub async fn open(location: &Location) -> Result<Self> {
        let store = Self::create(location).await?;
        store.migrate().await.map(|()| store)
    }

    /// Its schema may be of any version, or not be there at all.
    pub async fn create(location: &Location) -> Result<Self> {
        if let Location::Sqlite(path) = location {
            create_private_file(path).map_err(|cause| failure(location, cause))?;
        }
        Self::connect(location).await
    }

    /// Likewise, but it changes nothing. `None` where there is no file.
    pub async fn find(location: &Location) -> Result<Option<Self>> {
        match location {
            Location::Sqlite(path) if !path.try_exists().map_err(|cause| failure(location, cause))? => {
                Ok(None)
            }
            _ => Self::connect(location).await.map(Some),
        }
    }

    async fn connect(location: &Location) -> Result<Self> {
        let (writer, readers) = match location {
            Location::Sqlite(path) => {
                let (writer, readers) =
                    connect_sqlite(path).await.map_err(|cause| failure(location, cause))?;
                (Link::new(writer, Silence::default()), Link::new(readers, Silence::default()))
            }
            Location::Postgres(options) => {
                // A pool would retry until its timeout and then report only that, hiding the cause.
                reach_postgres(options, ACQUIRE_TIMEOUT).await.map_err(|cause| failure(location, cause))?;
                let silence = Silence::default();
                let link = Link::new(postgres_pool(options, silence.clone()), silence);
                tokio::spawn(watchdog::watch(Arc::downgrade(&link.0), (**options).clone()));
                (link.clone(), link)
            }
        };
        let lookups = Arc::new(Lookups::start(&readers));
        Ok(Self { readers, lookups, writer: Writer::start(writer), noted: Default::default() })
    }

    /// For work that holds a transaction open, which would wait for ever for a database that has gone silent.
    pub async fn within_time_for<T, E: From<StoreError>>(
        &self,
        statements: usize,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        self.readers.within(link::time_for(statements), work).await
    }

    pub async fn migrate(&self) -> Result<()> {
        migration::run(&self.writer.link().pool()).await
    }

    /// `false` for a database that was never set up. One of another version is an error.
    pub async fn is_current(&self) -> Result<bool> {
        migration::is_current(&self.readers.pool()).await
    }

    /// Lets SQLite fold its log into the database file.
    pub async fn close(&self) {
        // Everything that was answered is durable already, so a failure here loses nothing.
        for link in [&self.readers, self.writer.link()] {
            let _ = tokio::time::timeout(ACQUIRE_TIMEOUT, link.pool().close_by_ref()).await;
        }
    }
}

fn failure(location: &Location, cause: impl fmt::Display) -> StoreError {
    StoreError::Unavailable(format!("cannot open {location}: {cause}"))
}

fn create_private_file(path: &Path) -> io::Result<()> {
    if let Some(folder) = path.parent() {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    }
    OpenOptions::new().append(true).create(true).mode(0o600).open(path).map(drop)
}

pub(super) async fn reach_postgres(options: &PgConnectOptions, patience: Duration) -> sqlx::Result<()> {
    let visit = async { sqlx::Connection::close(options.connect().await?).await };
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer within {patience:?}"));
    tokio::time::timeout(patience, visit).await.map_err(late)?
}

pub(super) fn postgres_pool(options: &PgConnectOptions, silence: Silence) -> DatabaseConnection {
    let pool = PgPoolOptions::new()
        .max_connections(POSTGRES_CONNECTIONS)
        .acquire_timeout(ACQUIRE_TIMEOUT)
        .test_before_acquire(false)
        .after_connect(|connection, _| {
            Box::pin(async move {
                // Or a statement that was given up keeps its backend while it waits for a lock. Not every server has it.
                let _ =
                    sqlx::Executor::execute(&mut *connection, "SET client_connection_check_interval = '5s'")
                        .await;
                sqlx::Executor::execute(connection, END_STALLED_TRANSACTIONS).await.map(drop)
            })
        })
        .before_acquire(|connection, about| {
            Box::pin(async move {
                if about.idle_for > TRUSTED_FOR {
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
        .connect_lazy_with(options.clone());
    SqlxPostgresConnector::from_sqlx_postgres_pool(pool)
}

/// The connection that writes, and the pool that reads.
async fn connect_sqlite(path: &Path) -> sqlx::Result<(DatabaseConnection, DatabaseConnection)> {
    let options = SqliteConnectOptions::new()
        .filename(path)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(BUSY_TIMEOUT)
        .pragma("journal_size_limit", KEPT_OF_WAL.to_string())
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
    code.is_some_and(|extended| extended & 0xff == SQLITE_BUSY)
}
