//! No worker outlives the server, however that ends. Each leads a process group, and one small process, the
//! warden, kills the groups that are still listed when its pipe from the server closes. It also deletes
//! their private folders.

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

static WARDEN: Mutex<Warden> = Mutex::new(Warden { process: None, groups: BTreeMap::new() });

/// Each process group, with its worker's private folder if it has one.
type ProcessGroups = BTreeMap<u32, Option<String>>;

struct Warden {
    process: Option<Child>,
    groups: ProcessGroups,
}

/// A worker and all that it started. Dropping it kills them.
pub struct ProcessGroup(u32);

impl ProcessGroup {
    pub fn led_by(worker: u32, folder: Option<&Path>) -> io::Result<Self> {
        let group = Self(worker);
        let folder = folder.and_then(Path::to_str).map(str::to_owned);
        let listed = update(|groups| _ = groups.insert(worker, folder));
        listed.map(|()| group)
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        kill(self.0);
        // Without a warden there is no list to correct.
        let _ = update(|groups| _ = groups.remove(&self.0));
    }
}

/// Sends the whole list as one line, to a new warden if the last one is gone.
fn update(change: impl FnOnce(&mut ProcessGroups)) -> io::Result<()> {
    let Warden { process, groups } = &mut *WARDEN.lock().unwrap_or_else(PoisonError::into_inner);
    change(groups);
    let line = serde_json::to_string(groups)? + "\n";
    let tell = |warden: &mut Child| {
        warden.stdin.as_mut().ok_or(io::ErrorKind::BrokenPipe)?.write_all(line.as_bytes())
    };
    if let Some(warden) = process {
        if tell(warden).is_ok() {
            return Ok(());
        }
        let _ = warden.try_wait();
    }
    // In a group of its own, or the signal that ends the server's group would end it too.
    let mut command = grantry_subcommand("warden")?;
    command.env_clear().process_group(0).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    tell(process.insert(command.spawn()?))
}

/// The warden's whole life.
pub fn run_warden() -> io::Result<()> {
    let (mut input, mut list, mut line) = (io::stdin().lock(), String::new(), String::new());
    // Only the last whole line counts.
    while input.read_line(&mut line).is_ok() && line.ends_with('\n') {
        list = std::mem::take(&mut line);
    }
    let groups: ProcessGroups = serde_json::from_str(&list).unwrap_or_default();
    groups.keys().copied().for_each(kill);
    for folder in groups.values().flatten() {
        // The server may have deleted it already.
        let _ = PrivateFolder::delete(Path::new(folder));
    }
    Ok(())
}

fn kill(group: u32) {
    // To the system, 1 would mean every process.
    if let Some(group) = i32::try_from(group).ok().filter(|group| *group > 1).and_then(Pid::from_raw) {
        // It may be gone already.
        let _ = kill_process_group(group, Signal::KILL);
    }
}
