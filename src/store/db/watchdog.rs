//! Noticing that PostgreSQL has stopped, frozen or turned read-only. A deadline on each query would have to allow
//! for the slowest one, and every request would wait it out.

use std::{
    sync::{Arc, Weak, atomic::Ordering},
    time::Duration,
};

use tokio::time::{Instant, sleep, timeout};

use super::{
    connection::ConnectionState,
    postgres_pool::{postgres_pool, probe_postgres},
    postgres_session::is_full_error,
    postgres_url::PostgresTarget,
};

const CHECK_INTERVAL: Duration = Duration::from_millis(300);
const POOL_PING_TIMEOUT: Duration = Duration::from_millis(500);
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1500);
/// Longer while it is away, so that a server which is only slow to connect to comes back.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// The server answers new connections and none of the pool's, as after a failover.
const STUCK_AFTER: Duration = Duration::from_secs(10);

pub(super) async fn watch(link: Weak<ConnectionState>, target: PostgresTarget) {
    let mut last_answer = Instant::now();
    loop {
        sleep(CHECK_INTERVAL).await;
        let Some(link) = link.upgrade() else { return };
        let pool = link.pool.load_full();
        let has_answered = || link.has_answered.swap(false, Ordering::Relaxed);
        if pool.get_postgres_connection_pool().is_closed() {
            return;
        }
        if link.was_read_only.swap(false, Ordering::Relaxed) {
            leave_read_only_server(&link, &target).await;
            last_answer = Instant::now();
            continue;
        }
        if has_answered() || matches!(timeout(POOL_PING_TIMEOUT, pool.ping()).await, Ok(Ok(()))) {
            last_answer = Instant::now();
            continue;
        }
        let cause = match probe_postgres(&target, CONNECT_TIMEOUT).await {
            Err(cause) if !is_full_error(&cause) => cause.to_string(),
            _ if last_answer.elapsed() > STUCK_AFTER => "its open connections do not answer".into(),
            _ => continue,
        };
        if !has_answered() {
            wait_out_outage(&link, &target, &cause).await;
        }
        last_answer = Instant::now();
    }
}

/// Replaces all connections, since the address may lead to a new primary by now.
async fn leave_read_only_server(link: &ConnectionState, target: &PostgresTarget) {
    match probe_postgres(target, CONNECT_TIMEOUT).await {
        Ok(()) => {
            tracing::warn!("the connections to PostgreSQL were read-only, and are replaced");
            replace_pool(link, target);
        }
        Err(cause) => wait_out_outage(link, target, &cause.to_string()).await,
    }
}

/// Fails all work at once until PostgreSQL is back.
async fn wait_out_outage(link: &ConnectionState, target: &PostgresTarget, cause: &str) {
    // Closed first, or the connections of the work that is given up would wait to return to it.
    drop(link.pool.load().get_postgres_connection_pool().close());
    link.outage.send_replace(Some(format!("PostgreSQL is out of reach: {cause}")));
    sleep(CHECK_INTERVAL).await;
    while probe_postgres(target, RECONNECT_TIMEOUT).await.is_err() {
        sleep(CHECK_INTERVAL).await;
    }
    replace_pool(link, target);
    link.outage.send_replace(None);
}

fn replace_pool(link: &ConnectionState, target: &PostgresTarget) {
    link.pool.store(Arc::new(postgres_pool(target, link.last_timeout.clone())));
    link.was_read_only.store(false, Ordering::Relaxed);
}
