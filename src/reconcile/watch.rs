//! Noticing that the files changed. An event only prompts a look at their stamps, and polling covers the
//! mounts that send none.

use std::{collections::BTreeSet, panic::AssertUnwindSafe, path::PathBuf, sync::Arc, time::Duration};

use futures_util::FutureExt;
use notify::{EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use tokio::{
    runtime::Handle,
    signal::unix::Signal,
    sync::{Notify, oneshot},
    time::sleep,
};

use super::Reloader;
use crate::{config::Inputs, model::at_low_priority};

const POLL: Duration = Duration::from_millis(500);
/// The files must hold still this long, so that a save or a checkout is not read halfway.
const SETTLE: Duration = Duration::from_millis(50);

/// Reloads until the result is dropped. `hangup` forces a reload. It has a thread of its own, so that no request
/// waits for a large config to be worked through.
pub fn watch(reloader: Reloader, hangup: Signal) -> oneshot::Sender<()> {
    let ((watching, dropped), runtime) = (oneshot::channel(), Handle::current());
    tokio::task::spawn_blocking(move || {
        runtime.block_on(async {
            tokio::select! { biased; _ = dropped => {}, () = Box::pin(reload_for_ever(reloader, hangup)) => {} }
        });
    });
    watching
}

async fn reload_for_ever(mut reloader: Reloader, mut hangup: Signal) {
    let mut events = Events::new();
    loop {
        events.follow(reloader.inputs.folders());
        loop {
            let forced = tokio::select! {
                Some(()) = hangup.recv() => { tracing::info!("reloading on SIGHUP"); true }
                // The pause keeps a busy neighbour, such as a log file, from causing a scan for each write.
                () = events.signal.notified() => { sleep(SETTLE).await; false }
                () = sleep(POLL) => false,
            };
            // A commit that lands after its reload failed brings its settings.
            reloader.settings.put_into_effect(&reloader.live).await;
            reloader.settings.audit(&reloader.live).await;
            if has_changed_and_settled(&reloader.inputs).await || forced || reloader.wants_retry().await {
                break;
            }
        }
        if AssertUnwindSafe(reloader.reload()).catch_unwind().await.is_err() {
            reloader.conclude_crash().await;
        }
    }
}

async fn has_changed_and_settled(loaded: &Inputs) -> bool {
    let mut seen = rescan(loaded).await;
    if seen == *loaded {
        return false;
    }
    loop {
        sleep(SETTLE).await;
        let now = rescan(loaded).await;
        if now == seen {
            return true;
        }
        seen = now;
    }
}

async fn rescan(inputs: &Inputs) -> Inputs {
    let now = at_low_priority(|| inputs.rescan());
    // The server may have begun to stop meanwhile.
    tokio::task::yield_now().await;
    now
}

struct Events {
    signal: Arc<Notify>,
    watcher: Option<RecommendedWatcher>,
    folders: BTreeSet<PathBuf>,
}

impl Events {
    fn new() -> Self {
        let signal = Arc::new(Notify::new());
        let sender = signal.clone();
        let watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
            // A scan reads folders, and must not prompt the next scan.
            if !event.is_ok_and(|event| matches!(event.kind, EventKind::Access(_))) {
                sender.notify_one();
            }
        });
        let watcher =
            watcher.inspect_err(|cause| tracing::warn!(%cause, "no file events; the config is only polled"));
        Self { signal, watcher: watcher.ok(), folders: BTreeSet::new() }
    }

    /// Polling covers a folder that cannot be watched.
    fn follow(&mut self, folders: BTreeSet<PathBuf>) {
        let Some(watcher) = &mut self.watcher else { return };
        for gone in self.folders.difference(&folders) {
            let _ = watcher.unwatch(gone);
        }
        // Also those that were watched already: a folder may have been replaced under the same name.
        for folder in &folders {
            let _ = watcher.watch(folder, RecursiveMode::NonRecursive);
        }
        self.folders = folders;
    }
}
