//! The background jobs of a running server, one in each file.
//!
//! `follow_database` logs when the database is unavailable, so most other jobs ignore such an error and try
//! again.

mod backchannel_logout;
mod clock;
mod expiring_secrets;
mod flush;
mod follow_database;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "calls into the C library")]
mod heap;
mod heartbeat;
mod key_rotation;
mod sweep;

use std::sync::Arc;

use tokio::task::JoinSet;

use crate::reconcile::LiveEngine;

/// Starts the jobs that need no config. They also run during the first load, which takes the most memory. The jobs stop
/// when the returned set is dropped.
pub fn start_before_loading() -> JoinSet<()> {
    #[cfg_attr(
        not(all(target_os = "linux", target_env = "gnu")),
        expect(unused_mut, reason = "no such job here")
    )]
    let mut jobs = JoinSet::new();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    jobs.spawn(heap::run());
    jobs
}

/// Adds all other jobs.
pub fn start(jobs: &mut JoinSet<()>, live: &Arc<LiveEngine>) {
    jobs.spawn(follow_database::run(live.clone()));
    jobs.spawn(backchannel_logout::run(live.clone()));
    jobs.spawn(heartbeat::run(live.clone()));
    jobs.spawn(expiring_secrets::run(live.clone()));
    jobs.spawn(flush::write_buffers(live.engine().services.clone()));
    jobs.spawn(sweep::run(live.clone()));
    jobs.spawn(clock::run(live.engine().services.store.clone()));
    jobs.spawn(key_rotation::run(live.clone()));
    jobs.spawn(flush::log_command_events(live.engine().services.clone()));
}
