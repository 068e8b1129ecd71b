//! Delegated folders: the patterns of `server.delegated`, and the team that owns each folder they match.
//!
//! A team may declare its own clients and nothing else. `checks::teams` enforces that.

use std::{
    fs,
    path::{Component, Path, PathBuf},
};

use glob::{MatchOptions, Pattern};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// The only sections that a file in a delegated folder may have.
pub const TEAM_SECTIONS: [&str; 3] = ["clients", "whitelists", "tests"];

/// The remedy for anything that a team may not declare.
pub const MOVE_TO_PLATFORM: &str = "remove it, or have it declared outside the delegated folders";

/// A glob pattern that matches folders below a `--config` path, such as `teams/*`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, JsonSchema)]
#[schemars(with = "String", inline)]
pub struct FolderPattern(Pattern);

impl FolderPattern {
    /// Returns `None` for an invalid glob, and for one that is empty, is absolute or contains `..`.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let segments: Vec<_> = text.split('/').filter(|segment| !["", "."].contains(segment)).collect();
        if text.starts_with('/') || segments.is_empty() || segments.contains(&"..") {
            return None;
        }
        Pattern::new(&segments.join("/")).ok().map(Self)
    }

    /// The patterns that delegate every folder.
    pub(super) fn every_folder() -> Vec<Self> {
        Self::parse("*").into_iter().collect()
    }

    pub(super) fn matches(&self, folder: &Path) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        // The conversion is lossy so that `*` also matches a name that is not UTF-8.
        self.0.matches_with(&folder.to_string_lossy(), options)
    }

    /// Whether the pattern could match `folder` or one of its subfolders.
    pub(super) fn may_match_at_or_below(&self, folder: &Path) -> bool {
        for (segment, name) in self.as_str().split('/').zip(folder) {
            if segment == "**" {
                return true;
            }
            if Pattern::new(segment).is_ok_and(|segment| !segment.matches(&name.to_string_lossy())) {
                return false;
            }
        }
        true
    }

    pub(super) fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

impl Serialize for FolderPattern {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for FolderPattern {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::parse(&text).ok_or_else(|| {
            Error::custom(format!(
                "{text:?} is not a valid pattern for folders below --config\n\
                 write a relative pattern without `..`, such as teams/*"
            ))
        })
    }
}

/// Whether these patterns delegate the file at `path`, which is relative to a `--config`.
pub(super) fn is_delegated(path: &str, patterns: &[FolderPattern]) -> bool {
    team_of_file(path, patterns).is_some()
}

/// The delegated folder that contains the file at `path`, which is relative to a `--config`. Of nested folders that
/// match, it is the outermost.
pub fn team_of_file<'p>(path: &'p str, patterns: &[FolderPattern]) -> Option<&'p Path> {
    let folders = Path::new(path).ancestors().skip(1).filter(|folder| *folder != Path::new(""));
    folders.filter(|folder| patterns.iter().any(|pattern| pattern.matches(folder))).last()
}

/// Whether these patterns delegate `folder` or one of its parents.
pub(super) fn is_delegated_folder(folder: &Path, patterns: &[FolderPattern]) -> bool {
    let mut folders = folder.ancestors().filter(|folder| *folder != Path::new(""));
    folders.any(|folder| patterns.iter().any(|pattern| pattern.matches(folder)))
}

/// One delegated folder.
#[derive(Debug, PartialEq, Eq)]
pub struct Team {
    /// The folder's path relative to its `--config`. Folders with the same name under several `--config` paths
    /// belong to one team.
    pub name: PathBuf,
    /// The folder's canonical path, with all symbolic links resolved.
    pub canonical_path: PathBuf,
}

impl Team {
    /// Whether `path`, as written in the team's file `file_name`, is absolute or leaves the folder through `..`.
    /// It does not look at the file system.
    pub(super) fn is_escaped_by(&self, file_name: &Path, path: &Path) -> bool {
        // How many folders lie between the team's folder and the file, and so how many `..` stay inside.
        let mut depth = file_name.components().count().saturating_sub(self.name.components().count() + 1);
        for component in path.components() {
            match component {
                Component::Normal(_) => depth += 1,
                Component::CurDir => {}
                Component::ParentDir if depth > 0 => depth -= 1,
                Component::ParentDir | Component::RootDir | Component::Prefix(_) => return true,
            }
        }
        false
    }

    /// Resolves the symbolic links in `path`, and returns `None` if the path leads out of the folder. A dangling link
    /// counts as outside, so that a team cannot learn which files exist elsewhere. A path that does not exist is
    /// judged by its nearest existing parent, and is returned unchanged.
    pub(super) fn resolve_inside(&self, path: &Path) -> Option<PathBuf> {
        let existing = path.ancestors().find(|part| fs::symlink_metadata(part).is_ok())?;
        let target =
            fs::canonicalize(existing).ok().filter(|target| target.starts_with(&self.canonical_path))?;
        Some(if existing == path { target } else { path.to_owned() })
    }
}
