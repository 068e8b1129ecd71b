//! Parses the output of `git ls-tree -r -z`, with or without `-t` and `-l`.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, path::Path};

/// One path of a commit.
pub struct TreeEntry<'l> {
    pub kind: TreeEntryKind,
    /// The id of the contents. For a submodule, it is the id of a commit in the submodule's repository.
    pub id: &'l str,
    /// The size of a file or link in bytes, if the listing was made with `-l`.
    pub size: Option<u64>,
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
    /// Only a listing that was made with `-t` has folders.
    Folder,
}

/// Returns `None` if the listing is malformed.
pub fn parse_tree_listing(listing: &[u8]) -> Option<Vec<TreeEntry<'_>>> {
    listing.split(|byte| *byte == 0).filter(|entry| !entry.is_empty()).map(TreeEntry::parse).collect()
}

impl<'l> TreeEntry<'l> {
    /// Parses `<mode> <type> <id> [<size>]\t<path>`.
    pub fn parse(entry: &'l [u8]) -> Option<Self> {
        let tab = entry.iter().position(|byte| *byte == b'\t')?;
        let mut fields = str::from_utf8(&entry[..tab]).ok()?.split_whitespace();
        let kind = match fields.next()? {
            "100755" => TreeEntryKind::ExecutableFile,
            "120000" => TreeEntryKind::Link,
            "160000" => TreeEntryKind::Submodule,
            "040000" => TreeEntryKind::Folder,
            _ => TreeEntryKind::File,
        };
        let id = fields.nth(1)?;
        let size = fields.next().and_then(|size| size.parse().ok());
        Some(Self { kind, id, size, path: Path::new(OsStr::from_bytes(&entry[tab + 1..])) })
    }
}
