//! File system events for the config folders. They wake the watcher, and show whether a file was renamed into
//! place or is still being written.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    ffi::OsString,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use notify::{
    Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher,
    event::{AccessKind, AccessMode, ModifyKind, RenameMode},
};
use tokio::sync::Notify;

use crate::config::InputFiles;

/// How long a write without a close marks a file as being written. truncate(2) writes without opening the
/// file, so no close ever follows it.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
enum LastEvent {
    /// The file was written at this time, and has not been closed since.
    Written(Instant),
    /// The file got its name by a rename, and has not been written since.
    Renamed,
}

/// The state that the watcher's callback shares with [`FileEvents`].
#[derive(Default)]
struct EventLog {
    signal: Notify,
    last_events: Mutex<HashMap<PathBuf, LastEvent>>,
    /// The names of the files that the last load read. A write to any other file, such as a log in a watched folder,
    /// causes no scan.
    input_names: Mutex<HashSet<OsString>>,
}

/// A subscription to the file system events of a set of folders.
pub struct FileEvents {
    log: Arc<EventLog>,
    /// `None` if the operating system refused a watcher.
    watcher: Option<RecommendedWatcher>,
    folders: BTreeSet<PathBuf>,
}

impl FileEvents {
    pub fn new() -> Self {
        let log = Arc::new(EventLog::default());
        let receiver = log.clone();
        let watcher = notify::recommended_watcher(move |event| receiver.record(event));
        let watcher =
            watcher.inspect_err(|cause| tracing::warn!(%cause, "no file events; the config is only polled"));
        Self { log, watcher: watcher.ok(), folders: BTreeSet::new() }
    }

    /// Watches the folders of these files and no others. Polling covers a folder that cannot be watched.
    pub fn watch_only(&mut self, inputs: &InputFiles) {
        let Some(watcher) = &mut self.watcher else { return };
        *self.log.input_names() = inputs.files().filter_map(Path::file_name).map(ToOwned::to_owned).collect();
        let folders = inputs.folders_to_watch();
        for gone in self.folders.difference(&folders) {
            let _ = watcher.unwatch(gone);
        }
        // Folders that are already watched are added again, because one may have been replaced under the same
        // name.
        for folder in &folders {
            let _ = watcher.watch(folder, RecursiveMode::NonRecursive);
        }
        self.log.last_events().retain(|path, _| path.parent().is_some_and(|parent| folders.contains(parent)));
        self.folders = folders;
    }

    /// Waits for a change in one of the folders.
    pub async fn next(&self) {
        self.log.signal.notified().await;
    }

    /// Whether the file arrived by a rename, either its own or that of a new folder that contains it. `path`
    /// must be canonical.
    pub fn arrived_by_rename(&self, path: &Path) -> bool {
        let last_events = self.log.last_events();
        // The event is about the ancestor that lies directly in a watched folder.
        let arrived = path.ancestors().find(|ancestor| self.watches_folder_of(ancestor));
        arrived.is_some_and(|ancestor| matches!(last_events.get(ancestor), Some(LastEvent::Renamed)))
    }

    pub fn watches_folder_of(&self, path: &Path) -> bool {
        path.parent().is_some_and(|parent| self.folders.contains(parent))
    }

    /// Whether a process has written to the file and not yet closed it. `path` must be canonical.
    pub fn is_being_written(&self, path: &Path) -> bool {
        matches!(self.log.last_events().get(path), Some(LastEvent::Written(at)) if at.elapsed() < WRITE_TIMEOUT)
    }
}

impl EventLog {
    fn last_events(&self) -> MutexGuard<'_, HashMap<PathBuf, LastEvent>> {
        self.last_events.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn input_names(&self) -> MutexGuard<'_, HashSet<OsString>> {
        self.input_names.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_write_to_other_file(&self, event: &Event) -> bool {
        let is_write = matches!(event.kind, EventKind::Modify(ModifyKind::Data(_)) | EventKind::Access(_));
        let is_input =
            |path: &PathBuf| path.file_name().is_some_and(|name| self.input_names().contains(name));
        is_write && !event.paths.iter().any(is_input)
    }

    fn record(&self, event: notify::Result<Event>) {
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
            // Some events were lost, so the recorded ones may be out of date.
            self.last_events().clear();
            return self.signal.notify_one();
        };
        let last_event = match event.kind {
            // Only Linux reports the close that ends a write.
            EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                Some(LastEvent::Written(Instant::now()))
            }
            EventKind::Modify(ModifyKind::Name(RenameMode::To)) => Some(LastEvent::Renamed),
            EventKind::Access(AccessKind::Close(AccessMode::Write)) => None,
            // A scan reads the folders, and that must not trigger the next scan.
            EventKind::Access(_) => return,
            // `Both` repeats the two events of a rename, and a metadata change leaves the contents alone.
            EventKind::Modify(ModifyKind::Name(RenameMode::Both) | ModifyKind::Metadata(_)) => {
                return self.signal.notify_one();
            }
            _ => None,
        };
        let needs_scan = !self.is_write_to_other_file(&event);
        let mut last_events = self.last_events();
        for path in event.paths {
            match last_event {
                Some(last_event) => last_events.insert(path, last_event),
                None => last_events.remove(&path),
            };
        }
        if needs_scan {
            self.signal.notify_one();
        }
    }
}
