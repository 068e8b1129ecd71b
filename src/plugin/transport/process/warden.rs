//! The warden: a small process that ensures no worker outlives the server, even if the server is killed.
//!
//! Each worker leads a process group, and the server sends the list of groups to the warden over a pipe. When
//! the pipe closes, the warden kills the groups that are still listed and deletes their private folders.

use std::{
    collections::BTreeMap,
    io::{self, BufRead, Write},
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, Stdio},
    sync::{Mutex, PoisonError},
};

use rustix::process::{Pid, Signal, kill_process_group};

use super::grantry_subcommand;
use crate::plugin::files::PrivateFolder;

/// One warden serves the workers of all plugins. It is started with the first worker.
static WARDEN: Mutex<Warden> = Mutex::new(Warden { process: None, groups: BTreeMap::new() });

/// Each process group, with its worker's private folder if it has one.
type ProcessGroups = BTreeMap<u32, Option<String>>;

/// The server's handle on the warden process, and the list that it last sent.
struct Warden {
    process: Option<Child>,
    groups: ProcessGroups,
}

/// The process group of a worker and its children. Dropping it kills them all.
pub struct ProcessGroup(u32);

impl ProcessGroup {
    /// Registers the group of the process `worker` with the warden. If that fails, the group is killed.
    pub fn led_by(worker: u32, folder: Option<&Path>) -> io::Result<Self> {
        let group = Self(worker);
        let folder = folder.and_then(Path::to_str).map(str::to_owned);
        update_warden_groups(|groups| _ = groups.insert(worker, folder))?;
        Ok(group)
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        kill(self.0);
        // An error means that no warden is running, so no list is out of date.
        let _ = update_warden_groups(|groups| _ = groups.remove(&self.0));
    }
}

/// Changes the list, and sends all of it to the warden as one line. Starts a new warden if none is running.
fn update_warden_groups(change: impl FnOnce(&mut ProcessGroups)) -> io::Result<()> {
    let Warden { process, groups } = &mut *WARDEN.lock().unwrap_or_else(PoisonError::into_inner);
    change(groups);
    let line = serde_json::to_string(groups)? + "\n";
    let send_list = |warden: &mut Child| {
        warden.stdin.as_mut().ok_or(io::ErrorKind::BrokenPipe)?.write_all(line.as_bytes())
    };
    if let Some(warden) = process {
        if send_list(warden).is_ok() {
            return Ok(());
        }
        // The warden has died. Reap it before starting another.
        let _ = warden.try_wait();
    }
    // The warden gets its own process group. Otherwise a signal to the server's group would kill it too.
    let mut command = grantry_subcommand("warden")?;
    command.env_clear().process_group(0).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    send_list(process.insert(command.spawn()?))
}

/// Runs `grantry plugin warden`: waits for standard input to close, and then cleans up after the server.
pub fn run_warden() -> io::Result<()> {
    let mut input = io::stdin().lock();
    let mut last_list = String::new();
    let mut line = String::new();
    // Only the last complete line counts, since the server may have died while writing one.
    while input.read_line(&mut line).is_ok() && line.ends_with('\n') {
        last_list = std::mem::take(&mut line);
    }
    let groups: ProcessGroups = serde_json::from_str(&last_list).unwrap_or_default();
    groups.keys().copied().for_each(kill);
    for folder in groups.values().flatten() {
        // The server may have deleted it already.
        let _ = PrivateFolder::delete(Path::new(folder));
    }
    Ok(())
}

fn kill(group: u32) {
    // Killing group 1 would be `kill(-1)`, which signals every process.
    if let Some(group) = i32::try_from(group).ok().filter(|group| *group > 1).and_then(Pid::from_raw) {
        // The group may be gone already.
        let _ = kill_process_group(group, Signal::KILL);
    }
}
