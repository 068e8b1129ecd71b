//! Creates the database of a test, and runs SQL on it directly.

use std::path::Path;

use sea_orm::{ConnectionTrait, Database, DatabaseConnection, Statement};

use super::{Server, TestEnv, eventually};

/// The database of one test.
pub struct TestDatabase {
    pub url: String,
    pub is_postgres: bool,
}

impl TestDatabase {
    /// Creates a PostgreSQL database if `GRANTRY_TEST_POSTGRES` is set. Otherwise the server will create a
    /// SQLite file in `data_dir`.
    pub fn new(data_dir: &Path) -> Self {
        let Ok(server) = std::env::var("GRANTRY_TEST_POSTGRES") else {
            return Self { url: format!("sqlite://{}/grantry.db", data_dir.display()), is_postgres: false };
        };
        let name = format!("test_{}", rand::random::<u64>());
        run(&format!("{server}/postgres"), &format!("CREATE DATABASE {name}"));
        Self { url: format!("{server}/{name}"), is_postgres: true }
    }

    /// Runs one statement.
    pub fn execute(&self, sql: &str) {
        run(&self.url, sql);
    }

    /// Runs several statements.
    pub fn execute_script(&self, sql: &str) {
        with_connection(&self.url, async |database| database.execute_unprepared(sql).await.unwrap());
    }

    /// Stops a server's process between two transactions. In a transaction, its locks would block all other
    /// processes.
    pub fn suspend(&self, server: &Server) {
        eventually("the server was between transactions", || {
            server.signal("STOP");
            let is_idle = self.is_idle();
            if !is_idle {
                server.signal("CONT");
            }
            is_idle
        });
    }

    /// Whether no other connection has a transaction open (PostgreSQL) or holds the write lock (SQLite).
    fn is_idle(&self) -> bool {
        if self.is_postgres {
            let others =
                "datname = current_database() AND pid <> pg_backend_pid() AND xact_start IS NOT NULL";
            return self.number(&format!("SELECT count(*) FROM pg_stat_activity WHERE {others}")) == 0;
        }
        let probe = "PRAGMA busy_timeout = 0; BEGIN IMMEDIATE; ROLLBACK";
        with_connection(&self.url, async |database| database.execute_unprepared(probe).await.is_ok())
    }

    /// The names of all tables.
    pub fn tables(&self) -> Vec<String> {
        self.texts(if self.is_postgres {
            "SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'"
        } else {
            "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        })
    }

    /// Runs one statement on another SQLite file, such as a backup.
    pub fn execute_on(&self, file: &Path, sql: &str) {
        run(&format!("sqlite://{}", file.display()), sql);
    }

    /// The integer in the first column of the query's first row.
    pub fn number(&self, sql: &str) -> i64 {
        run(&self.url, sql)[0].try_get_by_index(0).unwrap()
    }

    /// The string in the first column of each row.
    pub fn texts(&self, sql: &str) -> Vec<String> {
        run(&self.url, sql).iter().map(|row| row.try_get_by_index(0).unwrap()).collect()
    }
}

/// Drops a PostgreSQL database as soon as its test has passed. If hundreds were left until the end, their files
/// would reach the disk and take minutes to remove.
impl Drop for TestDatabase {
    fn drop(&mut self) {
        if self.is_postgres && !std::thread::panicking() {
            let (server, name) = self.url.rsplit_once('/').unwrap();
            run(&format!("{server}/postgres"), &format!("DROP DATABASE {name} WITH (FORCE)"));
        }
    }
}

/// The action of each audit event, oldest first.
pub fn audit_actions(env: &TestEnv) -> Vec<String> {
    env.database.texts("SELECT action FROM audit_events ORDER BY id")
}

fn run(url: &str, sql: &str) -> Vec<sea_orm::QueryResult> {
    with_connection(url, async |database| {
        database.query_all_raw(Statement::from_string(database.get_database_backend(), sql)).await.unwrap()
    })
}

fn with_connection<T>(url: &str, work: impl AsyncFnOnce(&DatabaseConnection) -> T) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let database = Database::connect(url).await.unwrap();
        let outcome = work(&database).await;
        database.close().await.unwrap();
        outcome
    })
}
