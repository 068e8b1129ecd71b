//! Work that goes on in the background.

mod backchannel_logout;
mod clock;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "calls of the C library")]
mod heap;
mod sweep;

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use tokio::{task::JoinSet, time::sleep};

use crate::{
    admin::{
        inventory::{self, ExpiringSecret},
        signing_keys,
    },
    model::Period,
    oauth::Services,
    reconcile::LiveEngine,
    telemetry::{Actor, METRICS},
};

const FOLLOW_EVERY: Duration = Duration::from_millis(250);
/// The least time between two reads, however many requests wait for one.
const FOLLOW_PAUSE: Duration = Duration::from_millis(50);
const WRITE_USES_EVERY: Duration = Duration::from_secs(5);
const WARN_EVERY: Period = Period::from_secs(86_400);

/// They end when the result is dropped.
pub fn start(live: &Arc<LiveEngine>) -> JoinSet<()> {
    let mut jobs = JoinSet::new();
    jobs.spawn(follow_database(live.clone()));
    jobs.spawn(backchannel_logout::deliver(live.clone()));
    jobs.spawn(beat(live.clone()));
    jobs.spawn(warn_of_expiry(live.clone()));
    jobs.spawn(write_uses(live.engine().services.clone()));
    jobs.spawn(sweep::sweep(live.clone()));
    jobs.spawn(clock::follow_database(live.engine().services.store.clone()));
    jobs.spawn(keep_key_schedule(live.clone()));
    jobs.spawn(log_commands(live.engine().services.clone()));
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    jobs.spawn(heap::give_back_free_pages());
    jobs
}

/// Serves what a replica or a command wrote. It reads sooner while a request waits for a client that is unknown here.
async fn follow_database(live: Arc<LiveEngine>) {
    let catch_up = live.engine().services.catch_up.clone();
    let mut failing = false;
    loop {
        METRICS.set(|all| &all.database_up, !failing);
        sleep(FOLLOW_PAUSE).await;
        let waiters = catch_up.waiters(FOLLOW_EVERY - FOLLOW_PAUSE).await;
        let outcome = live.catch_up().await;
        for waiter in waiters {
            // Its request may have ended meanwhile.
            let _ = waiter.send(live.engine());
        }
        match &outcome {
            Err(cause) if !failing => {
                tracing::error!(cause = cause.to_string(), "cannot follow the database")
            }
            Ok(()) if failing => tracing::info!("the database is back"),
            _ => {}
        }
        failing = outcome.is_err();
    }
}

async fn beat(live: Arc<LiveEngine>) {
    loop {
        sleep(FOLLOW_EVERY).await;
        let engine = live.engine();
        // A database that is away is reported elsewhere.
        if live.heartbeat.is_due(engine.services.clock.now()) && live.heartbeat.send(&engine).await.is_err() {
            sleep(Duration::from_secs(1)).await;
        }
    }
}

/// A reload warns too, but files may go unchanged for months.
async fn warn_of_expiry(live: Arc<LiveEngine>) {
    let mut last = live.engine().services.clock.now();
    loop {
        sleep(Duration::from_secs(1)).await;
        let engine = live.engine();
        let now = engine.services.clock.now();
        if now < last + WARN_EVERY {
            continue;
        }
        let Ok(expiring) = inventory::expiring_secrets(&engine).await else { continue };
        last = now;
        for ExpiringSecret { kind, name, origin, secret } in expiring {
            let [expires, last_used] =
                [secret.expires, secret.last_used].map(|time| time.map(|time| time.to_string()));
            tracing::warn!(
                kind,
                name,
                origin,
                source = secret.source,
                expires,
                last_used,
                "a secret is about to expire"
            );
        }
    }
}

async fn write_uses(Services { store, clock, .. }: Services) {
    loop {
        sleep(WRITE_USES_EVERY).await;
        // They are only shown, and a database that is away is reported elsewhere.
        let _ = store.flush_buffers(clock.now()).await;
    }
}

async fn keep_key_schedule(live: Arc<LiveEngine>) {
    let by = Actor::of_server(&live.heartbeat.report().name);
    let (mut measured, mut needs, mut failing) = (Weak::new(), None, false);
    loop {
        let engine = live.engine();
        needs.take_if(|_| !measured.ptr_eq(&Arc::downgrade(&engine)));
        measured = Arc::downgrade(&engine);
        let outcome = signing_keys::run_schedule(
            &engine,
            needs.get_or_insert_with(|| signing_keys::KeyRequirements::for_engine(&engine)),
            &by,
        )
        .await;
        if let Some(cause) = outcome.as_ref().err().filter(|_| !failing) {
            tracing::error!(cause = cause.to_string(), "cannot rotate the signing keys");
        }
        failing = outcome.is_err();
        drop(engine);
        sleep(Duration::from_secs(1)).await;
    }
}

async fn log_commands(Services { store, .. }: Services) {
    loop {
        // A database that is away is reported elsewhere.
        let _ = store.log_command_events().await;
        sleep(Duration::from_secs(1)).await;
    }
}
