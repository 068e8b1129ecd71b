//! The loop that notices changed files and starts a reload. A file system event only triggers a comparison of
//! the files' stamps. Polling covers mounts that send no events.

use std::{
    panic::AssertUnwindSafe,
    time::{Duration, Instant},
};

use futures_util::FutureExt;
use tokio::{runtime::Handle, signal::unix::Signal, sync::oneshot, time::sleep};

use super::{
    Reloader,
    debounce::{SCAN_INTERVAL, rescan},
    file_events::FileEvents,
};

use crate::config::InputFiles;

const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// Without a file event, a large config is scanned less often: this much time passes for each file and folder. A scan
/// takes a few microseconds for each, so an idle server stays below one percent of a core.
const PAUSE_PER_PATH: Duration = Duration::from_millis(1);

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
        events.watch_only(&reloader.inputs);
        let scanned = wait_for_change(&mut reloader, &events, &mut hangup).await;
        if AssertUnwindSafe(reloader.reload(scanned, &events)).catch_unwind().await.is_err() {
            reloader.finish_after_panic().await;
        }
    }
}

/// Waits until the files have changed, or until there is another reason to reload. Returns a new scan of the files.
async fn wait_for_change(reloader: &mut Reloader, events: &FileEvents, hangup: &mut Signal) -> InputFiles {
    let path_count = u32::try_from(reloader.inputs.path_count()).unwrap_or(u32::MAX);
    let mut is_forced = reloader.has_next_commit().await;
    // The first scan runs at once, because the files may have changed before they were watched.
    loop {
        let scanned = rescan(&reloader.inputs).await;
        if is_forced || scanned != reloader.inputs {
            return scanned;
        }
        drop(scanned);

        let next_scan = Instant::now() + PAUSE_PER_PATH * path_count;
        let mut is_scan_due = false;
        while !is_scan_due && !is_forced {
            tokio::select! {
                Some(()) = hangup.recv() => {
                    tracing::info!("reloading on SIGHUP");
                    reloader.loader.distrust_stamps();
                    if let Some(fetcher) = reloader.live.git_fetcher.get() {
                        fetcher.request_fetch();
                    }
                    is_forced = true;
                }
                // Without the pause, a program that creates many files would cause a scan for each.
                () = events.next() => {
                    sleep(SCAN_INTERVAL).await;
                    is_scan_due = true;
                }
                () = reloader.fetch_ended() => {}
                () = sleep(POLL_INTERVAL) => {}
            }
            // A commit that takes effect after its reload has failed changes the settings outside any reload.
            reloader.settings.put_into_effect(&reloader.live).await;
            reloader.settings.audit_changed_keys(&reloader.live).await;
            is_forced = is_forced || reloader.has_next_commit().await || reloader.should_retry().await;
            is_scan_due = is_scan_due || Instant::now() >= next_scan || reloader.inputs.have_roots_moved();
        }
    }
}
