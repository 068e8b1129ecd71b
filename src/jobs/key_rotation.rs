//! Rotates the signing keys on schedule.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use tokio::time::sleep;

use crate::{
    admin::signing_keys::{self, KeyRequirements},
    reconcile::LiveEngine,
    telemetry::Actor,
};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub async fn run(live: Arc<LiveEngine>) {
    let actor = Actor::of_server(&live.heartbeat.report().name);
    // Computing the requirements reads every client, so they are kept until the engine is swapped.
    let mut cached_requirements = None;
    let mut cached_for = Weak::new();
    let mut was_failing = false;
    loop {
        let engine = live.engine();
        if !cached_for.ptr_eq(&Arc::downgrade(&engine)) {
            cached_requirements = None;
            cached_for = Arc::downgrade(&engine);
        }
        let requirements = cached_requirements.get_or_insert_with(|| KeyRequirements::for_engine(&engine));

        let outcome = signing_keys::run_schedule(&engine, requirements, &actor).await;
        if !was_failing && let Err(cause) = &outcome {
            tracing::error!(cause = cause.to_string(), "cannot rotate the signing keys");
        }
        was_failing = outcome.is_err();

        // A replaced engine should not stay in memory while this job sleeps.
        drop(engine);
        sleep(CHECK_INTERVAL).await;
    }
}
