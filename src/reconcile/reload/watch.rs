//! Noticing that the files changed. An event only prompts a look at their stamps, and polling covers the
//! mounts that send none.

use std::{panic::AssertUnwindSafe, time::Duration};

use futures_util::FutureExt;
use tokio::{runtime::Handle, signal::unix::Signal, sync::oneshot, time::sleep};

use super::{
    Reloader,
    debounce::{SCAN_INTERVAL, rescan},
    file_events::FileEvents,
};

const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Reloads until the result is dropped. `hangup` forces a reload. It has a thread of its own, so that no request
/// waits for a large config to be worked through.
pub fn watch(reloader: Reloader, hangup: Signal) -> oneshot::Sender<()> {
    let ((watching, dropped), runtime) = (oneshot::channel(), Handle::current());
    tokio::task::spawn_blocking(move || {
        runtime.block_on(async {
            tokio::select! { biased; _ = dropped => {}, () = Box::pin(reload_loop(reloader, hangup)) => {} }
        });
    });
    watching
}

async fn reload_loop(mut reloader: Reloader, mut hangup: Signal) {
    let mut events = FileEvents::new();
    loop {
        events.watch_only(reloader.inputs.folders_to_watch());
        // The first look comes at once, since the files may have changed before they were watched.
        let mut is_forced = false;
        while !is_forced && rescan(&reloader.inputs).await == reloader.inputs {
            let is_hangup = tokio::select! {
                Some(()) = hangup.recv() => { tracing::info!("reloading on SIGHUP"); true }
                // The pause keeps a busy neighbour, such as a log file, from causing a scan for each write.
                () = events.next() => { sleep(SCAN_INTERVAL).await; false }
                () = sleep(POLL_INTERVAL) => false,
            };
            // A commit that lands after its reload failed brings its settings.
            reloader.settings.put_into_effect(&reloader.live).await;
            reloader.settings.audit(&reloader.live).await;
            is_forced = is_hangup || reloader.should_retry().await;
        }
        if AssertUnwindSafe(reloader.reload(&events)).catch_unwind().await.is_err() {
            reloader.finish_after_panic().await;
        }
    }
}
