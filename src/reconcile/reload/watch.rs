//! The loop that notices changed files and starts a reload. A file system event only triggers a comparison of
//! the files' stamps. Polling covers mounts that send no events.

use std::{panic::AssertUnwindSafe, time::Duration};

use futures_util::FutureExt;
use tokio::{runtime::Handle, signal::unix::Signal, sync::oneshot, time::sleep};

use super::{
    Reloader,
    debounce::{SCAN_INTERVAL, rescan},
    file_events::FileEvents,
};

const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Reloads on every change, and on SIGHUP, until the returned sender is dropped. Reloads run on their own thread, so
/// that a large config delays no request.
pub fn watch(reloader: Reloader, hangup: Signal) -> oneshot::Sender<()> {
    let (stop_sender, stopped) = oneshot::channel();
    let runtime = Handle::current();
    tokio::task::spawn_blocking(move || {
        runtime.block_on(async {
            tokio::select! {
                biased;
                _ = stopped => {}
                () = Box::pin(reload_loop(reloader, hangup)) => {}
            }
        });
    });
    stop_sender
}

async fn reload_loop(mut reloader: Reloader, mut hangup: Signal) {
    let mut events = FileEvents::new();
    loop {
        events.watch_only(reloader.inputs.folders_to_watch());
        // The first scan runs at once, because the files may have changed before they were watched.
        let mut is_forced = false;
        while !is_forced && rescan(&reloader.inputs).await == reloader.inputs {
            let is_hangup = tokio::select! {
                Some(()) = hangup.recv() => { tracing::info!("reloading on SIGHUP"); true }
                // Without the pause, a busy file in the same folder, such as a log, would cause a scan for
                // each write.
                () = events.next() => { sleep(SCAN_INTERVAL).await; false }
                () = sleep(POLL_INTERVAL) => false,
            };
            // A commit that takes effect after its reload has failed changes the settings outside any reload.
            reloader.settings.put_into_effect(&reloader.live).await;
            reloader.settings.audit_changed_keys(&reloader.live).await;
            is_forced = is_hangup || reloader.should_retry().await;
        }
        if AssertUnwindSafe(reloader.reload(&events)).catch_unwind().await.is_err() {
            reloader.finish_after_panic().await;
        }
    }
}
