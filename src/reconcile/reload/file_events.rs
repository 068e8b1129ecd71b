//! The operating system's events for the folders of the config, and what they tell of how each file was written.

use std::{
    collections::{BTreeSet, HashMap},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use notify::{
    Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher,
    event::{AccessKind, AccessMode, ModifyKind, RenameMode},
};
use tokio::sync::Notify;

/// A write with no close after it counts for this long. truncate(2) writes without opening, and so never closes.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
enum LastEvent {
    /// It was written to at this time, and has not been closed since.
    Written(Instant),
    /// It got its name by a rename, and has not been written to since.
    Renamed,
}

#[derive(Default)]
struct EventLog {
    signal: Notify,
    last_events: Mutex<HashMap<PathBuf, LastEvent>>,
}

pub struct FileEvents {
    shared: Arc<EventLog>,
    watcher: Option<RecommendedWatcher>,
    folders: BTreeSet<PathBuf>,
}

impl FileEvents {
    pub fn new() -> Self {
        let shared = Arc::new(EventLog::default());
        let receiver = shared.clone();
        let watcher = notify::recommended_watcher(move |event| receiver.record(event));
        let watcher =
            watcher.inspect_err(|cause| tracing::warn!(%cause, "no file events; the config is only polled"));
        Self { shared, watcher: watcher.ok(), folders: BTreeSet::new() }
    }

    /// Watches these folders and no others. Polling covers a folder that cannot be watched.
    pub fn watch_only(&mut self, folders: BTreeSet<PathBuf>) {
        let Some(watcher) = &mut self.watcher else { return };
        for gone in self.folders.difference(&folders) {
            let _ = watcher.unwatch(gone);
        }
        // Also those that were watched already: a folder may have been replaced under the same name.
        for folder in &folders {
            let _ = watcher.watch(folder, RecursiveMode::NonRecursive);
        }
        self.shared
            .last_events()
            .retain(|path, _| path.parent().is_some_and(|parent| folders.contains(parent)));
        self.folders = folders;
    }

    /// Waits for a change in one of the folders.
    pub async fn next(&self) {
        self.shared.signal.notified().await;
    }

    /// Whether the file arrived by a rename, of itself or of a new folder that holds it. `path` has no link in it.
    pub fn was_renamed(&self, path: &Path) -> bool {
        let last_events = self.shared.last_events();
        // The highest step that is new is the one in a folder that is watched.
        let arrived = path.ancestors().find(|step| self.watches_folder_of(step));
        arrived.is_some_and(|step| matches!(last_events.get(step), Some(LastEvent::Renamed)))
    }

    pub fn watches_folder_of(&self, path: &Path) -> bool {
        path.parent().is_some_and(|parent| self.folders.contains(parent))
    }

    /// Whether whoever wrote to the file has not closed it. `path` has no link in it.
    pub fn is_being_written(&self, path: &Path) -> bool {
        matches!(self.shared.last_events().get(path), Some(LastEvent::Written(at)) if at.elapsed() < WRITE_TIMEOUT)
    }
}

impl EventLog {
    fn last_events(&self) -> MutexGuard<'_, HashMap<PathBuf, LastEvent>> {
        self.last_events.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn record(&self, event: notify::Result<Event>) {
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
            // Some events were lost, so those before them prove nothing.
            self.last_events().clear();
            return self.signal.notify_one();
        };
        let last_event = match event.kind {
            // Only Linux tells of a close.
            EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                Some(LastEvent::Written(Instant::now()))
            }
            EventKind::Modify(ModifyKind::Name(RenameMode::To)) => Some(LastEvent::Renamed),
            EventKind::Access(AccessKind::Close(AccessMode::Write)) => None,
            // A scan reads folders, and must not prompt the next scan.
            EventKind::Access(_) => return,
            // The first repeats the two halves of a rename. The second changes no contents.
            EventKind::Modify(ModifyKind::Name(RenameMode::Both) | ModifyKind::Metadata(_)) => {
                return self.signal.notify_one();
            }
            _ => None,
        };
        let mut last_events = self.last_events();
        for path in event.paths {
            match last_event {
                Some(last_event) => last_events.insert(path, last_event),
                None => last_events.remove(&path),
            };
        }
        self.signal.notify_one();
    }
}
