//! Waits until a change to the files is complete. A half-written file is often still valid, and may then lack
//! a client or the `roles` that keep users out.

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use tokio::time::sleep;

use super::{file_events::FileEvents, open_files::find_open_for_writing};
use crate::{
    config::{ConfigLoader, ConfigTree, Diagnostic, InputFiles},
    reconcile::review::ReviewedChange,
    system::at_low_priority,
};

/// Changed files are read only after two scans this far apart give the same result.
pub const SCAN_INTERVAL: Duration = Duration::from_millis(50);
/// How long the files must stay unchanged after one was written in place.
const QUIET_AFTER_WRITE: Duration = Duration::from_millis(500);
/// How long the files must stay unchanged after a change that may be the first half of a larger one.
const QUIET_AFTER_PARTIAL_CHANGE: Duration = Duration::from_secs(1);
/// The pause between two checks of a file that is open for writing. Each check reads much of `/proc`.
const OPEN_FILE_POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long a file may stay open for writing before that is reported as an error.
const OPEN_FILE_TIMEOUT: Duration = Duration::from_secs(10);

/// Files that have stayed unchanged for long enough to be read.
pub struct SettledFiles {
    pub inputs: InputFiles,
    /// When the files were first seen in this state. `None` if they have not changed since the last reload.
    since: Option<Instant>,
    was_written_in_place: bool,
    has_removed_file: bool,
}

impl SettledFiles {
    /// Files that need no wait, such as those of a whole commit.
    pub fn known_to_be_complete(inputs: InputFiles) -> Self {
        Self { inputs, since: None, was_written_in_place: false, has_removed_file: false }
    }

    /// Waits until the files of the last reload (`loaded`) and any new files have settled. Fails if a file
    /// stays open for writing. `inputs` is a scan that has just been made.
    pub async fn wait(
        loaded: &InputFiles,
        mut inputs: InputFiles,
        events: &FileEvents,
    ) -> Result<Self, Box<Diagnostic>> {
        let mut since = Instant::now();
        if inputs == *loaded {
            return Ok(Self::known_to_be_complete(inputs));
        }
        loop {
            sleep(SCAN_INTERVAL).await;
            let latest = rescan(loaded).await;
            let has_changed = latest != inputs;
            // An equal scan is kept too, because its stamps are older and so more reliable.
            inputs = latest;
            if has_changed {
                since = Instant::now();
                continue;
            }

            let changes = inputs.changes_since(loaded);
            let is_atomic = |path: &PathBuf| changes.has_swapped_link || arrived_atomically(path, events);
            let was_written_in_place =
                !changes.rewritten.is_empty() || !changes.added_or_replaced.iter().all(is_atomic);
            if was_written_in_place && since.elapsed() < QUIET_AFTER_WRITE {
                continue;
            }

            // Both checks are needed. Events also cover other users' processes, and `/proc` also covers folders that
            // are not watched yet.
            let changed: Vec<_> = changes
                .rewritten
                .iter()
                .chain(&changes.added_or_replaced)
                .map(|path| canonical(path))
                .collect();
            let open = changed.iter().find(|path| events.is_being_written(path)).cloned();
            match open.or_else(|| find_open_for_writing(changed.iter().map(PathBuf::as_path))) {
                None => {
                    let has_removed_file = changes.has_removed_file;
                    return Ok(Self { inputs, since: Some(since), was_written_in_place, has_removed_file });
                }
                Some(path) if since.elapsed() > OPEN_FILE_TIMEOUT => {
                    return Err(Box::new(still_open_error(&path)));
                }
                Some(_) => sleep(OPEN_FILE_POLL_INTERVAL).await,
            }
        }
    }

    /// Whether the files changed so recently that [`Self::wait_for_rest_of_change`] would wait.
    pub fn changed_recently(&self) -> bool {
        self.since.is_some_and(|since| since.elapsed() < QUIET_AFTER_PARTIAL_CHANGE)
    }

    /// Whether `changes` may be the first half of a larger change: a truncated file, or an object that has left one
    /// file and not yet reached the next.
    pub fn may_be_partial(&self, mut changes: impl Iterator<Item = ReviewedChange>) -> bool {
        self.has_removed_file
            || changes.any(|change| {
                change.object_leaves_files()
                    || (self.was_written_in_place && change.may_come_from_truncation())
            })
    }

    pub async fn wait_for_rest_of_change(&self) {
        if let Some(since) = self.since {
            sleep(QUIET_AFTER_PARTIAL_CHANGE.saturating_sub(since.elapsed())).await;
        }
    }

    /// Whether the files are unchanged since they settled, and since a load read them as `loaded`.
    pub async fn are_still_as_in(&self, loaded: &InputFiles) -> bool {
        let was_settled = match loaded.agrees_with(&self.inputs) {
            Some(agrees) => agrees,
            None => rescan(&self.inputs).await == self.inputs,
        };
        was_settled && rescan(loaded).await == *loaded
    }
}

/// Loads the files in a process that has not watched them being written. If `must_settle` returns true, it
/// waits until the latest change is a second old. A file that stays open for writing adds an error to the
/// tree.
pub async fn load_when_settled(
    loader: &mut ConfigLoader,
    must_settle: impl Fn(&ConfigTree) -> bool,
) -> ConfigTree {
    let started = Instant::now();
    loop {
        let mut tree = loader.load(None);
        if must_settle(&tree)
            && let Some(age) = tree.inputs.time_since_last_change()
        {
            sleep(QUIET_AFTER_PARTIAL_CHANGE.saturating_sub(age)).await;
        }
        match find_open_for_writing(tree.inputs.config_files()) {
            None if tree.inputs.rescan() == tree.inputs => return tree,
            Some(path) if started.elapsed() > OPEN_FILE_TIMEOUT => {
                tree.diagnostics.push(still_open_error(&path));
                // This makes the watcher wait for the file, and reload once it is closed.
                tree.inputs.mark_as_unread(&path);
                // The `server` section may be in the unfinished file, and a server must not start with half of it.
                if tree.server_location().is_none_or(|location| canonical(location.path()) == path) {
                    tree.server = None;
                }
                return tree;
            }
            _ => sleep(OPEN_FILE_POLL_INTERVAL).await,
        }
    }
}

fn still_open_error(path: &Path) -> Diagnostic {
    let message = "is still open for writing, so it may be incomplete";
    Diagnostic::for_path(path, message, "let the program that writes it finish, or end that program")
}

/// Whether a new file arrived by a rename, or is a link into a new folder, as in a Kubernetes Secret's
/// volume.
fn arrived_atomically(path: &Path, events: &FileEvents) -> bool {
    let target = canonical(path);
    events.arrived_by_rename(&target) || (path.is_symlink() && !events.watches_folder_of(&target))
}

fn canonical(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// Reads the current stamps of the files, at a low priority.
pub async fn rescan(inputs: &InputFiles) -> InputFiles {
    let current = at_low_priority(|| inputs.rescan());
    // Lets the watcher stop here if the server began to shut down during the scan.
    tokio::task::yield_now().await;
    current
}
