//! A task that detects when PostgreSQL has stopped, frozen or become read-only, and reconnects.
//!
//! Timeouts alone are not enough: a timeout must allow for the slowest query, and during an outage every request
//! would wait that long.

use std::{
    sync::{Arc, Weak, atomic::Ordering},
    time::Duration,
};

use tokio::time::{Instant, sleep, timeout};

use super::{
    connection::ConnectionState,
    postgres_pool::{postgres_pool, probe_postgres},
    postgres_session::is_too_many_connections,
    postgres_url::PostgresTarget,
};

const CHECK_INTERVAL: Duration = Duration::from_millis(300);
const POOL_PING_TIMEOUT: Duration = Duration::from_millis(500);
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1500);
/// Longer than `CONNECT_TIMEOUT`, so that an outage ends even if the server is slow to accept connections.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long the pool's connections may go without answering while new connections work, as after a failover.
const STUCK_AFTER: Duration = Duration::from_secs(10);

/// Checks the server until the store is closed or dropped.
pub(super) async fn watch(state: Weak<ConnectionState>, target: PostgresTarget) {
    let mut last_answer = Instant::now();
    loop {
        sleep(CHECK_INTERVAL).await;
        let Some(state) = state.upgrade() else { return };
        let pool = state.pool.load_full();
        let take_has_answered = || state.has_answered.swap(false, Ordering::Relaxed);
        // `Store::close` was called. A pool that this task closes is replaced before the next check.
        if pool.get_postgres_connection_pool().is_closed() {
            return;
        }

        if state.was_read_only.swap(false, Ordering::Relaxed) {
            leave_read_only_server(&state, &target).await;
            last_answer = Instant::now();
            continue;
        }
        if take_has_answered() || matches!(timeout(POOL_PING_TIMEOUT, pool.ping()).await, Ok(Ok(()))) {
            last_answer = Instant::now();
            continue;
        }

        // The pool does not answer. It may only be busy, so try a new connection. If the server accepts it or is
        // merely full, there is an outage only once the pool has been silent for `STUCK_AFTER`.
        let cause = match probe_postgres(&target, CONNECT_TIMEOUT).await {
            Err(cause) if !is_too_many_connections(&cause) => cause.to_string(),
            _ if last_answer.elapsed() > STUCK_AFTER => "its open connections do not answer".into(),
            _ => continue,
        };
        // A query may have succeeded while the probe ran.
        if !take_has_answered() {
            wait_out_outage(&state, &target, &cause).await;
        }
        last_answer = Instant::now();
    }
}

/// Replaces all connections, because the address may now lead to a new primary.
async fn leave_read_only_server(state: &ConnectionState, target: &PostgresTarget) {
    match probe_postgres(target, CONNECT_TIMEOUT).await {
        Ok(()) => {
            tracing::warn!("the connections to PostgreSQL were read-only, and are replaced");
            replace_pool(state, target);
        }
        Err(cause) => wait_out_outage(state, target, &cause.to_string()).await,
    }
}

/// Makes all work fail at once until PostgreSQL is reachable again.
async fn wait_out_outage(state: &ConnectionState, target: &PostgresTarget, cause: &str) {
    // Close the pool first. Otherwise the connections of abandoned work would wait to return to it. The call itself
    // marks the pool as closed. Its future only waits for the connections, and is dropped.
    drop(state.pool.load().get_postgres_connection_pool().close());
    state.outage.send_replace(Some(format!("PostgreSQL is out of reach: {cause}")));
    sleep(CHECK_INTERVAL).await;
    while probe_postgres(target, RECONNECT_TIMEOUT).await.is_err() {
        sleep(CHECK_INTERVAL).await;
    }
    replace_pool(state, target);
    state.outage.send_replace(None);
}

fn replace_pool(state: &ConnectionState, target: &PostgresTarget) {
    state.pool.store(Arc::new(postgres_pool(target, state.last_timeout.clone())));
    state.was_read_only.store(false, Ordering::Relaxed);
}
