//! The database: connections, durability, outages, backup and restore.

mod backup;
#[cfg(target_os = "linux")]
mod clock_skew;
mod connection;
mod database;
mod database_urls;
mod durability;
mod failover;
mod outage;
mod relay;
mod restore;

use crate::harness::*;

/// The name of the test's PostgreSQL database.
fn database_name(env: &TestEnv) -> &str {
    env.database.url.rsplit('/').next().unwrap()
}

/// Declares the service `app` with opaque tokens, so that each token needs a database write.
fn opaque_service() -> String {
    service("app", "tokens: {format: opaque}")
}
