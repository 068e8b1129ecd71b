//! Opening, migrating and closing the database.

use std::{
    fmt,
    fs::{DirBuilder, OpenOptions},
    io,
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
};

use sea_orm::{ConnectionTrait, DbBackend, sqlx};

use super::{
    connection::{self, ACQUIRE_TIMEOUT, DbConnection, LastTimeout},
    postgres_pool::{postgres_pool, probe_postgres},
    postgres_pooler, postgres_session,
    postgres_url::PostgresTarget,
    sqlite_file::{FolderLock, SqliteFile},
    sqlite_pool::sqlite_pools,
    watchdog,
    writer::Writer,
};
use crate::{
    store::{Result, Store, StoreError, lookups::BatchReaders, migration},
    system::Clock,
};

/// Why the database could not be opened.
type OpenError = Box<dyn std::error::Error + Send + Sync>;

/// Where the database is.
#[derive(Clone)]
pub enum DatabaseLocation {
    Sqlite(PathBuf),
    Postgres(Box<PostgresTarget>),
}

impl DatabaseLocation {
    /// Parses `server.database`. The errors never quote the URL, which may contain a password.
    pub fn from_url(url: &str) -> Result<Self, String> {
        if url.starts_with("postgres://") || url.starts_with("postgresql://") {
            return Ok(Self::Postgres(Box::new(PostgresTarget::from_url(url)?)));
        }
        match url.strip_prefix("sqlite://").or_else(|| url.strip_prefix("sqlite:")) {
            Some(path) if !path.is_empty() && !path.contains('?') && path != ":memory:" => {
                Ok(Self::Sqlite(path.into()))
            }
            _ => Err("the database URL is neither postgres://... nor sqlite://<file>".into()),
        }
    }
}

impl fmt::Display for DatabaseLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "SQLite at {}", path.display()),
            Self::Postgres(target) => {
                let options = &target.options;
                let socket = options.get_socket().map(|folder| folder.to_string_lossy());
                let host = socket.as_deref().unwrap_or(options.get_host());
                write!(f, "PostgreSQL at {host}:{}", options.get_port())
            }
        }
    }
}

impl Store {
    /// Opens the database, and creates and migrates it as needed.
    pub async fn open(location: &DatabaseLocation) -> Result<Self> {
        let store = Self::open_without_migrating(location).await?;
        store.migrate().await?;
        Ok(store)
    }

    /// Opens the database for writing, and creates the SQLite file if necessary. The schema is not checked or
    /// migrated.
    pub async fn open_without_migrating(location: &DatabaseLocation) -> Result<Self> {
        let connected = match location {
            DatabaseLocation::Sqlite(path) => Self::create_on_sqlite(path).await,
            DatabaseLocation::Postgres(target) => Self::create_on_postgres(target).await,
        };
        connected.map_err(|cause| cannot_open(location, cause))
    }

    /// Opens the database without changing anything, so it may be read-only. `None` if the SQLite file does not
    /// exist.
    pub async fn open_existing(location: &DatabaseLocation) -> Result<Option<Self>> {
        let connected = match location {
            DatabaseLocation::Sqlite(path)
                if !path.try_exists().map_err(|cause| cannot_open(location, cause))? =>
            {
                return Ok(None);
            }
            DatabaseLocation::Sqlite(path) => Self::connect_to_sqlite(path).await,
            DatabaseLocation::Postgres(target) => Self::connect_to_postgres(target).await,
        };
        connected.map(Some).map_err(|cause| cannot_open(location, cause))
    }

    async fn create_on_sqlite(path: &Path) -> Result<Self, OpenError> {
        create_private_file(path)?;
        Self::connect_to_sqlite(path).await
    }

    async fn connect_to_sqlite(path: &Path) -> Result<Self, OpenError> {
        let lock =
            FolderLock::shared(path).ok_or("its folder is locked, as by `grantry restore`; try again")?;
        let (writer, readers) = sqlite_pools(path).await?;
        let file = Arc::new(SqliteFile::at(path, lock)?);
        Ok(Self::new(
            DbConnection::to_sqlite(writer, file.clone()),
            DbConnection::to_sqlite(readers, file),
            Clock::system(),
        ))
    }

