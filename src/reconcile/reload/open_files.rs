//! Finds files that other processes have open for writing. It sees only the processes that Linux's `/proc`
//! shows.

use std::{
    collections::HashSet,
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

/// Returns one of `paths` that another process has open for writing. The paths must be canonical.
pub fn find_open_for_writing<'p>(paths: impl IntoIterator<Item = &'p Path>) -> Option<PathBuf> {
    let paths: HashSet<_> = paths.into_iter().collect();
    if paths.is_empty() {
        return None;
    }
    let is_other_process = |entry: &fs::DirEntry| {
        let id = entry.file_name().to_string_lossy().parse::<u32>();
        id.is_ok_and(|id| id != std::process::id())
    };
    let processes = fs::read_dir("/proc").ok()?.flatten().filter(is_other_process);
    let mut descriptors =
        processes.filter_map(|process| fs::read_dir(process.path().join("fd")).ok()).flatten().flatten();
    descriptors.find_map(|descriptor| {
        let target =
            fs::read_link(descriptor.path()).ok().filter(|target| paths.contains(target.as_path()))?;
        // The permissions of the link in `/proc` show the mode in which the file was opened.
        let is_for_writing = descriptor.metadata().ok()?.permissions().mode() & 0o200 != 0;
        is_for_writing.then_some(target)
    })
}
