//! Waiting until a change to the files is complete. A file that is cut short is often still valid, and may then
//! lack a client, or the `roles` that keep users out.

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use tokio::time::sleep;

use super::{file_events::FileEvents, open_files::find_open_for_writing};
use crate::{
    config::{ConfigTree, Diagnostic, InputFiles, LoadOptions},
    reconcile::review::ReviewedChange,
    system::at_low_priority,
};

/// Every change must be the same in two scans that are this far apart.
pub const SCAN_INTERVAL: Duration = Duration::from_millis(50);
/// How long the files must be still after one was written in place.
const QUIET_AFTER_WRITE: Duration = Duration::from_millis(500);
/// How long they must be still for a change that may be the first half of another.
const QUIET_AFTER_REMOVAL: Duration = Duration::from_secs(1);
/// The pause between two looks at a file that is open for writing. Each look reads much of `/proc`.
const OPEN_FILE_POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long a file may stay open for writing before that is reported as an error.
const OPEN_FILE_TIMEOUT: Duration = Duration::from_secs(10);

/// Files that have been still for long enough to be read.
pub struct SettledFiles {
    inputs: InputFiles,
    /// When they were first seen as they are. `None` if they have not changed since the last reload.
    since: Option<Instant>,
    was_written_in_place: bool,
    lost_a_file: bool,
}

impl SettledFiles {
    /// Waits for the files that were `loaded` by the last reload, and for any new ones.
    pub async fn wait(loaded: &InputFiles, events: &FileEvents) -> Result<Self, Box<Diagnostic>> {
        let (mut inputs, mut since) = (rescan(loaded).await, Instant::now());
        if inputs == *loaded {
            return Ok(Self { inputs, since: None, was_written_in_place: false, lost_a_file: false });
        }
        loop {
            sleep(SCAN_INTERVAL).await;
            let now = rescan(loaded).await;
            if now != inputs {
                (inputs, since) = (now, Instant::now());
                continue;
            }
            let changes = inputs.changes_since(loaded);
            let is_whole = |path: &PathBuf| changes.has_swapped_link || arrived_atomically(path, events);
            let was_written_in_place = !changes.rewritten.is_empty() || !changes.added.iter().all(is_whole);
            if was_written_in_place && since.elapsed() < QUIET_AFTER_WRITE {
                continue;
            }
            // Events also tell of other users' processes, and `/proc` also of folders that are not watched yet.
            let changed: Vec<_> =
                changes.rewritten.iter().chain(&changes.added).map(|path| target_of(path)).collect();
            let open = changed.iter().find(|path| events.is_being_written(path)).cloned();
            match open.or_else(|| find_open_for_writing(changed.iter().map(PathBuf::as_path))) {
                None => {
                    let lost_a_file = changes.has_removed_file;
                    return Ok(Self { inputs, since: Some(since), was_written_in_place, lost_a_file });
                }
                Some(path) if since.elapsed() > OPEN_FILE_TIMEOUT => {
                    return Err(Box::new(still_open_error(&path)));
                }
                Some(_) => sleep(OPEN_FILE_POLL_INTERVAL).await,
            }
        }
    }

    /// Whether they have been still for so short a time that it matters what they change.
    pub fn is_recent(&self) -> bool {
        self.since.is_some_and(|since| since.elapsed() < QUIET_AFTER_REMOVAL)
    }

    /// Waits longer if these changes may be the first half of another: a file that is cut short, or an object that
    /// has left one file and not yet reached the next. `None` stands for changes that are not known.
    pub async fn wait_longer_if_partial(&self, changes: Option<Vec<ReviewedChange>>) {
        let may_be_half =
            |change: &ReviewedChange| change.removes() || (self.was_written_in_place && change.loosens());
        let must_wait = self.lost_a_file || changes.is_none_or(|changes| changes.iter().any(may_be_half));
        if let Some(since) = self.since.filter(|_| must_wait) {
            sleep(QUIET_AFTER_REMOVAL.saturating_sub(since.elapsed())).await;
        }
    }

    /// Whether they are still as they were.
    pub async fn is_unchanged(&self) -> bool {
        rescan(&self.inputs).await == self.inputs
    }
}

/// Loads the files for a process that has not seen how they were written. If `must_be_still` says so, it also waits
/// until the latest change is a second old. A file that stays open for writing is an error of the tree.
pub async fn load_when_settled(
    request: &LoadOptions,
    must_be_still: impl Fn(&ConfigTree) -> bool,
) -> ConfigTree {
    let started = Instant::now();
    loop {
        let mut tree = ConfigTree::load(request);
        if must_be_still(&tree)
            && let Some(age) = tree.inputs.time_since_last_change()
        {
            sleep(QUIET_AFTER_REMOVAL.saturating_sub(age)).await;
        }
        match find_open_for_writing(tree.inputs.config_files()) {
            None if tree.inputs.rescan() == tree.inputs => return tree,
            Some(path) if started.elapsed() > OPEN_FILE_TIMEOUT => {
                tree.diagnostics.push(still_open_error(&path));
                // So that the watcher waits for it, and reloads once it is closed.
                tree.inputs.mark_as_unread(&path);
                if tree.server_location().is_none_or(|place| target_of(place.path()) == path) {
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

/// Whether a new file came by a rename, or is a link into a new folder, as in a Kubernetes Secret's volume.
fn arrived_atomically(path: &Path, events: &FileEvents) -> bool {
    let target = target_of(path);
    events.was_renamed(&target) || (path.is_symlink() && !events.watches_folder_of(&target))
}

fn target_of(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

pub async fn rescan(inputs: &InputFiles) -> InputFiles {
    let now = at_low_priority(|| inputs.rescan());
    // The server may have begun to stop meanwhile.
    tokio::task::yield_now().await;
    now
}