    async fn create_on_postgres(target: &PostgresTarget) -> Result<Self, OpenError> {
        let store =
            Self::connect_to_postgres(&PostgresTarget { must_be_writable: true, ..target.clone() }).await?;
        // The encoding is a property of the database, so checking one connection is enough.
        let pool = store.readers.pool();
        let check = async {
            let mut connection = pool.get_postgres_connection_pool().acquire().await?;
            postgres_session::require_unicode(&mut connection).await
        };
        tokio::time::timeout(ACQUIRE_TIMEOUT, check).await??;
        Ok(store)
    }

    async fn connect_to_postgres(target: &PostgresTarget) -> Result<Self, OpenError> {
        // Try a single connection first. A pool would retry until its timeout, and then report only the timeout.
        probe_postgres(target, ACQUIRE_TIMEOUT).await.map_err(with_remedy)?;
        // Ignore errors here: a server with no room for a second connection may still serve one.
        let shares_sessions = postgres_pooler::shares_sessions(&target.options);
        if let Ok(Ok(true)) = tokio::time::timeout(ACQUIRE_TIMEOUT, shares_sessions).await {
            return Err(postgres_pooler::SHARED_SESSIONS.into());
        }

        let last_timeout = LastTimeout::default();
        let connection = DbConnection::to_postgres(postgres_pool(target, last_timeout.clone()), last_timeout);
        tokio::spawn(watchdog::watch(Arc::downgrade(&connection.0), target.clone()));
        let store = Self::new(connection.clone(), connection, Clock::following_database());
        store.synchronize_clock().await?;
        Ok(store)
    }

    fn new(writer: DbConnection, readers: DbConnection, clock: Clock) -> Self {
        let batch_readers = Arc::new(BatchReaders::start(&readers));
        Self { readers, batch_readers, writer: Writer::start(writer), buffers: Default::default(), clock }
    }

    /// Runs `work` with a timeout that allows for this many statements. Use it for work that keeps a transaction
    /// open, which would otherwise wait forever for an unresponsive database.
    pub async fn with_timeout_for<T, E: From<StoreError>>(
        &self,
        statements: usize,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        self.readers.with_timeout(connection::timeout_for_statements(statements), work).await
    }

    pub async fn migrate(&self) -> Result<()> {
        migration::run(&self.writer.connection().pool()).await
    }

    /// Whether the schema is up to date. `false` for an empty database, and an error for the schema of another
    /// version.
    pub async fn is_schema_current(&self) -> Result<bool> {
        migration::is_current(&self.readers.pool()).await
    }

    /// Closes the connections, which lets SQLite checkpoint its write-ahead log into the database file.
    pub async fn close(&self) {
        // Every acknowledged write is already durable, so a failure here loses nothing.
        for connection in [&self.readers, self.writer.connection()] {
            let _ = tokio::time::timeout(ACQUIRE_TIMEOUT, connection.pool().close_by_ref()).await;
        }
    }

    /// Whether processes on other machines can use the database, which is true for PostgreSQL.
    pub fn is_postgres(&self) -> bool {
        self.readers.get_database_backend() == DbBackend::Postgres
    }
}

fn cannot_open(location: &DatabaseLocation, cause: impl fmt::Display) -> StoreError {
    StoreError::Unavailable(format!("cannot open {location}: {cause}"))
}

/// Creates the file and its folder if they are missing, accessible only to their owner.
fn create_private_file(path: &Path) -> io::Result<()> {
    if let Some(folder) = path.parent() {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    }
    OpenOptions::new().append(true).create(true).mode(0o600).open(path).map(drop)
}

/// Adds a remedy to a host name mismatch. libpq's `verify-ca` accepts a certificate for any host, so an operator may
/// not expect this error.
fn with_remedy(error: sqlx::Error) -> String {
    let cause = error.to_string();
    if cause.contains("not valid for name") {
        return format!("{cause}; use the certificate's name as the host, with `hostaddr` for the address");
    }
    cause
}
