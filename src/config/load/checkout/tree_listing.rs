//! Parses the output of `git ls-tree -r -z`.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, path::Path};

/// One path of a commit.
pub struct TreeEntry<'l> {
    pub kind: TreeEntryKind,
    /// The id of the contents. For a submodule, it is the id of a commit in the submodule's repository.
    pub id: &'l str,
    /// The path relative to the top of the checkout.
    pub path: &'l Path,
}

/// What Git stores at a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TreeEntryKind {
    File,
    ExecutableFile,
    Link,
    Submodule,
}

/// Returns `None` if the listing is malformed.
pub fn parse_tree_listing(listing: &[u8]) -> Option<Vec<TreeEntry<'_>>> {
    listing.split(|byte| *byte == 0).filter(|entry| !entry.is_empty()).map(parse_entry).collect()
}

/// Parses `<mode> <type> <id>\t<path>`.
fn parse_entry(entry: &[u8]) -> Option<TreeEntry<'_>> {
    let tab = entry.iter().position(|byte| *byte == b'\t')?;
    let mut fields = str::from_utf8(&entry[..tab]).ok()?.split(' ');
    let kind = match fields.next()? {
        "100755" => TreeEntryKind::ExecutableFile,
        "120000" => TreeEntryKind::Link,
        "160000" => TreeEntryKind::Submodule,
        _ => TreeEntryKind::File,
    };
    let id = fields.next_back()?;
    Some(TreeEntry { kind, id, path: Path::new(OsStr::from_bytes(&entry[tab + 1..])) })
}
