//! Noticing that PostgreSQL has stopped or frozen. A deadline on each query would have to allow for the
//! slowest one, and every request would wait it out.

use std::{
    sync::{Arc, Weak, atomic::Ordering},
    time::Duration,
};

use sea_orm::sqlx::{self, postgres::PgConnectOptions};
use tokio::time::{Instant, sleep, timeout};

use super::{
    connect::{postgres_pool, reach_postgres},
    link::Shared,
};

const LOOK_EVERY: Duration = Duration::from_millis(300);
const POOL_PATIENCE: Duration = Duration::from_millis(500);
const CONNECT_PATIENCE: Duration = Duration::from_millis(1500);
/// Longer while it is away, so that a server which is only slow to connect to comes back.
const RECONNECT_PATIENCE: Duration = Duration::from_secs(5);
/// The server answers new connections and none of the pool's, as after a failover.
const STUCK_AFTER: Duration = Duration::from_secs(10);

pub(super) async fn watch(link: Weak<Shared>, options: PgConnectOptions) {
    let mut last_answer = Instant::now();
    loop {
        sleep(LOOK_EVERY).await;
        let Some(link) = link.upgrade() else { return };
        let pool = link.pool.load_full();
        let has_answered = || link.has_answered.swap(false, Ordering::Relaxed);
        if pool.get_postgres_connection_pool().is_closed() {
            return;
        }
        if has_answered() || matches!(timeout(POOL_PATIENCE, pool.ping()).await, Ok(Ok(()))) {
            last_answer = Instant::now();
            continue;
        }
        let cause = match reach_postgres(&options, CONNECT_PATIENCE).await {
            Err(cause) if !is_full(&cause) => cause.to_string(),
            _ if last_answer.elapsed() > STUCK_AFTER => "its open connections do not answer".into(),
            _ => continue,
        };
        if !has_answered() {
            // Closed first, or the connections of the work that is given up would wait to return to it.
            drop(pool.get_postgres_connection_pool().close());
            link.away.send_replace(Some(format!("PostgreSQL is out of reach: {cause}")));
            sleep(LOOK_EVERY).await;
            while reach_postgres(&options, RECONNECT_PATIENCE).await.is_err() {
                sleep(LOOK_EVERY).await;
            }
            link.pool.store(Arc::new(postgres_pool(&options, link.silence.clone())));
            link.away.send_replace(None);
        }
        last_answer = Instant::now();
    }
}

/// It has no room for one more connection, and may well be serving the others.
fn is_full(error: &sqlx::Error) -> bool {
    const TOO_MANY_CONNECTIONS: &str = "53300";
    error.as_database_error().and_then(|error| error.code()).is_some_and(|code| code == TOO_MANY_CONNECTIONS)
}
